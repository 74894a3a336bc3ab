"""What a user's solver consists of on the driver's computer: its files, its packages and its version."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from mbotune.base.errors import InputError
from mbotune.base.seeds import derive_seed
from mbotune.tuning.external.file_bundle import matching_files, module_file, named_files, users_import_path
from mbotune.tuning.external.function_copy import FunctionCopy
from mbotune.tuning.external.instances import digest
from mbotune.tuning.external.solver_table import SolverTable, is_wheel
from mbotune.tuning.external.versions import imported_files, is_code


class SolverFiles:
    """The files that a `table` names from the study's `folder`. `arguments` are its command's fixed ones."""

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
            modules = (module_file(name, self.homes) for name in self.function_copy.modules)
            named = code = list(dict.fromkeys(filter(None, modules)))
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
        self.fixed = [*code, *listed, *self.imported]  # those that no run may write to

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
        """Returns digests of the packages, the function, the files and the installed `program` of a command."""
        files = [*self.own, *self.imported]
        # A program that a package brings is installed on some drivers, and not on others.
        if program and self.packages and Path(program).is_relative_to(sys.prefix):
            program = None
        if program and os.path.isabs(program) and Path(program) not in files and os.access(program, os.R_OK):
            files.append(Path(program))
        digests = [digest(each) if isinstance(each, Path) else f"{derive_seed(each):x}" for each in self.packages]
        if self.function_copy:
            digests.append(self.function_copy.digest)
        return " ".join([*digests, *map(digest, files)])
