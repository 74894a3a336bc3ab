"""The keys of logs, and logs as the files of a results folder."""

import os
import secrets
import time
from collections.abc import Iterator
from pathlib import Path

from mbotune.base.files import file_name, write_atomically

_SYNC_SECONDS = 1.0  # what a power cut can lose; a killed process loses nothing


def new_key(study: str) -> str:
    """Returns a key for a new log of the study of this name."""
    return f"{file_name(study)}.{secrets.token_hex(6)}"


def owner(key: str) -> str:
    """Returns the `file_name` of the study whose driver alone may write this log."""
    return key.rpartition(".")[0]


def belongs_to(key: str, study: str) -> bool:
    """Returns whether this study's driver is the one that may write a log."""
    return owner(key) == file_name(study)


class FolderLogs:
    """The logs in a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._synced_at = folder, 0.0

    def _path(self, key: str) -> Path:
        return self._folder / f"{Path(key).name}.log"

    def keys(self) -> list[str]:
        return [path.stem for path in self._folder.glob("*.log")]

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
        write_atomically(self._path(key), data)

    def append(self, key: str, start: int, data: bytes) -> None:
        """Adds lines to a log that must be `start` bytes long. A kill may leave a last line without its end."""
        if not start:
            self._folder.mkdir(exist_ok=True)
        with self._path(key).open("ab") as file:
            if file.tell() != start:
                raise OSError(f"another program has changed {self._path(key)}")
            file.write(data)
            if time.monotonic() - self._synced_at > _SYNC_SECONDS:
                file.flush()
                os.fsync(file.fileno())
                self._synced_at = time.monotonic()

    def remove(self, key: str) -> None:
        self._path(key).unlink(missing_ok=True)
