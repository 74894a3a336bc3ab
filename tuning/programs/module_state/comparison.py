"""Compares a function's modules with a fresh import of them, and decides what the runs get.

A difference is a setting if the program made it: the runs must get it, and it is part of the version. Any other is a
leftover of the import or of a call, such as a time or a cache. That is no part of the version, and is never refused.
"""

import contextlib
import functools
import os
import pickle
import sys
import tempfile
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from mbotune.base.errors import InputError
from mbotune.tuning.programs.function_copy import FunctionCopy, name_of
from mbotune.tuning.programs.module_state import Place
from mbotune.tuning.programs.module_state.library_settings import (
    Target,
    WithLibrarySettings,
    library_settings,
    unsendable,
)
from mbotune.tuning.programs.module_state.name_uses import NameUses, running_program
from mbotune.tuning.programs.module_state.snapshot import FreshImport, Snapshot, StateDescriber, write_fresh_import
from mbotune.tuning.programs.module_state.transfer import ChangedFunction, StatePickler
from mbotune.tuning.programs.supervisor_pool import SupervisorPool

_ATOMS = (type(None), bool, int, float, str, bytes)


class ModuleState(NamedTuple):
    """The changes that a function needs in a worker."""

    pickled: bytes | None = None  # the function with them, if there are any
    digest: str | None = None  # of the settings among them, if there are any
    modules: frozenset[str] = frozenset()  # those that the settings' values import


class FunctionCode(NamedTuple):
    """Where a function's code is."""

    name: str  # as `module:name`
    copy: FunctionCopy | None
    files: Collection[Path]  # of its own modules
    homes: Sequence[Path]  # the runs start in the first
    imports: Collection[str]  # the top names of all that it imports


def module_state(code: FunctionCode) -> ModuleState:
    """Returns the state of those of the function's modules that this process has imported.

    Raises InputError if a setting cannot be sent to the workers.
    """
    loaded = _loaded_modules(code.files)
    state = _Comparison(code, loaded).state() if loaded else ModuleState()
    own = {module.partition(".")[0] for module in loaded}
    libraries = set(code.imports) - own - sys.stdlib_module_names - {"__main__", "mbotune"}
    settings = library_settings(running_program(code.files), libraries) if libraries else {}
    return _with_library_settings(code, state, settings) if settings else state


def _with_library_settings(code: FunctionCode, state: ModuleState, settings: Mapping[Target, Any]) -> ModuleState:
    function = state.pickled or (code.copy.pickled if code.copy else None)
    pickled = pickle.dumps(WithLibrarySettings(code.name, function, cloudpickle.dumps(settings)))
    by_name = [[str(target), settings[target]] for target in sorted(settings, key=str)]
    described = StateDescriber([state.digest, by_name])
    return ModuleState(pickled, described.digest, state.modules | described.modules | described.imports)


def _loaded_modules(files: Collection[Path]) -> list[str]:
    real_paths = {os.path.realpath(file) for file in files}
    last_names = {file.parent.name if file.stem == "__init__" else file.stem for file in files} - {"__main__"}
    named = {name: module for name, module in list(sys.modules.items()) if name.rpartition(".")[2] in last_names}
    paths = {name: getattr(module, "__file__", None) or "" for name, module in named.items()}
    return sorted(name for name, path in paths.items() if os.path.realpath(path) in real_paths)


