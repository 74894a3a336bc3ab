"""The keys of logs, and logs as the files of a results folder.

A key is the `file_name` of the log's study, a point, and an id. A rename changes the first part and keeps the id.
"""

import os
import re
import secrets
import time
from collections.abc import Iterator
from pathlib import Path

from mbotune.base.files import file_name, replace_file

_SYNC_SECONDS = 1.0  # what a power cut can lose; a killed process loses nothing


def new_key(study: str) -> str:
    """Returns a key for a new log of the study of this name."""
    return f"{file_name(study)}.{secrets.token_hex(6)}"


def renamed_key(key: str, study: str) -> str:
    """Returns the key that a log gets when its study is given this name."""
    return f"{file_name(study)}.{id_of(key)}"


def id_of(key: str) -> str:
    return key.rpartition(".")[2]


def belongs_to(key: str, study: str) -> bool:
    """Returns whether this study's driver may write a log. It writes no copy that a user or a sync tool has named."""
    return key == renamed_key(key, study) and re.fullmatch("[0-9a-f]{12}", id_of(key)) is not None


class FolderLogs:
    """The logs in a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._synced_at = folder, 0.0

    def _path(self, key: str) -> Path:
        return self._folder / f"{Path(key).name}.log"

    def _mark(self, key: str) -> Path:
        """An empty file says that a log is set aside. The log itself stays, as it may be a copy that a user made."""
        return self._folder / f".{Path(key).name}.aside"

    def keys(self) -> list[str]:
        return sorted(path.stem for path in self._folder.glob("[!.]*.log") if path.is_file())

    def written_at(self, key: str) -> float:
        return self._path(key).stat().st_mtime

    def size(self, key: str) -> int:
        """Returns a log's length in bytes, or 0 if there is none."""
        return self._path(key).stat().st_size if self._path(key).exists() else 0

    def read(self, key: str) -> Iterator[bytes]:
        """Yields a log's lines, or nothing if there is none."""
        if self._path(key).exists():
            with self._path(key).open("rb") as file:
                yield from file

    def write(self, key: str, data: bytes) -> None:
        """Stores a whole log, in one step."""
        replace_file(self._path(key), data)

    def append(self, key: str, start: int, data: bytes) -> None:
        """Adds lines to a log that must be `start` bytes long. A kill may leave a last line without its end."""
        with self._path(key).open("ab") as file:
            if file.tell() != start:
                raise OSError(f"another program has changed {self._path(key)}")
            file.write(data)
            if time.monotonic() - self._synced_at > _SYNC_SECONDS:
                file.flush()
                os.fsync(file.fileno())
                self._synced_at = time.monotonic()

    def move(self, key: str, new_key: str) -> None:
        """Gives a log a key that no other has, in one step."""
        self._path(key).replace(self._path(new_key))
        self._mark(key).unlink(missing_ok=True)

    def remove(self, key: str) -> None:
        self._path(key).unlink(missing_ok=True)
        self._mark(key).unlink(missing_ok=True)

    def note_shown(self, key: str) -> None:
        """Takes note that Optuna shows the log's study. The journal itself remembers that."""
        self._mark(key).unlink(missing_ok=True)

    def note_set_aside(self, key: str) -> None:
        """Takes note that a log is no study's, so that it does not become one when its name is free."""
        if not self.is_noted_as_set_aside(key):
            self._mark(key).touch()

    def is_noted_as_set_aside(self, key: str) -> bool:
        return self._mark(key).exists()
