"""Loading a user's function, and calling it in the process of a run."""

import base64
import contextlib
import importlib
import inspect
import json
import pickle
import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .generators import Generators


class Function(NamedTuple):
    """A user's function, with the random generators that it may draw from."""

    solve: Callable[..., Any]
    generators: Generators


def takes_cutoff(function: Function) -> bool:
    with contextlib.suppress(TypeError, ValueError):  # some built-in functions have no signature
        return "cutoff" in list(inspect.signature(function.solve).parameters)[3:]
    return False


def load(target: str, path: list[str], pickled: str) -> Function:
    """Returns the function that comes `pickled` in Base64, or else imports the `target`, which is `module:name`."""
    sys.path[:] = path
    solve = pickle.loads(base64.b64decode(pickled)) if pickled else _imported(target)
    if not callable(solve):
        raise TypeError(f"{target} is no function")
    return Function(solve, Generators(solve))


def _imported(target: str) -> Any:
    module, _, name = target.partition(":")
    function: Any = importlib.import_module(module)
    for part in name.split("."):
        function = getattr(function, part)
    return function


def call(function: Function, arguments: list[Any], keywords: dict[str, Any]) -> str:
    """Calls the function, whose last argument is the seed.

    Returns its result as JSON: a number, the numbers of a mapping by their names, or else a description.
    """
    function.generators.start(arguments[-1])
    result = function.solve(*arguments, **keywords)
    if isinstance(result, Mapping):
        return json.dumps({str(name): _as_number(value) for name, value in result.items()})
    number = _as_number(result)
    return json.dumps(repr(result)[:200] if number is None else number)


def _as_number(value: Any) -> float | None:
    if not isinstance(value, str | bytes):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            return float(value)
    return None
