"""Where a user's solver finds its files on one computer, and the variables and the import path that it gets there."""

import os
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

from mbotune.base.errors import InputError
from mbotune.tuning.programs.file_bundle import FileBundle
from mbotune.tuning.programs.solver_files import SolverFiles
from mbotune.tuning.programs.solver_table import SolverTable

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_TOP = Path("/")


class Surroundings:
    """Those of the driver, unless the files come in a `bundle`. Then they are those of the computer that `settle`s."""

    def __init__(self, table: SolverTable, files: SolverFiles, bundle: FileBundle | None = None) -> None:
        self._table, self._files, self._bundle = table, files, bundle
        # A private Ray has a token and settings of its own, which are not for the solver.
        self._inherited = {} if bundle else dict(os.environ)
        self._drivers_path = [Path(os.path.abspath(each)) for each in sys.path]
        self._root = _TOP

    def settle(self) -> None:
        """Finds or unpacks the files on this computer."""
        if self._bundle:
            self._root, self._inherited = self._bundle.root(), dict(os.environ)

    def here(self, path: Path) -> Path:
        """Returns where one of the driver's files is."""
        return path if self._root == _TOP else self._root / path.relative_to(_TOP)

    def _folders_here(self, folders: Iterable[Path]) -> list[str]:
        """Returns the shipped copy of each folder, or the folder itself if nothing of it was shipped."""
        return [str(self.here(each) if self.here(each).exists() else each) for each in folders]

    def import_path(self) -> list[str]:
        """Returns Python's path for a function."""
        files, of_driver = self._files, self._drivers_path
        if self._bundle:
            modules = [*files.own, *files.imported]
            shipped = (each for each in of_driver if any(file.is_relative_to(each) for file in modules))
            return [*self._folders_here([*files.homes, *shipped]), *sys.path]
        with_packages = sys.path if files.packages else []  # this Python has them, and the driver's may not
        return [*map(str, files.homes), *with_packages, *map(str, of_driver)]

    def variables(self) -> dict[str, str]:
        """Returns the environment of the runs. Its thread variables yield to the user's own, unless `cpus` is given."""
        threads = dict.fromkeys(THREAD_VARIABLES, str(self._table.cpus or 1))
        variables = self._inherited | threads if self._table.cpus else threads | self._inherited
        variables.pop("MBOTUNE_STORAGE", None)  # it may hold a database's password
        if self._files.packages:
            variables["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), variables.get("PATH", os.defpath)])
        variables |= self._table.env
        if self._files.python_path:  # a run may start in another folder, and the files may have moved
            variables["PYTHONPATH"] = os.pathsep.join(self._folders_here(self._files.python_path))
        return variables

    def command(self, arguments: list[str]) -> list[str]:
        """Returns a command with the paths of the solver's own files as they hold here, and in a scratch folder."""
        moved = list(map(self._shipped, arguments))
        if not self._table.scratch:
            return moved
        return [self._from_anywhere(argument, place) for place, argument in enumerate(moved)]

    def _shipped(self, argument: str) -> str:
        """An absolute path of the solver's own files holds on the driver's computer only."""
        has_moved = self._root != _TOP and argument.startswith("/") and Path(argument) in self._files.own
        return str(self.here(Path(argument))) if has_moved else argument

    def _from_anywhere(self, argument: str, place: int) -> str:
        """Returns an argument with a relative path of the solver's own files made absolute."""
        for start in (0, argument.find("=") + 1):
            path = Path(os.path.normpath(self._files.directory / argument[start:]))
            if path in self._files.own and (place or "/" in argument):
                return argument[:start] + str(self.here(path))
        return argument

    def installed(self, program: str) -> str | None:
        """Returns the file that the runs' PATH has for a program."""
        return shutil.which(program, path=self.variables().get("PATH"))

    def check_program(self, program: str) -> None:
        """Raises InputError if a command's first word cannot be run here."""
        directory = self.here(self._files.directory)
        if "/" not in program:
            if not self.installed(program):
                hint = f"; for the file here, write ./{program}" if os.path.isfile(directory / program) else ""
                raise InputError(f"solver.command: there is no program '{program}' on the PATH{hint}")
        elif not os.path.isfile(path := directory / self._shipped(program)):
            raise InputError(f"solver.command: there is no file {os.path.normpath(path)}")
        elif not os.access(path, os.X_OK):
            raise InputError(f"solver.command: {program} is not executable; use chmod +x, or name its interpreter")
