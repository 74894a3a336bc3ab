"""What the running program has changed in a function's modules, found by comparing them with a fresh import."""

import contextlib
import functools
import io
import os
import pickle
import sys
import tempfile
import types
from collections.abc import Collection, Iterator, Sequence
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from mbotune.base.errors import InputError
from mbotune.tuning.external.function_copy import FunctionCopy, name_of, twin_of
from mbotune.tuning.external.name_uses import NameUses
from mbotune.tuning.external.places import Absent, ChangedFunction, Place
from mbotune.tuning.external.snapshots import FreshImport, Snapshot, StateDescriber, write_fresh_import
from mbotune.tuning.external.supervisor_pool import SupervisorPool

_ATOMS = (type(None), bool, int, float, str, bytes)
_CACHED = type(functools.cache(abs))


class ModuleState(NamedTuple):
    """The changes that a function needs in a worker."""

    pickled: bytes | None = None  # the function with them, if there are any
    digest: str | None = None  # of the settings among them, if there are any
    modules: frozenset[str] = frozenset()  # those that the new values import


class FunctionCode(NamedTuple):
    """Where a function's code is."""

    name: str  # as `module:name`
    copy: FunctionCopy | None
    files: Collection[Path]  # of its own modules
    imports: Collection[str]  # the top names of all that those import
    homes: Sequence[Path]  # the runs start in the first


class _Cause(Enum):
    """Why a place differs from a fresh import."""

    SETTING = "the program set it"
    TRACE = "a call left it, as in a cache, or no code of the function names it"
    OF_PROCESS = "each process makes its own, such as a time, a temporary file or a flag that says it is set up"


def module_state(code: FunctionCode) -> ModuleState:
    """Returns the state of the function's modules that this process has imported.

    Raises InputError if a setting cannot be sent to the workers.
    """
    loaded = _loaded_modules(code.files)
    if not loaded and not code.copy:
        return ModuleState()
    comparison = _Comparison(code, loaded)
    return comparison.state() if comparison.watched else ModuleState()


def _loaded_modules(files: Collection[Path]) -> list[str]:
    real = {os.path.realpath(file) for file in files}
    stems = {file.stem for file in files} | {file.parent.name for file in files}
    return sorted(
        name
        for name, module in list(sys.modules.items())
        if name.rpartition(".")[2] in stems - {"__main__"}
        and os.path.realpath(getattr(module, "__file__", None) or "") in real
    )


