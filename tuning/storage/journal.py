"""Optuna's journal file, made to survive a writer that is killed or runs out of disk."""

import contextlib
import errno
import fcntl
import json
import logging
import os
import tempfile
import time
from collections.abc import Iterator
from io import FileIO
from pathlib import Path
from typing import Any, NotRequired

from optuna.storages.journal import BaseJournalBackend
from pydantic import TypeAdapter
from typing_extensions import TypedDict

from mbotune.base.errors import InputError

_log = logging.getLogger(__name__)
_STALE_SECONDS = 30.0  # Optuna's own limit for a lock
_NOTICE_SECONDS = 3.0
_SYNC_SECONDS = 1.0  # what a power cut can lose; a killed process loses nothing
_CHUNK = 65536
_HEAD = 128  # bytes of the first line that tell journals apart, as they hold its writer's random id
_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL, errno.EPERM)


class Replaced(Exception):
    """The journal has been written anew since it was last read."""


class _Address(TypedDict):
    op_code: int
    study_id: NotRequired[int]
    trial_id: NotRequired[int]


_ADDRESS = TypeAdapter(_Address).validator


def _address(line: bytes) -> dict[str, Any]:
    """Returns a record's operation and what it applies to. The rest is checked to be JSON, but is not decoded."""
    try:
        address: dict[str, Any] = _ADDRESS.validate_json(line)
    except ValueError:  # pydantic refuses some JSON that Python writes, such as a file name that is not UTF-8
        address = _ADDRESS.validate_python(json.loads(line))
    return address


def as_line(record: dict[str, Any]) -> bytes:
    """Returns a record as the journal holds it."""
    return json.dumps(record, separators=(",", ":")).encode() + b"\n"


@contextlib.contextmanager
def needing(feature: str) -> Iterator[None]:
    """Names the `feature` in the error of a file system that lacks it."""
    try:
        yield
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        advice = "choose a --dir on another file system, or PostgreSQL with --storage"
        raise OSError(error.errno, f"its file system does not support {feature}; {advice}") from None


class Journal(BaseJournalBackend):
    """Reads on from where it stopped. It appends whole lines under a lock, and repairs a torn last line."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self._synced_at = 0.0
        self._head, self._lines, self._offset = b"", 0, 0  # of what has been read
        if not self.path.exists():
            self.path.touch()

    def read_logs(self, log_number_from: int) -> Iterator[dict[str, Any]]:
        """Yields the records from this number on, as their "op_code", their "study_id" or "trial_id", and their "line".

        Raises Replaced if the earlier ones are no longer the file's, and InputError if one is damaged.
        """
        with self.path.open("rb") as file:
            if log_number_from != self._lines:
                self._head, self._lines, self._offset = b"", 0, 0
            elif os.pread(file.fileno(), len(self._head), 0) != self._head:
                raise Replaced
            file.seek(self._offset)
            for line in file:
                if not line.endswith(b"\n"):
                    return  # it is being written, or torn
                try:
                    record = _address(line)
                except ValueError:
                    if file.readline():
                        raise self.damaged(f"line {self._lines + 1} is no record") from None
                    return
                self._head, record["line"] = self._head or line[:_HEAD], line
                self._lines, self._offset = self._lines + 1, self._offset + len(line)
                if self._lines > log_number_from:
                    yield record

    def damaged(self, cause: str) -> InputError:
        """Returns the error that tells of a damaged journal."""
        return InputError(f"{self.path} is damaged before its last line, or is no journal: {cause}")

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        lines = memoryview(b"".join(map(as_line, logs)))
        with self.locked() as file:
            end = _end_of_last_line(file.fileno())
            try:
                if file.seek(0, os.SEEK_END) != end:
                    file.truncate(end)
                    file.seek(end)
                while lines:
                    lines = lines[file.write(lines) :]
            except OSError:
                file.truncate(end)
                raise
            os.close(os.dup(file.fileno()))  # a close makes NFS send the lines, before the next writer comes
        if time.monotonic() - self._synced_at > _SYNC_SECONDS:
            self.sync()

    @contextlib.contextmanager
    def locked(self) -> Iterator[FileIO]:
        """Keeps all other writers out, and gives the open file."""
        with self.path.open("r+b", buffering=0) as file:
            with needing("flock"):
                fcntl.flock(file, fcntl.LOCK_EX)  # the kernel releases this one when its holder dies
            with self._optuna_lock():
                yield file

    def sync(self) -> None:
        with self.path.open("rb") as file:
            os.fsync(file.fileno())
        self._synced_at = time.monotonic()

    @contextlib.contextmanager
    def _optuna_lock(self) -> Iterator[None]:
        """Keeps out writers that use Optuna's own backend, such as a plain optuna-dashboard."""
        link, ours = f"{self.path}.lock", f"./{self.path.name}"  # Optuna's links are spelled otherwise
        began, told = time.monotonic(), False
        while True:
            with needing("symbolic links"), contextlib.suppress(FileExistsError):
                os.symlink(ours, link)  # noqa: PTH211 (pathlib would drop the dot)
                break
            with contextlib.suppress(FileNotFoundError):
                if self._is_stale(link, ours):
                    Path(link).unlink()
            if not told and (told := time.monotonic() - began > _NOTICE_SECONDS):
                _log.warning("another writer holds %s; it is taken to be dead after %.0f s", link, _STALE_SECONDS)
            time.sleep(0.005)
        try:
            yield
        finally:
            Path(link).unlink(missing_ok=True)

    def _is_stale(self, link: str, ours: str) -> bool:
        # We hold the flock, so no living mbotune holds the link.
        if Path(link).is_symlink() and os.readlink(link) == ours:  # noqa: PTH115
            return True
        with tempfile.TemporaryFile(dir=self.path.parent) as probe:  # by the file server's clock, not by ours
            return os.fstat(probe.fileno()).st_mtime - os.lstat(link).st_mtime > _STALE_SECONDS


def _end_of_last_line(descriptor: int) -> int:
    """What follows the last line end is a torn record."""
    end, size = os.fstat(descriptor).st_size, 1
    while end:
        start = max(0, end - size)
        if (found := os.pread(descriptor, end - start, start).rfind(b"\n")) >= 0:
            return start + found + 1
        end, size = start, _CHUNK
    return 0
