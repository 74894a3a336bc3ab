"""Which files make up a user's solver, and whether they or the instances change while a study runs."""

import ast
import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from mbotune.tuning.definition.contract import StartError
from mbotune.tuning.programs.instances import digest, files_below

_SCRIPTS = (".py", ".sh", ".r", ".jl", ".jar", ".awk", ".pl", ".rb", ".js", ".lua", ".m")


def is_code(file: Path) -> bool:
    """Returns whether a file among a command's arguments is a program, and so nothing that a run writes to."""
    return os.access(file, os.X_OK) or file.suffix.lower() in _SCRIPTS


def imported_files(files: Iterable[Path], homes: Sequence[Path]) -> list[Path]:
    """Returns the files of the modules in `homes` that these files import, directly or not. No code is run.

    A script's own folder is a home too. A package counts whole, and an import by a computed name is not seen.
    """
    pending = [file for path in files for file in files_below(path) if file.suffix == ".py"]
    known, found = set(pending), []
    for file in pending:
        for name in sorted(set(imported_names(parsed(file))) - {"mbotune"}):
            new = [each for each in module_files(name, [file.parent, *homes]) if each not in known]
            known.update(new)
            found += new
            pending += [each for each in new if each.suffix == ".py"]
    return found


def parsed(file: Path) -> ast.Module:
    """Returns a file's code, or none if it has a fault. Importing it will name the cause."""
    with contextlib.suppress(OSError, SyntaxError, ValueError, RecursionError):
        return ast.parse(file.read_bytes())
    return ast.parse("")


def imported_names(code: ast.Module) -> Iterator[str]:
    """Yields the top name of each absolute import, also of those inside functions."""
    for node in ast.walk(code):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def module_files(name: str, homes: Sequence[Path]) -> list[Path]:
    for home in homes:
        files = [*home.glob(f"{name}.py"), *home.glob(f"{name}.*so"), *home.glob(f"{name}/**/*.py")]
        if files:
            return sorted([*files, *home.glob(f"{name}/**/*.so")])
    return []


class WatchedFiles:
    """Knows the content that files had when a study began."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._digests = {path: {file: digest(file) for file in files_below(path)} for path in paths}
        self._checked: dict[Path, tuple[int, int]] = {}  # each file's time and size when it last had that content

    def check(self, paths: Iterable[Path], here: Callable[[Path], Path], advice: str) -> None:
        """Raises StartError if one of these has changed. `here` gives a file's place on this computer."""
        for file, known in (each for path in paths for each in self._digests[path].items()):
            if not self._is_unchanged(here(file), known):
                raise StartError(f"{file} has changed while the study ran. {advice}")

    def _is_unchanged(self, file: Path, known: str) -> bool:
        try:
            status = os.stat(file)
        except FileNotFoundError:
            return False
        if self._checked.get(file) != (status.st_ctime_ns, status.st_size):
            if digest(file) != known:
                return False
            self._checked[file] = status.st_ctime_ns, status.st_size
        return True
