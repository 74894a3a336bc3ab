"""What a user's solver consists of on the driver's computer: its files, its packages and its version."""

import itertools
import os
import sys
from collections.abc import Collection, Sequence
from pathlib import Path

from mbotune.base.errors import InputError
from mbotune.base.seeds import derive_seed
from mbotune.tuning.external.distributions import imports_of, installed_versions, package_files
from mbotune.tuning.external.file_bundle import matching_files, module_file, named_files, users_import_path
from mbotune.tuning.external.function_copy import FunctionCopy
from mbotune.tuning.external.instances import digest, files_below
from mbotune.tuning.external.module_state import FunctionCode, ModuleState, module_state
from mbotune.tuning.external.solver_table import SolverTable, is_wheel
from mbotune.tuning.external.versions import imported_files, is_code

_OF_EVERY_PICKLE = {"cloudpickle.cloudpickle"}


class SolverFiles:
    """The files that a `table` names from the study's `folder`. `arguments` are its command's fixed ones.

    `imported_packages` has the version of each installed distribution that the solver's Python code imports.
    """

    def __init__(self, table: SolverTable, arguments: Sequence[str], folder: Path) -> None:
        self.folder = Path(os.path.abspath(folder))
        self.directory = Path(os.path.normpath(self.folder / (table.directory or "")))
        if not os.path.isdir(self.directory):
            raise InputError(f"solver.directory: there is no folder {self.directory}")
        self.packages = [self._wheel(each) if is_wheel(each) else each for each in table.pip]
        added = filter(None, table.env.get("PYTHONPATH", "").split(os.pathsep))
        self.python_path = [Path(os.path.normpath(self.directory / each)) for each in added]
        # The folders in which a function and its imports are looked for first.
        self.homes = list(dict.fromkeys([self.directory, self.folder, *self.python_path]))
        self.function_copy = None if table.in_memory is None else FunctionCopy(table.in_memory)
        self.module: Path | None = None  # of a function that is imported, unless that is installed
        if self.function_copy:
            named = code = self._users_modules(self.function_copy.modules)
        elif table.function:
            self.module = module_file(table.function, self.homes)
            named = code = [self.module] if self.module else []
        else:
            named = named_files(arguments, self.directory, self.folder)
            code = list(filter(is_code, named))
        if self.module and self.module.parent not in self.homes:
            self.homes.append(self.module.parent)
        listed = matching_files(table.files, self.folder)
        self.own = named + listed if table.function else list(dict.fromkeys(named + listed))
        self.imported = imported_files(code + listed, [*self.homes, *users_import_path()])
        self._versioned = [*self.own, *self.imported]  # further files would change the version of stored studies
        self._state = ModuleState()
        if table.function:
            self._follow_function(table.function)
        else:
            modules = [name for flag, name in itertools.pairwise(arguments) if flag == "-m"]
            self._add_modules({*modules, *imports_of(self.own)})
        self.fixed = [*code, *listed, *self.imported]  # those that no run may write to
        self.imported_packages = installed_versions(self._imports, self._path)

    @property
    def _path(self) -> list[Path]:
        return [*self.homes, *(Path(each).absolute() for each in sys.path)]

    def _users_modules(self, names: Collection[str]) -> list[Path]:
        return list(dict.fromkeys(filter(None, (module_file(name, self.homes) for name in names))))

    def _add_modules(self, names: Collection[str]) -> None:
        """Adds the files and the imports of further modules that the solver uses."""
        files = self._users_modules(sorted(names))
        files += imported_files(files, [*self.homes, *users_import_path()])
        self.imported += [file for file in dict.fromkeys(files) if file not in (*self.own, *self.imported)]
        self._imports = imports_of([*self.own, *self.imported]) | {name.partition(".")[0] for name in names}

    def _follow_function(self, name: str) -> None:
        """Finds the state of a function's modules. A value that was set there may need further modules, with theirs."""
        copy, module = self.function_copy, name.partition(":")[0]
        modules = {*copy.modules, *copy.imports} if copy else {module}
        installed = [] if self.module else package_files(module, self._path)
        imports_of_installed = imports_of(installed)
        known = None
        while True:
            self._add_modules(modules - _OF_EVERY_PICKLE)
            self._imports |= imports_of_installed
            files = {*installed, *(file for path in (*self.own, *self.imported) for file in files_below(path))}
            sources = {file for file in files if file.suffix == ".py"}
            if sources == known:
                return
            known = sources
            self._state = module_state(FunctionCode(name, copy, sources, self._imports, self.homes))
            modules |= self._state.modules

    @property
    def is_in_memory(self) -> bool:
        """Whether the function, or a setting of its modules, is only in this process."""
        return self.function_copy is not None or self._state.digest is not None

    @property
    def pickled_function(self) -> bytes | None:
        """The function with the state of its modules, unless importing it gives the same."""
        return self._state.pickled or (self.function_copy.pickled if self.function_copy else None)

    def _wheel(self, written: str) -> Path:
        path = Path(os.path.normpath(self.folder / os.path.expanduser(written)))
        if not os.path.isfile(path):
            raise InputError(f"solver.pip: there is no file {path}")
        return path

    @property
    def all(self) -> list[Path]:
        """All that a node needs, except installed programs."""
        return [*self.own, *self.imported, *(each for each in self.packages if isinstance(each, Path))]

    def version(self, program: str | None) -> str:
        """Returns digests of the packages, the function, its settings, the files and a command's `program`."""
        files = [*self.own, *self.imported] if self._state.digest else list(self._versioned)
        # A program that a package brings is installed on some drivers, and not on others.
        if program and self.packages and Path(program).is_relative_to(sys.prefix):
            program = None
        if program and os.path.isabs(program) and Path(program) not in files and os.access(program, os.R_OK):
            files.append(Path(program))
        digests = [digest(each) if isinstance(each, Path) else f"{derive_seed(each):x}" for each in self.packages]
        if self.function_copy:
            digests.append(self.function_copy.digest)
        if self._state.digest:
            digests.append(self._state.digest)
        return " ".join([*digests, *map(digest, files)])
