"""Compares a function's modules with a fresh import of them, and decides what the runs get.

A difference is a setting if the program made it: the runs must get it, and it is part of the version. Any other is a
leftover of the import or of a call, such as a time or a cache. That is no part of the version, and is never refused.
"""

import functools
import os
import pickle
import sys
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from mbotune.tuning.programs.function_copy import FunctionCopy
from mbotune.tuning.programs.module_state import Place
from mbotune.tuning.programs.module_state.fresh_import import FreshImport, Modules, import_afresh
from mbotune.tuning.programs.module_state.library_settings import (
    Target,
    WithLibrarySettings,
    library_settings,
    unsendable,
)
from mbotune.tuning.programs.module_state.name_uses import NameUses, running_program
from mbotune.tuning.programs.module_state.snapshot import Snapshot, StateDescriber
from mbotune.tuning.programs.module_state.transfer import ChangedFunction, StatePickler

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

    own_packages = {module.partition(".")[0] for module in loaded}
    imported = {name for name in code.imports if name in sys.modules}
    libraries = imported - own_packages - sys.stdlib_module_names - {"__main__", "mbotune"}
    if libraries and (settings := library_settings(running_program(code.files), libraries)):
        return _with_library_settings(code, state, settings)
    return state


def _with_library_settings(code: FunctionCode, state: ModuleState, settings: Mapping[Target, Any]) -> ModuleState:
    function = state.pickled or (code.copy.pickled if code.copy else None)
    pickled = pickle.dumps(WithLibrarySettings(code.name, function, cloudpickle.dumps(settings)))
    by_name = [[str(target), settings[target]] for target in sorted(settings, key=str)]
    described = StateDescriber([state.digest, by_name])
    return ModuleState(pickled, described.digest, state.modules | described.modules | described.imports)


def _loaded_modules(files: Collection[Path]) -> list[str]:
    """Returns the names under which this process has imported these files."""
    real_paths = {os.path.realpath(file) for file in files}
    last_names = {file.parent.name if file.stem == "__init__" else file.stem for file in files} - {"__main__"}
    loaded = []
    for name, module in list(sys.modules.items()):
        if name.rpartition(".")[2] in last_names:  # which spares thousands of modules a look at the disk
            path = getattr(module, "__file__", None) or ""
            if os.path.realpath(path) in real_paths:
                loaded.append(name)
    return sorted(loaded)


class _Comparison:
    """The `loaded` modules as they are here, against a fresh import of them."""

    def __init__(self, code: FunctionCode, loaded: list[str]) -> None:
        module, _, name = code.name.partition(":")
        if code.copy:
            needed_modules, used_names = code.copy.modules, code.copy.names
        else:
            needed_modules, used_names = [module], set(name.split("."))
        self._code = code
        self._modules = Modules(loaded, first=[each for each in needed_modules if each in loaded])
        self._uses = NameUses(code.files, used_names)
        self._fresh = import_afresh(code.name, code.homes, self._modules, seed=1)
        self._here = Snapshot(self._fresh.modules)
        self._same = self._same_places()
        self._shared = self._shared_objects()

    def state(self) -> ModuleState:
        """Returns the function with the settings, and with the leftovers that can go too."""
        changed = self._changed_places()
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

    def _changed_places(self) -> list[Place]:
        """Returns the outermost places that differ: those whose owner a worker has too."""
        places = self._here.entries | self._fresh.entries
        return [place for place in places if place not in self._same and place[:-1] in self._same]

    def _shared_objects(self) -> dict[int, Place]:
        """Returns the place of each object that a worker has too, by its id. A value that is sent only names those."""
        shared = {}
        for place, value in self._here.values.items():
            if place in self._same and type(value) not in _ATOMS:
                shared[id(value)] = place
        return shared

    def _same_places(self) -> set[Place]:
        """Returns those where a worker has the same object, though parts of it may differ."""
        same: set[Place] = {(module,) for module in self._modules.loaded}
        for place, entry in self._here.entries.items():
            may_be_replaced = entry.is_opaque and place[-1] in self._uses.set_by_program
            if place[:-1] in same and entry.is_like(self._fresh.entries.get(place)) and not may_be_replaced:
                same.add(place)
        return same

    def _is_setting(self, place: Place) -> bool:
        """Returns whether the program made this difference."""
        variable = place[1]
        is_read = variable in self._uses.read_by_function
        if self._uses.set_by_program.intersection(place[1:]):
            # The function may read it under a computed name, but that chance is no ground for a refusal.
            return is_read or not self._why_unsendable(place)
        if not is_read:
            return False
        # The program may have set it through an alias, unless something else explains the difference.
        return not (self._is_written(place) or self._is_used_handle(place) or self._varies(place))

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
        if not self._has_same_kind(place):
            return False
        return not self._fresh.entries[place].is_like(self._again.entries.get(place))

    def _has_same_kind(self, place: Place) -> bool:
        """Returns whether an import makes a value there, and this process has none of another type."""
        here, fresh = self._here.entries.get(place), self._fresh.entries.get(place)
        return fresh is not None and (here is None or here.kind == fresh.kind)

    def _leftovers_to_send(self, leftovers: set[Place]) -> set[Place]:
        """Returns all that can go, since a setting that was made through an alias may look like a leftover."""
        portable = {place for place in leftovers if not self._is_of_process(place)}
        stuck = set(filter(self._why_unsendable, portable))
        written = set(filter(self._is_written, portable))
        if stuck & written:  # what calls left may fit only together, like a connection and its list of open tables
            return portable - stuck - written
        return portable - stuck

    def _is_of_process(self, place: Place) -> bool:
        """Returns whether a worker needs its own: a flag that says it is set up, a time or a temporary file."""
        value = self._here.values.get(place)
        if self._is_written(place):
            return isinstance(value, bool) and place[-1] in self._uses.written_by_function
        is_data = isinstance(value, list) or hasattr(type(value), "__array__")
        return not is_data and not self._is_used_handle(place) and self._varies(place)

    def _why_unsendable(self, place: Place) -> str | None:
        """Returns the error of pickling the value, or None if it can be sent."""
        try:
            StatePickler(self._here.values.get(place), self._shared, self._modules.loaded)
        except Exception as error:  # an object's own way to be pickled may raise anything
            return str(error) or type(error).__name__
        return None

    def _function_with(self, places: list[Place]) -> bytes:
        """Returns a pickle whose loading makes these places as they are here, and gives the function."""
        values = {place: self._here.values[place] for place in places if place in self._here.values}
        deleted = [place for place in places if place not in values]
        pickled = StatePickler(values, self._shared, self._modules.loaded).pickled
        copy = self._code.copy.pickled if self._code.copy else None
        return pickle.dumps(ChangedFunction(self._code.name, copy, self._modules.first, pickled, deleted))

    def _described(self, place: Place) -> list[Any]:
        """Returns what the version knows of a setting."""
        entry = self._here.entries.get(place)
        if entry is None:  # it was deleted
            return [*place]
        return [*place, entry.code, self._here.values[place]]

    @functools.cached_property
    def _again(self) -> FreshImport:
        """A second import, which shows what differs from one import to the next."""
        return import_afresh(self._code.name, self._code.homes, self._modules, seed=2)
