"""What modules hold, in a form that can be compared between two processes."""

import abc
import argparse
import contextlib
import enum
import inspect
import io
import sys
import types
import typing
from collections.abc import Collection
from importlib.machinery import SourceFileLoader
from typing import Any, NamedTuple

from mbotune.tuning.programs.function_copy import OF_EVERY_CLASS, Describer, twin_of
from mbotune.tuning.programs.function_pickle import is_importable
from mbotune.tuning.programs.module_state import Place
from mbotune.tuning.programs.module_state.transfer import closure_of

# Anything deeper or larger is compared as a whole, which is quicker.
_DEEPEST = 6
_MOST_ITEMS = 100
_PLAIN_BASES = (object, abc.ABC, typing.Generic, types.SimpleNamespace, argparse.Namespace)  # hold only attributes


class Entry(NamedTuple):
    """What is at one place, without the parts that have entries of their own."""

    kind: str
    content: object  # a digest, or for an object with parts its name and the first place that holds it
    keys: tuple[str, ...] = ()  # of a dictionary
    code: str | None = None  # of a function, unless an import hook may have rewritten it
    is_opaque: bool = False  # whether it cannot be looked into, like a lock or a connection

    def is_like(self, other: "Entry | None") -> bool:
        """Returns whether setting and deleting parts can make the other one equal to this."""
        if other is None or (self.kind, self.content) != (other.kind, other.content):
            return False
        common_keys = tuple(key for key in other.keys if key in self.keys)
        has_same_order = self.keys[: len(common_keys)] == common_keys  # as new keys go to the end
        has_same_code = self.code == other.code or None in (self.code, other.code)
        return has_same_order and has_same_code


class Snapshot:
    """The `entries` and the `values` at all places of these loaded modules. An owner comes before its parts."""

    def __init__(self, modules: Collection[str]) -> None:
        self.entries: dict[Place, Entry] = {}
        self.values: dict[Place, Any] = {}
        self._modules = modules
        self._seen: dict[int, Entry] = {}
        for module in modules:
            for name, value in list(vars(sys.modules[module]).items()):
                is_submodule = value is not None and value is sys.modules.get(f"{module}.{name}")
                if name.isidentifier() and not _is_special(name) and not is_submodule:
                    self._add((module, name), value)

    def _add(self, place: Place, value: Any) -> None:
        self.values[place] = value
        if id(value) in self._seen:
            self.entries[place] = self._seen[id(value)]
            return
        parts = self._parts(value) if len(place) <= _DEEPEST else None
        entry = _entry_of_whole(value) if parts is None else _entry_of_owner(value, place)
        self.entries[place] = self._seen[id(value)] = entry
        for name, part in (parts or {}).items():
            self._add((*place, name), part)

    def _parts(self, value: Any) -> dict[str, Any] | None:
        """Opens small dictionaries, and the modules' own functions, classes and objects. All else gives None."""
        kind = type(value)
        if kind is dict:
            is_small = len(value) <= _MOST_ITEMS and all(type(key) is str for key in value)
            return dict(value) if is_small else None
        if kind is types.FunctionType and _home_of(value) in self._modules:
            return _parts_of_function(value)
        if issubclass(kind, type):
            is_own = value.__module__ in self._modules and kind is not enum.EnumType
            return _parts_of_class(value) if is_own else None
        foreign_bases = (base for base in kind.__mro__ if base.__module__ not in self._modules)
        if kind in _PLAIN_BASES or all(base in _PLAIN_BASES for base in foreign_bases):
            state: Any = object.__getstate__(value)
            attributes, slots = state if isinstance(state, tuple) else (state, {})
            return {**(attributes or {}), **slots}
        # What a library's cache or compiler keeps around a function is its own affair.
        wrapped = _wrapped_by(value)
        return {"__wrapped__": wrapped} if wrapped else None


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _home_of(function: types.FunctionType) -> str | None:
    """Returns the importable module whose globals a function uses."""
    name = function.__globals__.get("__name__", "__main__")
    is_of_module = getattr(sys.modules.get(name), "__dict__", None) is function.__globals__
    return name if is_of_module and name != "__main__" else None


