"""The files that a user's solver takes to other computers."""

import glob
import logging
import os
import site
import stat
import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mbotune.base.errors import InputError
from mbotune.tuning.programs.credentials import Credentials
from mbotune.tuning.programs.instances import digest, files_below
from mbotune.tuning.workers.archive import archive
from mbotune.tuning.workers.on_ray.actor import unpacked

_log = logging.getLogger(__name__)
_MOST_UNNAMED_BYTES = 100 * 2**20
_MOST_UNNAMED_FILES = 5000
_MOST_BYTES = 2 * 2**30
_NOT_SHIPPED = ("__pycache__", "node_modules", "study.logs", "study.jobs")
_MARKS_OF_NOT_SHIPPED = ("pyvenv.cfg", "conda-meta", "journal.log")  # environments and results


class _Shipped(NamedTuple):
    """A file as the driver packed it."""

    path: Path
    digest: str
    status: os.stat_result | None  # of a file that the study does not name, and a run may write to

    def is_here(self) -> bool:
        """Returns whether this computer has a true copy, or the very file, as on a shared disk."""
        if not os.access(self.path, os.R_OK):
            return False
        found, packed_as = self.path.stat(), self.status
        is_written_to = packed_as and found.st_ino == packed_as.st_ino and found.st_mtime > packed_as.st_mtime
        return bool(is_written_to) or digest(self.path) == self.digest


@dataclass(frozen=True)
class FileBundle:
    """An archive that mirrors absolute paths, so that relative ones between its files hold anywhere."""

    archive: bytes
    files: list[_Shipped]
    folders: tuple[Path, ...]

    def root(self) -> Path:
        """Returns where the paths start on this computer. Its own files stay in use only if all are the driver's."""
        same = all(map(Path.is_dir, self.folders)) and all(file.is_here() for file in self.files)
        return Path("/") if same else unpacked(self.archive, "solver")


def users_import_path() -> list[Path]:
    """Returns the folders on Python's path that are not of its installation."""
    installed = (sys.prefix, sys.base_prefix, site.getuserbase())
    return [Path(each).absolute() for each in sys.path if not each.startswith(installed)]


def module_file(function: str, homes: Sequence[Path]) -> Path | None:
    """Returns the function's top module or package, unless it is an installed one."""
    top = function.partition(":")[0].partition(".")[0]
    if top in ("__main__", "mbotune"):
        return None
    places = (home / name for home in (*homes, *users_import_path()) for name in (f"{top}.py", top))
    return next(
        (path for path in places if os.path.isfile(path) or (os.path.isdir(path) and any(path.glob("*.py")))), None
    )


def named_files(arguments: Sequence[str], directory: Path, folder: Path) -> list[Path]:
    """Returns the files among a command's fixed arguments, except installed ones."""
    found = []
    for place, argument in enumerate(arguments):
        for text in filter(None, (argument, argument.partition("=")[2])):
            path = Path(os.path.normpath(directory / text))
            installed = path.is_relative_to(sys.prefix) or (os.path.isabs(text) and not path.is_relative_to(folder))
            found += [path] if not installed and os.path.isfile(path) and (place or "/" in text) else []
    return list(dict.fromkeys(found))


def matching_files(patterns: Sequence[str], folder: Path) -> list[Path]:
    """Returns what `solver.files` names."""
    found = []
    for pattern in patterns:
        if not (matches := glob.glob(pattern, root_dir=folder, recursive=True)):
            raise InputError(f"solver.files: no file matches '{pattern}' in {folder}")
        found += [Path(os.path.normpath(folder / match)) for match in sorted(matches)]
    return list(dict.fromkeys(found))


def files_to_ship(named: Collection[Path], folder: Path, directory: Path, credentials: Credentials) -> dict[str, Path]:
    """Returns the `named` files, and the rest of the study's `folder` if it is small; by paths below the root."""
    files = {file for path in named for file in files_below(path)}
    if (size := sum(file.stat().st_size for file in files)) > _MOST_BYTES:
        raise InputError(f"the solver and its instances have {size // 2**20:,} MB; at most 2,048 MB are shipped")
    rest = _without_private(_rest_of(folder, files), folder, credentials)
    return {str(path.relative_to("/")): path for path in (*files, *rest, folder, directory)}


def packed(named: Collection[Path], folder: Path, directory: Path, credentials: Credentials) -> FileBundle:
    try:
        paths = files_to_ship(named, folder, directory, credentials)
        unnamed = set(paths.values()) - {file for path in named for file in files_below(path)}
        files = [_Shipped(path, digest(path), None) for path in named]
        files += [_Shipped(path, digest(path), path.stat()) for path in sorted(unnamed) if path.is_file()]
        data = archive(paths)
    except OSError as error:
        raise InputError(f"cannot ship {error.filename}: {error.strerror}") from None
    return FileBundle(data, files, (folder, directory))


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


def _without_private(files: list[Path], folder: Path, credentials: Credentials) -> list[Path]:
    """Leaves out the files that hold a credential, and those that only their owner may read."""
    shareable = [file for file in files if not credentials.are_in(file)]
    private = {file for file in shareable if _is_owners_only(file, folder)}
    if private:
        _log.warning(
            "files that only you may read, such as %s, are not shipped; list any that the solver needs under "
            "solver.files",
            min(private),
        )
    return [file for file in shareable if file not in private]


def _is_owners_only(file: Path, folder: Path) -> bool:
    """A closed folder between the study's `folder` and the file keeps others out too."""
    if not file.stat().st_mode & (stat.S_IRGRP | stat.S_IROTH):
        return True
    between = file.relative_to(folder).parents[:-1]
    return any(not (folder / each).stat().st_mode & (stat.S_IXGRP | stat.S_IXOTH) for each in between)


def _is_shipped(folder: Path) -> bool:
    marked = any(os.path.lexists(folder / mark) for mark in _MARKS_OF_NOT_SHIPPED)
    return not (marked or folder.name.startswith(".") or folder.name in _NOT_SHIPPED)
