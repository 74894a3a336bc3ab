"""Which of the user's files a study needs. Only files are read, and no code is run."""

import os
import re
import stat
import sys
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from mbotune.api.repeating.keys import LABELS, Keys, modules_named, texts_in
from mbotune.base.files import cache_folder
from mbotune.tuning.definition.profile import InstanceRecord
from mbotune.tuning.programs.credentials import Credentials, is_credential
from mbotune.tuning.programs.file_bundle import module_file, users_import_path
from mbotune.tuning.programs.instances import digest, files_below
from mbotune.tuning.programs.versions import imported_files, is_code
from mbotune.tuning.records.asked import UsedFile

_SYSTEM = ("/bin", "/sbin", "/lib", "/usr", "/etc", "/dev", "/proc", "/sys", sys.prefix, sys.base_prefix)
_LONGEST_SOURCE = 2**20  # bytes; a longer file is data, and is not searched for the names of others
_WORD = re.compile(r"[\w./+-]{1,250}")
_KEY_FILES = (".env", ".pem", ".key", ".lic", ".netrc")
# The header has the files of the instances and the values of the starts, and an earlier study has noted its own.
_KEYS_WITHOUT_FILES = (*LABELS, "file", "start_from", "continue_from", "earlier_studies", "grown_from")


def is_installed(path: Path) -> bool:
    """Returns whether a file belongs to the system or to Python's environment."""
    return any(path.is_relative_to(folder) for folder in _SYSTEM)


def _own_import_path() -> list[Path]:
    """Packages are no files of the user's, even if they are borrowed from another environment, as on many clusters."""
    return [folder for folder in users_import_path() if folder.name not in ("site-packages", "dist-packages")]


def instance_files(records: Collection[InstanceRecord]) -> list[Path]:
    """Returns the files that instances were read from. Those in the cache are made again from the keys."""
    files = []
    for record in records:
        source = str(record.source.get("instance") or "")
        if os.path.isabs(source) and not Path(source).is_relative_to(cache_folder()):
            files.append(Path(source if os.path.exists(source) else re.sub(r"#[^#/]*$", "", source)))
        files += map(Path, record.source.get("setups", ()))
    return [Path(os.path.normpath(file)) for file in dict.fromkeys(files)]


class FileSearch:
    """Finds the files that a study's `keys` lead to from its `folder`, whatever key names them."""

    def __init__(self, keys: Keys, folder: Path, credentials: Credentials) -> None:
        self._keys, self._folder, self._credentials = keys, folder, credentials
        solver = keys.get("solver", {})
        directory = Path(os.path.normpath(folder / solver.get("directory", "")))
        added = filter(None, solver.get("env", {}).get("PYTHONPATH", "").split(os.pathsep))
        self._starts = list(dict.fromkeys([folder, directory]))
        self._homes = [*self._starts, *(Path(os.path.normpath(directory / each)) for each in added)]

    def used(self, instances: Collection[Path], of_solver: Collection[Path]) -> list[UsedFile]:
        """Returns the files of the `instances`, those that are known to be `of_solver`, and all others."""
        named = [*of_solver, *self._named(), *self._modules()]
        named += imported_files(named, [*self._homes, *_own_import_path()])
        roles: dict[Path, Any] = {file: "solver" for path in named for file in files_below(path)}
        mentioned = self._mentioned(list(roles))
        roles = dict.fromkeys(mentioned, "mentioned") | roles
        roles |= {file: "instance" for path in instances for file in files_below(path)}
        return [self._described(file, role) for file, role in sorted(roles.items()) if os.access(file, os.R_OK)]

    def import_path(self, files: Collection[UsedFile]) -> list[str]:
        """Returns the folders on this program's path, beyond the study's own, that hold modules among the files."""
        code = [Path(each.path) for each in files if each.role == "solver" and each.path.endswith(".py")]
        strays = [file for file in code if not self._is_found_from(self._homes, file)]
        others = [*_own_import_path(), Path.cwd()]
        folders = [each for each in others if any(self._is_found_from([each], file) for file in strays)]
        return list(dict.fromkeys(map(str, folders)))

    @staticmethod
    def _is_found_from(homes: list[Path], module: Path) -> bool:
        top = module
        while (top.parent / "__init__.py").exists() and top.parent.name:
            top = top.parent
        return top.parent in homes

    def _named(self) -> Iterator[Path]:
        for text in texts_in(self._keys, _KEYS_WITHOUT_FILES):
            for written in (text, text.partition("=")[2]):
                yield from self._files_called(written, self._starts)

    def _modules(self) -> Iterator[Path]:
        return filter(None, (module_file(module, [*self._homes, Path.cwd()]) for module in modules_named(self._keys)))

    def _mentioned(self, files: list[Path]) -> list[Path]:
        """Returns the files in the study's folder that these name in their text, as a wrapper names its program."""
        pending, known = list(files), set(files)
        for file in pending:
            for word in set(_WORD.findall(_source_of(file))):
                # "$HERE/solver" has the word "HERE/solver", and "$(dirname $0)/solver" has "/solver".
                for written in {word, word.partition("/")[2]}:
                    found = self._files_called(written, [file.parent, *self._starts])
                    new = {each for each in found if each.is_relative_to(self._folder)} - known
                    known |= new
                    pending += new
        return pending[len(files) :]

    def _files_called(self, written: str, starts: list[Path]) -> list[Path]:
        paths = [Path(os.path.normpath(start / os.path.expanduser(written))) for start in starts if "\0" not in written]
        files = [path for path in paths if os.path.isfile(path) and not path.is_relative_to(sys.prefix)]
        return [file for file in files if file.is_relative_to(self._folder) or not is_installed(file)]

    def _described(self, file: Path, role: Any) -> UsedFile:
        if self._credentials.are_in(file) or (role != "instance" and _looks_private(file, role)):
            return UsedFile(path=str(file), role="secret")
        return UsedFile(path=str(file), digest=digest(file), role=role)


def _source_of(file: Path) -> str:
    if not os.access(file, os.R_OK) or not is_code(file) or file.stat().st_size > _LONGEST_SOURCE:
        return ""
    content = file.read_bytes()
    return "" if b"\0" in content else content.decode(errors="replace")


def _looks_private(file: Path, role: str) -> bool:
    if is_code(file):
        return False
    if is_credential(file.stem) or file.name.endswith(_KEY_FILES):
        return True
    is_owners_only = not file.stat().st_mode & (stat.S_IRGRP | stat.S_IROTH)
    return role == "mentioned" and (is_owners_only or file.name.startswith("."))
