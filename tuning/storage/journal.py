"""Optuna's journal file, made to survive a writer that is killed or runs out of disk."""

import contextlib
import fcntl
import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from optuna.storages.journal import JournalFileBackend

# Optuna holds its lock for one write. A link that outlasts this was left by a dead process.
_OTHER_WRITER_SECONDS = 0.5
_CHUNK = 65536


class Journal(JournalFileBackend):
    def __init__(self, path: Path) -> None:
        self._path = path.resolve()
        super().__init__(str(self._path))

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        lines = memoryview("".join(json.dumps(log, separators=(",", ":")) + "\n" for log in logs).encode())
        with self._path.open("r+b", buffering=0) as file:
            fcntl.flock(file, fcntl.LOCK_EX)  # the kernel releases this one when its holder dies
            with self._optuna_lock():
                end = _end_of_last_line(file.fileno())
                try:
                    file.truncate(end)
                    file.seek(end)
                    while lines:
                        lines = lines[file.write(lines) :]
                    os.fsync(file.fileno())
                except OSError:
                    if lines:
                        file.truncate(end)
                    raise

    @contextlib.contextmanager
    def _optuna_lock(self) -> Iterator[None]:
        """Keeps out writers that use Optuna's own backend, such as a plain optuna-dashboard."""
        link = self._path.with_name(self._path.name + ".lock")
        deadline = time.monotonic() + _OTHER_WRITER_SECONDS
        while True:
            try:
                link.symlink_to(self._path)
                break
            except FileExistsError:
                if time.monotonic() > deadline:
                    link.unlink(missing_ok=True)
                time.sleep(0.005)
        try:
            yield
        finally:
            link.unlink(missing_ok=True)


def _end_of_last_line(descriptor: int) -> int:
    """What follows the last line end is a torn record."""
    end = os.fstat(descriptor).st_size
    while end:
        start = max(0, end - _CHUNK)
        if (found := os.pread(descriptor, end - start, start).rfind(b"\n")) >= 0:
            return start + found + 1
        end = start
    return 0
