"""The files that a user's solver takes to other computers."""

import glob
import logging
import os
import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from mbotune.base.errors import InputError
from mbotune.tuning.external.instances import digest, files_below
from mbotune.tuning.workers.archive import archive
from mbotune.tuning.workers.ray_actor import unpacked

_log = logging.getLogger(__name__)
_MOST_UNNAMED_BYTES = 100 * 2**20
_MOST_UNNAMED_FILES = 5000
_MOST_BYTES = 2 * 2**30
_NOT_SHIPPED = ("__pycache__", "node_modules")
_MARKS_OF_NOT_SHIPPED = ("pyvenv.cfg", "conda-meta", "journal.log")  # environments and results


@dataclass(frozen=True)
class FileBundle:
    """An archive that mirrors absolute paths, so that relative ones between its files hold anywhere."""

    archive: bytes
    digests: dict[Path, str]  # of the files that the study names
    folders: tuple[Path, ...]

    def root(self) -> Path:
        """Returns where the paths start on this computer. Files that it has, as on a shared disk, stay in use."""
        same = all(path.exists() and digest(path) == known for path, known in self.digests.items())
        return Path("/") if same and all(map(Path.is_dir, self.folders)) else unpacked(self.archive, "solver")


def module_file(function: str, homes: Sequence[Path]) -> Path | None:
    """Returns the function's top module or package, unless it is an installed one."""
    top = function.partition(":")[0].partition(".")[0]
    others = [Path(each).absolute() for each in sys.path if not each.startswith((sys.prefix, sys.base_prefix))]
    places = (home / name for home in (*homes, *others) for name in (f"{top}.py", top))
    return next(
        (path for path in places if os.path.isfile(path) or (os.path.isdir(path) and any(path.glob("*.py")))), None
    )


def named_files(arguments: Sequence[str], patterns: Sequence[str], directory: Path, folder: Path) -> list[Path]:
    """Returns the files among a command's fixed arguments, except installed ones; then the patterns' matches."""
    found = []
    for place, argument in enumerate(arguments):
        for text in filter(None, (argument, argument.partition("=")[2])):
            path = Path(os.path.normpath(directory / text))
            installed = path.is_relative_to(sys.prefix) or (os.path.isabs(text) and not path.is_relative_to(folder))
            found += [path] if not installed and os.path.isfile(path) and (place or "/" in text) else []
    for pattern in patterns:
        if not (matches := glob.glob(pattern, root_dir=folder, recursive=True)):
            raise InputError(f"solver.files: no file matches '{pattern}' in {folder}")
        found += [Path(os.path.normpath(folder / match)) for match in sorted(matches)]
    return list(dict.fromkeys(found))


def files_to_ship(named: Collection[Path], folder: Path, folders: Collection[Path]) -> dict[str, Path]:
    """Returns the `named` files, and the rest of the study's `folder` if it is small; by paths below the root."""
    files = {file for path in named for file in files_below(path)}
    if (size := sum(file.stat().st_size for file in files)) > _MOST_BYTES:
        raise InputError(f"the solver and its instances have {size // 2**20:,} MB; at most 2,048 MB are shipped")
    return {str(path.relative_to("/")): path for path in (*files, *_rest_of(folder, files), folder, *folders)}


def packed(named: Collection[Path], folder: Path, directory: Path) -> FileBundle:
    try:
        data = archive(files_to_ship(named, folder, [directory]))
    except OSError as error:
        raise InputError(f"cannot ship {error.filename}: {error.strerror}") from None
    return FileBundle(data, {path: digest(path) for path in named}, (folder, directory))


def _rest_of(folder: Path, named: Collection[Path]) -> list[Path]:
    found, size = list[Path](), 0
    for place, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if _is_shipped(Path(place, name))]
        for file in (Path(place, name) for name in names if not name.startswith(".") and name != "journal.log"):
            if file not in named and file.is_file() and os.access(file, os.R_OK):
                found.append(file)
                size += file.stat().st_size
        if size > _MOST_UNNAMED_BYTES or len(found) > _MOST_UNNAMED_FILES:
            _log.warning("%s is too large to ship whole; list what else the solver needs under solver.files", folder)
            return []
    return found


def _is_shipped(folder: Path) -> bool:
    marked = any(os.path.lexists(folder / mark) for mark in _MARKS_OF_NOT_SHIPPED)
    return not (marked or folder.name.startswith(".") or folder.name in _NOT_SHIPPED)