class _Comparison:
    def __init__(self, code: FunctionCode, loaded: list[str]) -> None:
        self._code = code
        self._loaded = loaded
        module, _, name = code.name.partition(":")
        self._first = [each for each in (code.copy.modules if code.copy else [module]) if each in loaded]
        self._uses = NameUses(code.files, code.copy.names if code.copy else name.split("."))
        self._fresh = self._import_afresh(seed=1)
        self._here = Snapshot(self._fresh.modules)
        self._same = self._same_places()
        values = self._here.values.items()
        self._shared = {
            id(value): place for place, value in values if place in self._same and type(value) not in _ATOMS
        }

    def state(self) -> ModuleState:
        places = self._here.entries | self._fresh.entries
        changed = [place for place in places if place not in self._same and place[:-1] in self._same]
        settings = set(filter(self._is_setting, changed))
        for place in sorted(settings):
            if error := self._why_unsendable(place):
                raise unsendable(".".join(place), error)
        sent = settings | self._leftovers_to_send(set(changed) - settings)
        if not sent:
            return ModuleState()
        function = self._function_with([place for place in changed if place in sent])
        if not settings:
            return ModuleState(function)
        described = StateDescriber([self._described(place) for place in sorted(settings)])
        return ModuleState(function, described.digest, frozenset(described.modules | described.imports))

    def _same_places(self) -> set[Place]:
        """Returns those where a worker has the same object, though parts of it may differ."""
        same: set[Place] = {(module,) for module in self._loaded}
        for place, entry in self._here.entries.items():
            may_be_replaced = entry.is_opaque and place[-1] in self._uses.set_by_program
            if place[:-1] in same and entry.is_like(self._fresh.entries.get(place)) and not may_be_replaced:
                same.add(place)
        return same

    def _is_setting(self, place: Place) -> bool:
        is_read = place[1] in self._uses.read_by_function
        if self._uses.set_by_program.intersection(place[1:]):
            return is_read or not self._why_unsendable(place)
        return is_read and not (self._is_written(place) or self._is_used_handle(place) or self._varies(place))

    def _is_written(self, place: Place) -> bool:
        """Returns whether the function writes to it, as to a cache or a counter."""
        return not self._uses.written_by_function.isdisjoint(place[1:])

    def _is_used_handle(self, place: Place) -> bool:
        """Returns whether it is an object like a pool or a session, and only the function calls its methods."""
        if place not in self._here.values or not self._has_same_kind(place):
            return False
        kind: Any = type(self._here.values[place])
        is_handle = kind.__eq__ is object.__eq__  # a plain value is compared by its content
        name = place[-1]
        return is_handle and name in self._uses.called_on_by_function and name not in self._uses.named_by_program

    def _varies(self, place: Place) -> bool:
        """Returns whether each import makes another value, such as the time or random data."""
        return self._has_same_kind(place) and not self._fresh.entries[place].is_like(self._again.entries.get(place))

    def _has_same_kind(self, place: Place) -> bool:
        here, fresh = self._here.entries.get(place), self._fresh.entries.get(place)
        return fresh is not None and (here is None or here.kind == fresh.kind)

    def _leftovers_to_send(self, leftovers: set[Place]) -> set[Place]:
        """Returns all that can go, since a setting that was made through an alias may look like a leftover."""
        portable = {place for place in leftovers if not self._is_of_process(place)}
        stuck = set(filter(self._why_unsendable, portable))
        written = set(filter(self._is_written, portable))
        # What calls left may fit only together, like a connection and its list of open tables.
        return portable - stuck - written if stuck & written else portable - stuck

    def _is_of_process(self, place: Place) -> bool:
        """Returns whether a worker needs its own: a flag that says it is set up, a time or a temporary file."""
        value = self._here.values.get(place)
        if self._is_written(place):
            return isinstance(value, bool) and place[-1] in self._uses.written_by_function
        is_data = isinstance(value, list) or hasattr(type(value), "__array__")
        return not is_data and not self._is_used_handle(place) and self._varies(place)

    def _why_unsendable(self, place: Place) -> str | None:
        try:
            StatePickler(self._here.values.get(place), self._shared, self._loaded)
        except Exception as error:  # an object's own way to be pickled may raise anything
            return str(error) or type(error).__name__
        return None

    def _function_with(self, places: list[Place]) -> bytes:
        values = {place: self._here.values[place] for place in places if place in self._here.values}
        deleted = [place for place in places if place not in values]
        pickled = StatePickler(values, self._shared, self._loaded).pickled
        copy = self._code.copy.pickled if self._code.copy else None
        return pickle.dumps(ChangedFunction(self._code.name, copy, self._first, pickled, deleted))

    def _described(self, place: Place) -> list[Any]:
        entry = self._here.entries.get(place)
        return [*place, entry.code, self._here.values[place]] if entry else [*place]

    @functools.cached_property
    def _again(self) -> FreshImport:
        return self._import_afresh(seed=2)

    def _import_afresh(self, seed: int) -> FreshImport:
        """It has this process's environment and not the study's, so that only the program's changes show."""
        path = [*map(str, self._code.homes), *map(os.path.abspath, sys.path)]
        with tempfile.TemporaryDirectory(prefix="mbotune-import-") as scratch:
            file = Path(scratch, "entries")
            request = {"arguments": [str(file), self._first, self._loaded, seed], "keywords": {}, "environment": {}}
            limits = {"scratch": False, "cpu_limit": None, "memory": None, "timeout": None}
            for directory in dict.fromkeys([Path.cwd(), self._code.homes[0]]):  # a module may open a file in either
                pool = SupervisorPool(directory, os.environ, name_of(write_fresh_import), path, None)
                with contextlib.closing(pool):
                    ended = pool.run(request | limits)
                if ended.status == 0:
                    fresh: FreshImport = pickle.loads(file.read_bytes())
                    return fresh
        cause = ended.errors.strip().rpartition("\n")[2]
        raise InputError(f"the function {self._code.name} cannot be imported by another process: {cause}")
