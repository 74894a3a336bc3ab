"""Loading a user's function, and calling it in the process of a run."""

import base64
import contextlib
import importlib
import importlib.machinery
import inspect
import json
import pickle
import random
import sys
from collections.abc import Callable, Mapping
from typing import Any


def takes_cutoff(function: Callable[..., Any]) -> bool:
    with contextlib.suppress(TypeError, ValueError):  # some built-in functions have no signature
        return "cutoff" in list(inspect.signature(function).parameters)[3:]
    return False


def load(target: str, path: list[str], pickled: str) -> Callable[..., Any]:
    """Returns the function that comes `pickled` in Base64, or else imports the `target`, which is `module:name`."""
    sys.path[:] = path
    if pickled:
        return pickle.loads(base64.b64decode(pickled))  # type: ignore[no-any-return]
    module, _, name = target.partition(":")
    function: Any = importlib.import_module(module)
    for part in name.split("."):
        function = getattr(function, part)
    if not callable(function):
        raise TypeError(f"{target} is no function")
    return function  # type: ignore[no-any-return]


class _NumpySeeder:
    """Seeds numpy's global generator when a run imports it. Importing it beforehand would slow every other function."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        if name != "numpy.random":
            return None
        spec: Any = importlib.machinery.PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module

        def execute_and_seed(module: Any) -> None:
            execute(module)
            module.seed(self._seed)

        spec.loader.exec_module = execute_and_seed
        return spec


def _seed_global_generators(seed: int) -> None:
    random.seed(seed)
    if "numpy.random" in sys.modules:
        sys.modules["numpy.random"].seed(seed)
    else:
        sys.meta_path.insert(0, _NumpySeeder(seed))


def call(function: Callable[..., Any], arguments: list[Any], keywords: dict[str, Any]) -> str:
    """Calls the function, whose last argument is the seed.

    Returns its result as JSON: a number, the numbers of a mapping by their names, or else a description.
    """
    _seed_global_generators(arguments[-1])
    result = function(*arguments, **keywords)
    if isinstance(result, Mapping):
        return json.dumps({str(name): _as_number(value) for name, value in result.items()})
    number = _as_number(result)
    return json.dumps(repr(result)[:200] if number is None else number)


def _as_number(value: Any) -> float | None:
    if not isinstance(value, str | bytes):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            return float(value)
    return None
