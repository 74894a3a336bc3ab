"""What modules hold, in a form that can be compared between two processes."""

import abc
import argparse
import contextlib
import enum
import importlib
import inspect
import io
import pickle
import sys
import types
import typing
from collections.abc import Iterable, Mapping
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any, NamedTuple

from mbotune.tuning.external.function_copy import OF_EVERY_CLASS, Describer, is_importable, twin_of
from mbotune.tuning.external.places import Access, Place, Step

# Anything deeper or larger is compared as a whole, which is quicker.
_DEEPEST = 6
_MOST_ITEMS = 100
_PLAIN_BASES = (object, abc.ABC, typing.Generic, types.SimpleNamespace, argparse.Namespace)
Watched = Mapping[str, frozenset[str] | None]  # for each module the variables to look at, or None for all


class Entry(NamedTuple):
    """What is at one place."""

    kind: str
    digest: str  # without the parts that have entries of their own
    first_place: Place | None = None  # of an object with such parts, which several variables may share
    keys: tuple[str, ...] = ()  # of a dictionary
    code: str | None = None  # of a function, unless an import hook may have rewritten it
    is_opaque: bool = False  # whether it cannot be looked into, like a lock or a connection

    def is_like(self, other: "Entry | None") -> bool:
        """Returns whether setting and deleting its parts can make the other one equal to this."""
        if other is None or (self.kind, self.digest, self.first_place) != (other.kind, other.digest, other.first_place):
            return False
        kept = [key for key in other.keys if key in self.keys]
        has_same_order = list(self.keys[: len(kept)]) == kept
        return has_same_order and (self.code == other.code or None in (self.code, other.code))


class StateDescriber(Describer):
    """Describes any value. What cannot be pickled is known by its type alone."""

    def __init__(self, value: Any) -> None:
        self.opaque: list[int] = []
        self._functions: set[types.FunctionType] = set()
        super().__init__(value)

    def persistent_id(self, thing: Any) -> Any:
        if issubclass(type(thing), io.IOBase) and not isinstance(thing, io.StringIO | io.BytesIO):
            is_standard = thing in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__)
            return ["stream"] if is_standard else ["file", str(getattr(thing, "name", ""))]
        if isinstance(thing, types.FunctionType) and (home := home_of(thing)):
            self.modules.add(home)
            return self._described_function(thing, home)
        if not isinstance(thing, types.FunctionType) and (wrapped := _wrapped_by(thing)):
            return [type(thing).__qualname__, wrapped]
        return super().persistent_id(thing)

    def _described_function(self, function: types.FunctionType, home: str) -> list[Any]:
        """Leaves out its globals, which have entries of their own."""
        if function in self._functions or (is_importable(function) and function.__module__ == home):
            return [home, function.__qualname__]
        self._functions.add(function)
        return [home, function.__code__, list(_parts_of_function(function).values())]

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, types.FunctionType):
            return super().reducer_override(thing if home_of(thing) else twin_of(thing))
        if isinstance(thing, type) or type(thing) in self.dispatch_table:
            return super().reducer_override(thing)
        try:
            return thing.__reduce_ex__(self.proto)
        except Exception:  # an object's own way to be pickled may raise anything
            self.opaque.append(id(thing))
            return str, (type(thing).__qualname__,)


def home_of(function: types.FunctionType) -> str | None:
    """Returns the importable module whose globals a function uses."""
    name = function.__globals__.get("__name__", "__main__")
    is_of_module = getattr(sys.modules.get(name), "__dict__", None) is function.__globals__
    return name if is_of_module and name != "__main__" else None


