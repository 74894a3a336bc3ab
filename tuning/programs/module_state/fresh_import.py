"""What a function's modules hold in a process that has only imported them, as a worker has."""

import contextlib
import importlib
import os
import pickle
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mbotune.base.errors import InputError
from mbotune.tuning.programs.function_copy import name_of
from mbotune.tuning.programs.module_state import Place
from mbotune.tuning.programs.module_state.snapshot import Entry, Snapshot
from mbotune.tuning.programs.supervisor.request import Request
from mbotune.tuning.programs.supervisor_pool import SupervisorPool


class Modules(NamedTuple):
    """The names of the modules to compare."""

    loaded: list[str]  # all those of the function that this process has imported
    first: list[str]  # those of them that a worker imports to get the function


class FreshImport(NamedTuple):
    """The snapshot of another process."""

    modules: list[str]  # in the order of the snapshot
    entries: dict[Place, Entry]


def import_afresh(function: str, homes: Sequence[Path], modules: Modules, seed: int) -> FreshImport:
    """Imports a function's modules in a new process, whose random generators start from the `seed`.

    It has this process's environment and not the study's, so that only the program's changes show.
    """
    path = [*map(str, homes), *map(os.path.abspath, sys.path)]
    with tempfile.TemporaryDirectory(prefix="mbotune-import-") as scratch:
        file = Path(scratch, "entries")
        request = Request(arguments=[str(file), modules.first, modules.loaded, seed])
        for directory in dict.fromkeys([Path.cwd(), homes[0]]):  # a module may open a file in either
            pool = SupervisorPool(directory, os.environ, name_of(_write_fresh_import), path, None)
            with contextlib.closing(pool):
                ended = pool.run(request)
            if ended.status == 0:
                fresh: FreshImport = pickle.loads(file.read_bytes())
                return fresh
    cause = ended.errors.strip().rpartition("\n")[2]
    raise InputError(f"the function {function} cannot be imported by another process: {cause}")


def _write_fresh_import(file: str, first: list[str], loaded: list[str], seed: int) -> None:
    """Is run in the new process, as a solver's function is.

    A worker starts by importing only the `first`. So those are looked at before the import of another can change them.
    """
    fresh = FreshImport([], {})
    for stage in (first, loaded):
        for module in stage:
            importlib.import_module(module)
        new = [module for module in loaded if module in sys.modules and module not in fresh.modules]
        if new:
            fresh.modules.extend(new)
            entries = Snapshot(fresh.modules).entries
            fresh.entries.update({place: entry for place, entry in entries.items() if place[0] in new})
    Path(file).write_bytes(pickle.dumps(fresh))
