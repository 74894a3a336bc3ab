"""Checks of the arguments of the public API, which takes numpy's numbers and path objects as well as Python's own.

Each check returns the value in its plain Python form, or raises an InputError that names the argument. Study files
are checked by pydantic instead, which the solver does without, as it is slow to import.
"""

import os
import reprlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from mbotune.base.errors import InputError

MAX_RUNS = 1_000_000
MAX_SEED = 2**63 - 1

Kind = TypeVar("Kind")

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80


def plain(value: Any) -> Any:
    """Returns the value with numpy's numbers and arrays turned into Python's, at any depth."""
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") and not isinstance(value, type) else value


def is_number(value: object) -> bool:
    """Returns whether the value is a finite number, and no truth value."""
    return isinstance(value, (int, float)) and not isinstance(value, bool) and abs(value) < 1e300


def refuse(name: str, wanted: str, value: object) -> InputError:
    """Returns the error that says "`name` must be `wanted`, not `value`"."""
    return InputError(f"{name} must be {wanted}, not {_SHORT.repr(value)}")


def instance_of(name: str, value: object, kind: type[Kind], wanted: str) -> Kind:
    if not isinstance(value, kind):
        raise refuse(name, wanted, value)
    return value


def whole(name: str, value: object, low: int, high: int) -> int:
    number = plain(value)
    if type(number) is not int or not low <= number <= high:
        raise refuse(name, f"a whole number from {low:,} to {high:,}", number)
    return number


def seconds(name: str, value: object) -> float:
    """Takes infinity too, for no limit."""
    number = plain(value)
    if not (is_number(number) or number == float("inf")) or number <= 0:
        raise refuse(name, "a positive number of seconds", number)
    return float(number)


def flag(name: str, value: object) -> bool:
    if plain(value) not in (True, False):
        raise refuse(name, "True or False", value)
    return bool(value)


def text(name: str, value: object, wanted: str = "text") -> str:
    if not isinstance(value, str) or "\0" in value:
        raise refuse(name, wanted, value)
    return str(value)


def path(name: str, value: object) -> Path:
    return Path(text(name, _spelled(value), "a path"))


def texts(name: str, value: object) -> list[str]:
    """Takes names or paths. One may stand without a list."""
    if value is None:
        return []
    entries = [value] if isinstance(value, str | os.PathLike) else value
    if not isinstance(entries, Iterable) or isinstance(entries, bytes | Mapping):
        raise refuse(name, "a list of names or paths", value)
    return [text(name, _spelled(entry)) for entry in entries]


def _spelled(value: object) -> object:
    return os.fspath(value) if isinstance(value, os.PathLike) else value