class Snapshot:
    """The `entries` and the `values` at the places of loaded modules. An owner comes before its parts."""

    def __init__(self, watched: Watched) -> None:
        self.entries: dict[Place, Entry] = {}
        self.values: dict[Place, Any] = {}
        self._whole = {module for module, names in watched.items() if names is None}
        self._known: dict[int, Entry] = {}
        for module, names in watched.items():
            for name, value in list(vars(sys.modules[module]).items()):
                if _is_variable(module, name, value) and (names is None or name in names):
                    self._add(Place(module).below(Step(Access.ATTRIBUTE, name)), value)

    def _add(self, place: Place, value: Any) -> None:
        self.values[place] = value
        if id(value) in self._known:
            self.entries[place] = self._known[id(value)]
            return
        parts = self._parts(value) if len(place.steps) < _DEEPEST else None
        entry = _whole_entry(value) if parts is None else _owners_entry(value, place)
        self.entries[place] = self._known[id(value)] = entry
        for step, part in (parts or {}).items():
            self._add(place.below(step), part)

    def _parts(self, value: Any) -> dict[Step, Any] | None:
        """Returns None for a value that is compared as a whole."""
        kind = type(value)
        if kind is dict:
            if len(value) > _MOST_ITEMS or any(type(key) is not str for key in value):
                return None
            return {Step(Access.ITEM, key): item for key, item in value.items()}
        if kind is types.FunctionType and home_of(value) in self._whole:
            return _parts_of_function(value)
        if issubclass(kind, type):
            return _parts_of_class(value) if value.__module__ in self._whole and kind is not enum.EnumType else None
        if kind in _PLAIN_BASES or all(base in _PLAIN_BASES or base.__module__ in self._whole for base in kind.__mro__):
            state: Any = object.__getstate__(value)
            attributes, slots = state if isinstance(state, tuple) else (state, {})
            return _attributes({**(attributes or {}), **slots}.items())
        # What a library's cache or compiler keeps around a function is its own affair.
        wrapped = _wrapped_by(value)
        return _attributes([("__wrapped__", wrapped)]) if wrapped else None


def _wrapped_by(value: Any) -> types.FunctionType | None:
    if not callable(value):
        return None
    wrapped = inspect.getattr_static(value, "__wrapped__", None)
    return wrapped if isinstance(wrapped, types.FunctionType) else None


def _is_variable(module: str, name: str, value: Any) -> bool:
    is_submodule = sys.modules.get(f"{module}.{name}", sys) is value
    return name.isidentifier() and not _is_special(name) and not is_submodule


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


def _attributes(members: Iterable[tuple[str, Any]]) -> dict[Step, Any]:
    return {Step(Access.ATTRIBUTE, name): member for name, member in members}


def _parts_of_class(kind: type) -> dict[Step, Any]:
    return _attributes(
        (name, member)
        for name, member in vars(kind).items()
        if name not in OF_EVERY_CLASS and (not _is_special(name) or isinstance(member, types.FunctionType))
    )


def _parts_of_function(function: types.FunctionType) -> dict[Step, Any]:
    defaults = {"__defaults__": function.__defaults__, "__kwdefaults__": function.__kwdefaults__}
    parts = _attributes((defaults | vars(function)).items())
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it is empty
            parts[Step(Access.CELL, name)] = cell.cell_contents
    return parts


def _whole_entry(value: Any) -> Entry:
    kind = "stream" if issubclass(type(value), io.IOBase) else type(value).__qualname__
    try:
        described = StateDescriber(value)
    except Exception:
        return Entry(kind, "", is_opaque=True)
    return Entry(kind, described.digest, is_opaque=id(value) in described.opaque)


def _owners_entry(value: Any, place: Place) -> Entry:
    entry = Entry(type(value).__qualname__, "", first_place=place)
    if type(value) is dict:
        return entry._replace(keys=tuple(value))
    if isinstance(value, type):
        return entry._replace(digest=f"{value.__module__}.{value.__qualname__}")
    if isinstance(value, types.FunctionType):
        is_as_written = type(value.__globals__.get("__loader__")) is SourceFileLoader
        code = Describer(value.__code__).digest if is_as_written else None
        return entry._replace(digest=f"{home_of(value)}.{value.__code__.co_qualname}", code=code)
    if wrapped := _wrapped_by(value):  # another function needs another wrapper
        return _owners_entry(wrapped, place)._replace(kind=entry.kind)
    return entry._replace(digest=type(value).__module__)


class FreshImport(NamedTuple):
    """What modules hold in a process that has only imported them."""

    modules: list[str]  # in the order of the snapshot
    entries: dict[Place, Entry]


def write_fresh_import(file: str, first: list[str], variables: dict[str, list[str] | None], seed: int) -> None:
    """Is run as a solver's function. A worker imports the `first` modules, and any other only when it needs it."""
    watched: dict[str, frozenset[str] | None] = {}
    entries: dict[Place, Entry] = {}
    for modules in (first, variables):
        for module in modules:
            importlib.import_module(module)
        new = {
            module: None if names is None else frozenset(names)
            for module, names in variables.items()
            if module in sys.modules and module not in watched
        }
        if new:
            watched |= new
            entries |= {place: entry for place, entry in Snapshot(watched).entries.items() if place.module in new}
    Path(file).write_bytes(pickle.dumps(FreshImport(list(watched), entries)))
