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
from pathlib import Path
from typing import Any

from optuna.storages.journal import JournalFileBackend

_log = logging.getLogger(__name__)
_STALE_SECONDS = 30.0  # Optuna's own limit for a lock
_NOTICE_SECONDS = 3.0
_SYNC_SECONDS = 1.0  # what a power cut can lose; a killed process loses nothing
_CHUNK = 65536
_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL, errno.EPERM)


@contextlib.contextmanager
def needing(feature: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        advice = "choose a --dir on another file system, or PostgreSQL with --storage"
        raise OSError(error.errno, f"its file system does not support {feature}; {advice}") from None


class Journal(JournalFileBackend):
    """Appends whole lines under a lock, and repairs a torn last line."""

    def __init__(self, path: Path) -> None:
        self._path = path.resolve()
        self._synced_at = 0.0
        super().__init__(str(self._path))

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        lines = memoryview("".join(json.dumps(log, separators=(",", ":")) + "\n" for log in logs).encode())
        with self._path.open("r+b", buffering=0) as file:
            with needing("flock"):
                fcntl.flock(file, fcntl.LOCK_EX)  # the kernel releases this one when its holder dies
            with self._optuna_lock():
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

    def sync(self) -> None:
        with self._path.open("rb") as file:
            os.fsync(file.fileno())
        self._synced_at = time.monotonic()

    @contextlib.contextmanager
    def _optuna_lock(self) -> Iterator[None]:
        """Keeps out writers that use Optuna's own backend, such as a plain optuna-dashboard."""
        link, ours = f"{self._path}.lock", f"./{self._path.name}"  # Optuna's links are spelled otherwise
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
        with tempfile.TemporaryFile(dir=self._path.parent) as probe:  # by the file server's clock, not by ours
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