class _Comparison:
    """Compares all of the `loaded` modules, and those variables of libraries that the program assigns to."""

    def __init__(self, code: FunctionCode, loaded: list[str]) -> None:
        self._code = code
        module, _, name = code.name.partition(":")
        self._first = [each for each in (code.copy.modules if code.copy else [module]) if each in loaded]
        self._uses = NameUses(code.files, code.copy.names if code.copy else name.split("."))
        self.watched: dict[str, frozenset[str] | None] = dict.fromkeys(loaded)
        libraries = set(code.imports) - sys.stdlib_module_names - {"__main__", "mbotune"}
        for name in sorted(set(sys.modules).difference(loaded)):
            parts = name.split(".")
            if parts[0] in libraries and parts[-1] in self._uses.named_outside:
                assigned = self._uses.set_outside.intersection(getattr(sys.modules[name], "__dict__", ()))
                self.watched |= {name: frozenset(assigned)} if assigned else {}

    @functools.cached_property
    def _fresh(self) -> FreshImport:
        return self._import_afresh(seed=1)

    @functools.cached_property
    def _fresh_again(self) -> FreshImport:
        return self._import_afresh(seed=2)

    @functools.cached_property
    def _here(self) -> Snapshot:
        return Snapshot({module: self.watched[module] for module in self._fresh.modules})

    def _import_afresh(self, seed: int) -> FreshImport:
        """It has this process's environment and not the study's, so that only the program's changes show."""
        variables = {module: names and sorted(names) for module, names in self.watched.items()}
        path = [*map(str, self._code.homes), *map(os.path.abspath, sys.path)]
        with tempfile.TemporaryDirectory(prefix="mbotune-import-") as scratch:
            file = Path(scratch, "entries")
            request = {"arguments": [str(file), self._first, variables, seed], "keywords": {}, "environment": {}}
            limits = {"scratch": False, "cpu_limit": None, "memory": None, "timeout": None}
            for directory in dict.fromkeys([Path.cwd(), self._code.homes[0]]):
                pool = SupervisorPool(directory, os.environ, name_of(write_fresh_import), path, None)
                with contextlib.closing(pool):
                    ended = pool.run(request | limits)
                if ended.status == 0:
                    fresh: FreshImport = pickle.loads(file.read_bytes())
                    return fresh
        cause = ended.errors.strip().rpartition("\n")[2]
        raise InputError(f"the function {self._code.name} cannot be imported by another process: {cause}")

    def state(self) -> ModuleState:
        causes = {place: self._cause(place) for place in self._changed}
        settings = self._values(place for place, cause in causes.items() if cause is _Cause.SETTING)
        traces = self._values(place for place, cause in causes.items() if cause is _Cause.TRACE)
        for place, value in settings.items():
            if error := self._why_unsendable(value):
                raise InputError(
                    f"{place} was set after its module was imported, and cannot be sent to workers: {error}. "
                    "Set it in the module's own file, or inside the function"
                )
        # What one function left may fit only together, like a connection and its list of open tables.
        stuck = {place for place, value in traces.items() if self._why_unsendable(value)}
        if any(self._is_written(place) for place in stuck):
            stuck.update(filter(self._is_written, traces))
        changes = settings | {place: value for place, value in traces.items() if place not in stuck}
        if not changes:
            return ModuleState()
        copy = self._code.copy
        pickled = copy.pickled if copy else None
        function = ChangedFunction(self._code.name, pickled, self._first, self._pickled(changes))
        if not settings:
            return ModuleState(pickle.dumps(function))
        described = StateDescriber([self._described(place) for place in sorted(settings, key=str)])
        return ModuleState(pickle.dumps(function), described.digest, frozenset(described.modules | described.imports))

    def _described(self, place: Place) -> list[Any]:
        entry = self._here.entries.get(place)
        return [str(place), entry.code, self._here.values[place]] if entry else [str(place)]

    def _values(self, places: Iterator[Place]) -> dict[Place, Any]:
        return {place: self._here.values.get(place, Absent.VALUE) for place in places}

    @functools.cached_property
    def _kept(self) -> set[Place]:
        """The places where a worker has the same object, though parts of it may need changing."""
        kept = {Place(module) for module in self.watched}
        for place, entry in self._here.entries.items():
            may_be_another = entry.is_opaque and place.names[-1] in self._uses.set_outside
            if place.owner in kept and entry.is_like(self._fresh.entries.get(place)) and not may_be_another:
                kept.add(place)
        return kept

    @functools.cached_property
    def _changed(self) -> list[Place]:
        """The places that differ, without their parts."""
        places = self._here.entries | self._fresh.entries
        return [place for place in places if place.owner in self._kept and place not in self._kept]

    def _is_written(self, place: Place) -> bool:
        return not self._uses.written.isdisjoint(place.names)

    def _cause(self, place: Place) -> _Cause:
        value = self._here.values.get(place)
        is_of_library = self.watched[place.module] is not None
        is_read = is_of_library or place.names[0] in self._uses.read
        if not self._uses.set_outside.isdisjoint(place.names):
            return _Cause.SETTING if is_read or not self._why_unsendable(value) else _Cause.TRACE
        if self._is_written(place):
            is_flag = isinstance(value, bool) and place.names[-1] in self._uses.written
            return _Cause.OF_PROCESS if is_flag else _Cause.TRACE
        if self._is_used_handle(place):
            return _Cause.TRACE
        if self._varies_by_itself(place):
            is_data = isinstance(value, list) or hasattr(type(value), "__array__")
            return _Cause.TRACE if is_data else _Cause.OF_PROCESS
        return _Cause.SETTING if is_read else _Cause.TRACE

    def _is_used_handle(self, place: Place) -> bool:
        """Any call of a method may change an object that is no plain value, such as a pool or a session."""
        kind: Any = type(self._here.values.get(place, Absent.VALUE))
        fresh = self._fresh.entries.get(place)
        is_handle = kind.__eq__ is object.__eq__ and fresh is not None and fresh.kind == kind.__qualname__
        return is_handle and place.names[-1] in self._uses.called_on - self._uses.named_outside

    def _varies_by_itself(self, place: Place) -> bool:
        here, fresh = self._here.entries.get(place), self._fresh.entries.get(place)
        if fresh is None or (here and here.kind != fresh.kind):
            return False
        return not fresh.is_like(self._fresh_again.entries.get(place))

    def _why_unsendable(self, value: Any) -> str | None:
        try:
            self._pickled(value)
        except Exception as error:  # an object's own way to be pickled may raise anything
            return str(error)
        return None

    def _pickled(self, value: Any) -> bytes:
        _StatePickler(file := io.BytesIO(), self._unchanged, self._changed_names).dump(value)
        return file.getvalue()

    @functools.cached_property
    def _unchanged(self) -> dict[int, Place]:
        """The objects that a worker has too, by their ids."""
        return {
            id(value): place
            for place, value in self._here.values.items()
            if type(value) not in _ATOMS and place in self._kept
        }

    @functools.cached_property
    def _changed_names(self) -> set[str]:
        return set(map(str, self._changed))


class _StatePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Names the objects that a worker has, so that they stay the same objects, and copies the others."""

    def __init__(self, file: io.BytesIO, unchanged: dict[int, Place], changed_names: set[str]) -> None:
        super().__init__(file)
        self._unchanged = unchanged
        self._changed_names = changed_names

    def persistent_id(self, thing: Any) -> Place | None:
        return self._unchanged.get(id(thing))

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, types.FunctionType) and f"{thing.__module__}.{thing.__qualname__}" in self._changed_names:
            thing = twin_of(thing)  # in a worker, its name stands for the function that it replaced
        if isinstance(thing, _CACHED):  # which would be pickled by its name alone
            return functools.lru_cache, (thing.__wrapped__,)
        return super().reducer_override(thing)
