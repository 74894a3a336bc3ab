"""Asking a user's function for features. This file also runs as a program of its own, so it imports nothing of ours."""

import importlib
import json
import os
import sys
from collections.abc import Callable, Mapping
from typing import Any

Answer = dict[str, Any] | str  # an instance's features, or what the function did instead of giving them


def answers(function: Callable[[str], Any], paths: list[str]) -> list[Answer]:
    """Returns the function's answer for each path, up to the first that is no features."""
    found: list[Answer] = []
    for path in paths:
        try:
            features = function(path)
        except Exception as error:
            return [*found, f"raised {type(error).__name__}: {error}"]
        if not isinstance(features, Mapping):
            return [*found, f'returned {features!r:.60}, and no mapping such as {{"cities": 500}}']
        found.append({str(name): _as_plain(value) for name, value in features.items()})
    return found


def _as_plain(value: Any) -> Any:
    """Returns any kind of number as a float, and anything else in a form that a message can quote."""
    if value is None or isinstance(value, bool | str):
        return value
    try:
        return float(value)
    except (OverflowError, TypeError, ValueError):
        return f"{value!r:.60}"


def _main() -> None:
    order = json.load(sys.stdin)
    with os.fdopen(os.dup(1), "w") as reply:
        os.dup2(2, 1)  # what the function prints is no part of the reply
        sys.path[:] = order["import_path"]
        module, _, name = order["function"].partition(":")
        json.dump(answers(getattr(importlib.import_module(module), name), order["paths"]), reply)


if __name__ == "__main__":
    _main()
