"""Python takes 1, 1.0 and True for one value. To a solver they may be a count, a share and a switch."""

from collections.abc import Iterable
from typing import Any

Identity = tuple[Any, bool, bool]


def identity(value: Any) -> Identity:
    """Returns a key that two values share only if they are equal and of one kind."""
    return value, isinstance(value, bool), isinstance(value, float)


def is_same(one: Any, other: Any) -> bool:
    return identity(one) == identity(other)


def is_among(value: Any, values: Iterable[Any]) -> bool:
    return identity(value) in map(identity, values)


def distinct(values: Iterable[Any]) -> list[Any]:
    """Returns the values without repeats, in their order."""
    return list({identity(value): value for value in values}.values())


def has_twins(values: Iterable[Any]) -> bool:
    """Returns whether two of the values are equal, but not of one kind."""
    numbers = distinct(value for value in values if isinstance(value, int | float))
    return len(set(numbers)) < len(numbers)