def _wrapped_by(value: Any) -> types.FunctionType | None:
    wrapped = inspect.getattr_static(value, "__wrapped__", None) if callable(value) else None
    return wrapped if isinstance(wrapped, types.FunctionType) else None


def _parts_of_class(kind: type) -> dict[str, Any]:
    members = {name: member for name, member in vars(kind).items() if name not in OF_EVERY_CLASS}
    return {name: member for name, member in members.items() if inspect.isfunction(member) or not _is_special(name)}


def _parts_of_function(function: types.FunctionType) -> dict[str, Any]:
    parts = {"__defaults__": function.__defaults__, "__kwdefaults__": function.__kwdefaults__, **vars(function)}
    for name, cell in closure_of(function).items():
        with contextlib.suppress(ValueError):  # it is empty
            parts[name] = cell.cell_contents
    return parts


def _entry_of_whole(value: Any) -> Entry:
    kind = "stream" if issubclass(type(value), io.IOBase) else type(value).__qualname__
    try:
        described = StateDescriber(value)
    except Exception:  # an object's own way to be pickled may raise anything
        return Entry(kind, None, is_opaque=True)
    return Entry(kind, described.digest, is_opaque=id(value) in described.opaque)


def _entry_of_owner(value: Any, place: Place) -> Entry:
    """The place tells an object that several variables share from equal ones."""
    kind = type(value).__qualname__
    if type(value) is dict:
        return Entry(kind, place, keys=tuple(value))
    if isinstance(value, type):
        return Entry(kind, (place, value.__module__, value.__qualname__))
    function = value if inspect.isfunction(value) else _wrapped_by(value)
    if function is None:
        return Entry(kind, (place, type(value).__module__))
    is_as_written = type(function.__globals__.get("__loader__")) is SourceFileLoader
    code = Describer(function.__code__).digest if is_as_written else None
    return Entry(kind, (place, _home_of(function), function.__code__.co_qualname), code=code)


class StateDescriber(Describer):
    """Describes any value. What cannot be pickled is known by its type alone, and its id is in `opaque`."""

    def __init__(self, value: Any) -> None:
        self.opaque: list[int] = []
        self._functions: set[types.FunctionType] = set()
        super().__init__(value)

    def persistent_id(self, thing: Any) -> Any:
        if issubclass(type(thing), io.IOBase) and not isinstance(thing, io.StringIO | io.BytesIO):
            is_standard = thing in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__)
            return ["stream"] if is_standard else ["file", str(getattr(thing, "name", ""))]
        if inspect.isfunction(thing) and (home := _home_of(thing)):
            return self._described_function(thing, home)
        if not inspect.isfunction(thing) and (wrapped := _wrapped_by(thing)):
            return [type(thing).__qualname__, wrapped]
        return super().persistent_id(thing)

    def _described_function(self, function: types.FunctionType, home: str) -> list[Any]:
        """Leaves out its globals, which have entries of their own."""
        self.modules.add(home)
        if function in self._functions or (is_importable(function) and function.__module__ == home):
            return [home, function.__qualname__]
        self._functions.add(function)
        return [home, function.__code__, list(_parts_of_function(function).values())]

    def reducer_override(self, thing: Any) -> Any:
        if inspect.isfunction(thing):  # a script's, which may have taken the name of the one that it replaced
            return super().reducer_override(twin_of(thing))
        if isinstance(thing, type) or type(thing) in self.dispatch_table:
            return super().reducer_override(thing)
        try:
            return thing.__reduce_ex__(self.proto)
        except Exception:  # an object's own way to be pickled may raise anything
            self.opaque.append(id(thing))
            return str, (type(thing).__qualname__,)
