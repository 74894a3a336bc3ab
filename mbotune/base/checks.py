"""Checks of what callers pass. Each returns the value in its plain Python form, or names what is wrong with it."""

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from mbotune.base.errors import InputError

MAX_RUNS = 1_000_000
MAX_SEED = 2**63 - 1

Kind = TypeVar("Kind")


def plain(value: Any) -> Any:
    """Returns the value with numpy's numbers and arrays turned into Python's, at any depth."""
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") and not isinstance(value, type) else value


def refuse(name: str, wanted: str, value: object) -> InputError:
    shown = repr(value)
    return InputError(f"{name} must be {wanted}, not {shown if len(shown) <= 80 else shown[:80] + '…'}")


def is_number(value: object) -> bool:
    return isinstance(value, (int, float)) and not isinstance(value, bool) and abs(value) < 1e300


def whole(name: str, value: object, low: int, high: int) -> int:
    number = plain(value)
    if isinstance(number, bool) or not isinstance(number, int) or not low <= number <= high:
        raise refuse(name, f"a whole number from {low:,} to {high:,}", number)
    return number


def seconds(name: str, value: object) -> float:
    number = plain(value)
    if not (is_number(number) or number == math.inf) or number <= 0:
        raise refuse(name, "a positive number of seconds", number)
    return float(number)


def flag(name: str, value: object) -> bool:
    truth = plain(value)
    if not isinstance(truth, int) or truth not in (0, 1):
        raise refuse(name, "True or False", truth)
    return bool(truth)


def text(name: str, value: object) -> str:
    if not isinstance(value, str) or "\0" in value:
        raise refuse(name, "text", value)
    return str(value)


def path(name: str, value: object) -> Path:
    spelled = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(spelled, str) or "\0" in spelled:
        raise refuse(name, "a path", value)
    return Path(spelled)


def instance_of(name: str, value: object, kind: type[Kind], wanted: str) -> Kind:
    if not isinstance(value, kind):
        raise refuse(name, wanted, value)
    return value


def texts(name: str, value: object) -> list[str]:
    """Names or paths. One may stand without a list."""
    entries = [value] if isinstance(value, str | os.PathLike) else [] if value is None else value
    if not isinstance(entries, Iterable) or isinstance(entries, bytes | Mapping):
        raise refuse(name, "a list of names or paths", value)
    return [text(name, os.fspath(each) if isinstance(each, os.PathLike) else each) for each in entries]
