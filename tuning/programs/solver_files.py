"""What a user's solver consists of on the driver's computer: its files, its packages and its version."""

import itertools
import os
import sys
from collections.abc import Collection, Sequence
from pathlib import Path

from mbotune.base.errors import InputError
from mbotune.base.seeds import derive_seed
from mbotune.tuning.programs.distributions import editable_files, imports_of, installed_versions, package_files
from mbotune.tuning.programs.file_bundle import matching_files, module_file, named_files, users_import_path
from mbotune.tuning.programs.function_copy import FunctionCopy
from mbotune.tuning.programs.instances import digest, files_below
from mbotune.tuning.programs.module_state.comparison import FunctionCode, ModuleState, module_state
from mbotune.tuning.programs.solver_table import SolverTable, is_wheel
from mbotune.tuning.programs.versions import imported_files, is_code

_OF_EVERY_PICKLE = {"cloudpickle.cloudpickle"}


class SolverFiles:
    """The files that a `table` names from the study's `folder`. `arguments` are its command's fixed ones.

    `imported_packages` has the version of each installed distribution that the solver's Python code imports.
    """

    def __init__(self, table: SolverTable, arguments: Sequence[str], folder: Path) -> None:
        self.folder = Path(os.path.abspath(folder))
        self.directory = self._directory(table.directory or "")
        self.packages = [self._wheel(each) if is_wheel(each) else each for each in table.pip]
        added = filter(None, table.env.get("PYTHONPATH", "").split(os.pathsep))
        self.python_path = [Path(os.path.normpath(self.directory / each)) for each in added]
        # The folders in which a function and its imports are looked for first.
        self.homes = list(dict.fromkeys([self.directory, self.folder, *self.python_path]))
        self.function_copy = None if table.in_memory is None else FunctionCopy(table.in_memory)
        self.module: Path | None = None  # of a function that is imported, unless that is installed
        self.own: list[Path] = []  # those that the table names
        self.imported: list[Path] = []  # the user's further modules
        self._data: list[Path] = []  # those among a command's arguments that a run may write to
        self._imports: set[str] = set()  # the top names of all that the code imports
        self._state = ModuleState()

        listed = matching_files(table.files, self.folder)
        if table.function:
            self._add_function(table.function, listed)
        else:
            self._add_command(arguments, listed)
        self.imported_packages = installed_versions(self._imports, self._path)

    def _add_command(self, arguments: Sequence[str], listed: list[Path]) -> None:
        named = named_files(arguments, self.directory, self.folder)
        self.own = list(dict.fromkeys(named + listed))
        self._data = [file for file in named if not is_code(file) and file not in listed]
        self.imported = self._imported_by(self.fixed)
        modules = [name for flag, name in itertools.pairwise(arguments) if flag == "-m"]
        self._add_modules({*modules, *imports_of(self.own)})

    def _add_function(self, name: str, listed: list[Path]) -> None:
        module = name.partition(":")[0]
        copy = self.function_copy
        self.module = None if copy else module_file(module, self.homes)
        if self.module and self.module.parent not in self.homes:
            self.homes.append(self.module.parent)
        self.own = self._users_modules(copy.modules if copy else [module]) + listed
        self.imported = self._imported_by(self.own)
        self._add_modules({*copy.modules, *copy.imports} if copy else {module})
        installed = [] if self.module else package_files(module, self._path)
        self._imports |= imports_of(installed)
        self._add_state(name, installed)

    def _add_state(self, name: str, installed: list[Path]) -> None:
        """Finds the state of a function's modules. A value that was set there may need further modules, with theirs."""
        compared: set[Path] | None = None
        while (sources := {*installed, *self._sources()}) != compared:
            self._state = module_state(FunctionCode(name, self.function_copy, sources, self.homes, self._imports))
            self._add_modules(self._state.modules)
            compared = sources

    def _add_modules(self, names: Collection[str]) -> None:
        """Adds the files and the imports of further modules that the solver uses."""
        names = sorted(set(names) - _OF_EVERY_PICKLE)
        files = self._users_modules(names)
        files += self._imported_by(files)
        self.imported += [file for file in dict.fromkeys(files) if file not in (*self.own, *self.imported)]
        self._imports |= imports_of([*self.own, *self.imported])
        self._imports |= {name.partition(".")[0] for name in names}

    def _sources(self) -> list[Path]:
        """Returns the Python files of all the user's modules."""
        files = [file for path in (*self.own, *self.imported) for file in files_below(path)]
        return [file for file in files if file.suffix == ".py"] + editable_files(self._imports, self._path)

    def _users_modules(self, names: Collection[str]) -> list[Path]:
        return list(dict.fromkeys(filter(None, (module_file(name, self.homes) for name in names))))

    def _imported_by(self, files: list[Path]) -> list[Path]:
        return imported_files(files, [*self.homes, *users_import_path()])

    @property
    def _path(self) -> list[Path]:
        return [*self.homes, *(Path(each).absolute() for each in sys.path)]

    @property
    def fixed(self) -> list[Path]:
        """Those that no run may write to."""
        return [file for file in self.own if file not in self._data] + self.imported

    @property
    def is_in_memory(self) -> bool:
        """Whether the function, or a setting of its modules, is only in this process."""
        return self.function_copy is not None or self._state.digest is not None

    @property
    def pickled_function(self) -> bytes | None:
        """The function with the state of its modules, unless importing it gives the same."""
        return self._state.pickled or (self.function_copy.pickled if self.function_copy else None)

    def _directory(self, written: str) -> Path:
        path = Path(os.path.normpath(self.folder / written))
        if not os.path.isdir(path):
            raise InputError(f"solver.directory: there is no folder {path}")
        return path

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
        files = [*self.own, *self.imported]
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
