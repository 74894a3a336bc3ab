"""Which of a user's files go into an archive, and why the others do not."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from mbotune.api.repeating.places import Places
from mbotune.base.files import read_bytes
from mbotune.tuning.programs.instances import digest
from mbotune.tuning.records.asked import UsedFile

_SHEBANG = re.compile(r"\A#! ?/(?!bin/|usr/bin/)\S+/(?=[^/\s]+\n)")  # of an interpreter that others have elsewhere


class Packed(NamedTuple):
    """A file of an archive."""

    content: bytes
    is_executable: bool = False


class Packing:
    """Gathers `files` by their places in the archive, and a sentence in `remarks` on each that is not as it was used.

    The smallest go first, so that a few large instances cannot crowd out the solver.
    """

    def __init__(self, places: Places, directory: Path, megabytes: float, has_credentials: bool) -> None:
        self.files: dict[Path, Packed] = {}
        self.remarks: list[str] = []
        self._places, self._directory = places, directory
        self._megabytes, self._room = megabytes, megabytes * 10**6
        self._has_credentials = has_credentials

    def add(self, files: list[UsedFile]) -> None:
        """Packs those of the files that may be passed on, and that fit."""
        for file in sorted(files, key=_size):
            if reason := self._reason_against(file):
                self._remark(file, f"is left out, as {reason}.")
            else:
                self._pack(file)

    def copy_modules(self, folder: Path, into: Path) -> None:
        """Packs the modules from one folder in another too, where the study will find them."""
        source, target = self._places.of(folder), self._places.of(into)
        for name, file in list(self.files.items()):
            if name.suffix == ".py" and name.is_relative_to(source):
                self.files.setdefault(target / name.relative_to(source), file)

    def _reason_against(self, file: UsedFile) -> str | None:
        if file.role == "secret":
            return "it may hold a secret"
        if not os.path.isfile(file.path):
            return "it is no longer there"
        if _size(file) > self._room:
            return f"its {_size(file):,} bytes would pass the limit of {self._megabytes:g} MB"
        if file.role == "mentioned" and _has_changed(file):
            return "it has changed since the study ran, as an output would"
        if self._has_credentials and (file.digest is None or _has_changed(file)):
            return "it was not checked for the study's credentials as it is now"
        return None

    def _pack(self, file: UsedFile) -> None:
        path = Path(file.path)
        content = original = read_bytes(path)
        if _has_changed(file):
            self._remark(file, "has changed since the study ran, and is packed as it is now.")
        if file.role != "instance" and b"\0" not in content:
            text = _SHEBANG.sub("#!/usr/bin/env ", content.decode(errors="surrogateescape"))
            content = self._places.made_relative(text, self._directory).encode(errors="surrogateescape")
        if content != original:
            self._remark(file, "had absolute paths, which are relative here.")
        if self._places.are_in(content):
            self._remark(file, "names a folder of the computer that it came from, and is packed as it is.")
        self.files[self._places.of(path)] = Packed(content, os.access(path, os.X_OK))
        self._room -= len(content)

    def _remark(self, file: UsedFile, words: str) -> None:
        self.remarks.append(f"{self._places.of(Path(file.path))} {words}")


def _size(file: UsedFile) -> int:
    return os.path.getsize(file.path) if os.path.isfile(file.path) else 0


def _has_changed(file: UsedFile) -> bool:
    return file.digest is not None and digest(Path(file.path)) != file.digest
