"""Locks that hold between the nodes of a cluster, where `flock` may exclude only the same node, or be missing."""

import contextlib
import errno
import logging
import os
import time
from collections.abc import Iterator
from pathlib import Path

from filelock import SoftFileLease, Timeout

_log = logging.getLogger(__name__)
LEASE_SECONDS = 30.0  # until a silent holder on another node is taken to be dead; also Optuna's own limit
_RENEWAL_SECONDS = 1.0
_SILENT_SECONDS = 8.0  # after which a holder is shown as gone, though nobody may take its lease yet
_NOTICE_SECONDS = 3.0
_POLL_SECONDS = 0.005


def lease(path: Path) -> SoftFileLease:
    """Returns a lock that its holder keeps renewing. That of a dead process on this node is free at once."""
    return SoftFileLease(
        path, lease_duration=LEASE_SECONDS, heartbeat_interval=_RENEWAL_SECONDS, poll_interval=_POLL_SECONDS
    )


def take_unless_renewed(lock: SoftFileLease, patient: bool) -> bool:
    """Takes a lease and returns True, unless its holder lives. If `patient`, it outwaits a holder that is silent."""
    began, renewals = time.monotonic(), set[int]()
    while True:
        with contextlib.suppress(Timeout):
            lock.acquire(timeout=10 * _POLL_SECONDS)
            return True
        # Opened, as NFS may answer a mere stat from its cache.
        with contextlib.suppress(FileNotFoundError), Path(lock.lock_file).open("rb") as file:
            renewals.add(os.fstat(file.fileno()).st_mtime_ns)
        if len(renewals) > 1 or not patient:
            return False
        began = _tell_of_waiting(lock.lock_file, began)


def is_renewed(path: Path) -> bool:
    """Returns whether the holder of a lease has just renewed it, by this computer's clock."""
    try:
        with path.open("rb") as file:
            return time.time() - os.fstat(file.fileno()).st_mtime < _SILENT_SECONDS
    except FileNotFoundError:
        return False


@contextlib.contextmanager
def optuna_lock(journal: Path) -> Iterator[None]:
    """Keeps out writers that use Optuna's own backend. The caller must have kept out every other mbotune."""
    link, ours = f"{journal}.lock", f"././{journal.name}"  # no other program spells its link so
    began = unchanged_since = time.monotonic()
    seen = None
    while not _linked(link, ours):
        with contextlib.suppress(FileNotFoundError):
            if (made_at := os.lstat(link).st_mtime_ns) != seen:
                seen, unchanged_since = made_at, time.monotonic()
            left_by_us = Path(link).is_symlink() and os.readlink(link) == ours  # noqa: PTH115
            if left_by_us or time.monotonic() - unchanged_since > LEASE_SECONDS:
                Path(link).unlink()
        began = _tell_of_waiting(link, began)
        time.sleep(_POLL_SECONDS)
    try:
        yield
    finally:
        Path(link).unlink(missing_ok=True)


def _linked(link: str, target: str) -> bool:
    """Makes the link, and returns False if there is one. Where links cannot be made, Optuna cannot write either."""
    try:
        os.symlink(target, link)  # noqa: PTH211 (pathlib would drop the dots)
    except OSError as error:
        if error.errno not in (errno.EEXIST, errno.ENOSYS, errno.EOPNOTSUPP, errno.EPERM):
            raise
        return error.errno != errno.EEXIST
    return True


def _tell_of_waiting(lock: str, began: float) -> float:
    """Gives a notice once the wait is long. Returns the time to pass next, so that it is given once."""
    if time.monotonic() - began < _NOTICE_SECONDS:
        return began
    _log.warning("the holder of %s is silent; it is taken to be dead after %.0f s", lock, LEASE_SECONDS)
    return float("inf")
