"""Pickling a function by value, with helpers that work in a run as they do in their script or notebook."""

import functools
import io
import multiprocessing
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle

CACHED_FUNCTION = type(functools.cache(abs))


def is_importable(function: object) -> bool:
    """Returns whether another process gets this very function or class by its module and name."""
    module = sys.modules.get(getattr(function, "__module__", None) or "__main__")
    found: object = module
    for part in getattr(function, "__qualname__", "<").split("."):
        found = getattr(found, part, None)
    return found == function and module is not None and module.__name__ != "__main__"


class CopyingPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Also copies the wrappers of `functools`, which pickle would only name, or would refuse for their lock."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CACHED_FUNCTION) and not is_importable(thing):
            return with_empty_cache(thing)
        if type(thing) is functools.cached_property:
            return functools.cached_property, (thing.func,), {"attrname": thing.attrname}
        return super().reducer_override(thing)


def with_empty_cache(cached: Any) -> tuple[Any, ...]:
    """Returns how pickle makes a copy of a cached function."""
    options = cached.cache_parameters()
    return _cached, (cached.__wrapped__, options["maxsize"], options["typed"])


def _cached(function: Callable[..., Any], size: int | None, typed: bool) -> Callable[..., Any]:
    return functools.lru_cache(size, typed)(function)


class _NotingPickler(CopyingPickler):
    """Notes the ids of the functions and classes that it has `met`."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.met: set[int] = set()

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, type | types.FunctionType | CACHED_FUNCTION):
            self.met.add(id(thing))
        return super().reducer_override(thing)


class _Helpers:
    """Unpickles as a dictionary of those of the main module's definitions that were pickled before it."""

    def __init__(self, pickler: _NotingPickler) -> None:
        self._pickler = pickler

    def __reduce__(self) -> tuple[Any, ...]:
        met = {name: each for name, each in vars(sys.modules["__main__"]).items() if id(each) in self._pickler.met}
        return dict, ({name: each for name, each in met.items() if each.__module__ == "__main__"},)


class _WithHelpers:
    """Unpickles as the function."""

    def __init__(self, function: Callable[..., Any], helpers: _Helpers) -> None:
        self._parts = (function, helpers)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, self._parts


def _restored(function: Callable[..., Any], helpers: dict[str, Any]) -> Callable[..., Any]:
    """Adds the helpers to `__main__`. A pool of processes sends them by name, which only forks of the run inherit."""
    if helpers:
        vars(sys.modules["__main__"]).update(helpers)
        multiprocessing.set_start_method("fork", force=True)
    return function


def pickled_by_value(function: Callable[..., Any]) -> bytes:
    """Pickles a function with its helpers. Load it only in a run's own process, as that may change `__main__`."""
    pickler = _NotingPickler(file := io.BytesIO())
    pickler.dump(_WithHelpers(function, _Helpers(pickler)))
    return file.getvalue()


def unpicklable_variable(function: object) -> str | None:
    """Returns the name of a variable that keeps a function from being pickled, also if only a helper uses it."""
    pending, seen = [function], {id(function)}
    name = None
    for each in pending:
        for own_name, value in _variables(each):
            if id(value) not in seen and not _can_be_pickled(value):
                seen.add(id(value))
                name = own_name
                pending.append(value)
                break
    return name


def _variables(function: object) -> Iterator[tuple[str, Any]]:
    function = getattr(function, "__wrapped__", function)
    if isinstance(function, types.FunctionType):
        code = function.__code__
        yield from ((name, function.__globals__[name]) for name in code.co_names if name in function.__globals__)
        yield from zip(code.co_freevars, function.__closure__ or (), strict=True)


def _can_be_pickled(value: object) -> bool:
    try:
        CopyingPickler(io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(value)
    except Exception:  # an object's own way to be pickled may raise anything
        return False
    return True
