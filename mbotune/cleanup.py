"""Keeping a storage in order: every log shown in Optuna, and nothing left of deleted studies."""

import contextlib
import logging
import os
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import psutil

from mbotune import FORMAT_VERSION, repository
from mbotune.base.errors import InputError, RunError
from mbotune.tuning.storage import snapshots
from mbotune.tuning.storage.backend import Backend, Claimed, Folder
from mbotune.tuning.storage.log_stores import belongs_to, owner
from mbotune.tuning.storage.optuna_encoding import FINISHED, LISTING, LOG_SIZE, PHASE
from mbotune.tuning.storage.snapshots import FORMAT, VIEW_OF, Snapshot

_log = logging.getLogger(__name__)
# Dead bytes that are left alone unless a study was deleted. Less saves little, and more often disturbs a program
# that follows the journal through Optuna.
_LEAST_DEAD = 2**20
_NEARLY_ALL = 0.9  # of a journal; if so much is dead, it goes however small it is
_FOREIGN_PAUSE = timedelta(days=1)  # after which another program's study is taken to have stopped


def _show_all(backend: Backend, upgrading: bool) -> None:
    """Writes the Optuna studies that are missing or out of date: after a damaged journal, a kill or a Rename.

    With `upgrading`, that includes the studies of earlier formats that the dashboard would show badly, or destroy.
    """
    if isinstance(backend, Folder) and backend.journal.damaged_line:
        with backend.writing():  # which repairs it
            pass
    everything = snapshots.read_all(backend)
    for name in repository.study_names(backend):
        shown = everything.get(name, Snapshot())
        if not upgrading and shown.log is None and (shown.is_whole or repository.FORMAT_1_HEADER in shown.system_attrs):
            continue
        try:
            if not _is_current(backend, name, shown):
                with backend.claim(name, patient=False):
                    repository.put(backend, repository.read(backend, name))
        except InputError as error:
            if repository.FORMAT_1_HEADER in shown.system_attrs:
                _log.warning("do not rename study '%s' in the dashboard, as it was not upgraded: %s", name, error)


def _is_current(backend: Backend, name: str, shown: Snapshot) -> bool:
    if not shown.is_whole or any(belongs_to(key, name) for key in backend.lost_logs()):
        return False
    if shown.user_attrs.get(PHASE) != FINISHED:
        return not repository.listing(backend, name).summary["finished"]
    if shown.user_attrs[FORMAT] < FORMAT_VERSION or shown.log is None:
        return LISTING in shown.system_attrs or "mbotune:figures" in shown.system_attrs
    with backend.reporting_faults():
        return belongs_to(shown.log, name) and shown.system_attrs.get(LOG_SIZE) == backend.logs.size(shown.log)


def _remove_remains(backend: Backend) -> None:
    """Removes what is left of studies that were deleted or renamed through Optuna: their logs and their groups."""
    with backend.reporting_faults():
        keys = set(backend.logs.keys()) - set(backend.lost_logs())
    everything, names = snapshots.read_all(backend), set(repository.study_names(backend))
    for key in keys - {shown.log for shown in everything.values()}:
        name = repository.name_in_log(backend, key)
        with contextlib.suppress(Claimed), backend.claim(name, patient=False):
            if all(owner(lost) != owner(key) for lost in backend.lost_logs()):
                repository.remove_unnamed_logs(backend, name)
    for name, shown in everything.items():
        parent = shown.user_attrs.get(VIEW_OF)
        if parent is not None and (parent not in names or not name.startswith(f"{parent} [")):
            snapshots.delete(backend, name)


def tidy(backend: Backend, upgrading: bool = False) -> None:
    """Does what is due after any command that has written; see `_show_all`. The caller must hold no claim."""
    _show_all(backend, upgrading)
    _remove_remains(backend)


def compact(backend: Backend, deleted: bool = False) -> None:
    """Writes the journal anew if a study was just `deleted`, or most of it is dead. Says why if that must be put off.

    Only the command line calls this: a program of the user's may hold the journal open through Optuna, which cannot
    follow a journal that has become shorter.
    """
    if not isinstance(backend, Folder) or not backend.journal.path.exists():
        return
    try:
        dead, size = backend.journal.dead_bytes(), backend.journal.path.stat().st_size
        if not dead or not (deleted or dead > min(max(size / 2, _LEAST_DEAD), _NEARLY_ALL * size)):
            return
        with backend.writing():
            if (obstacle := next(_other_users(backend), None)) is None:
                backend.journal.write_anew()
    except (OSError, InputError, RunError) as error:
        obstacle = f"it cannot be written anew ({getattr(error, 'strerror', None) or error})"
    if obstacle:
        _log.warning("the room of deleted and rewritten studies stays in %s for now, as %s", backend, obstacle)


def _other_users(backend: Folder) -> Iterator[str]:
    """Yields who else may have the journal open. Optuna holds no lock or descriptor between its reads."""
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):  # it has ended, or is another user's
            named = [Path(process.cwd(), word.removeprefix("--storage=")) for word in process.cmdline()[1:] if word]
            if any(os.path.isfile(each) and each.samefile(backend.journal.path) for each in named):  # noqa: PTH113
                yield f"process {process.pid} has it open"
    since = datetime.now() - _FOREIGN_PAUSE
    for name, shown in snapshots.read_all(backend).items():
        if not (shown.log or VIEW_OF in shown.user_attrs or shown.user_attrs.get(PHASE) == FINISHED):
            trials = (snapshots.read(backend, name) or shown).trials
            if any((trial.datetime_start or since) > since for trial in trials):
                yield f"another program may be running its study '{name}'"
