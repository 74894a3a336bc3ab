"""Keeping a storage in order: following what users did through Optuna, showing every study, and freeing dead room."""

import contextlib
import logging
import os
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import psutil

from mbotune import FORMAT_VERSION
from mbotune.api.storing import renaming, repository
from mbotune.base.errors import InputError, RunError
from mbotune.tuning.definition.study_name import SPARE
from mbotune.tuning.storage import snapshots
from mbotune.tuning.storage.backend import Backend, Claimed, Folder
from mbotune.tuning.storage.catalogue import Catalogue, Entry, entry_of
from mbotune.tuning.storage.optuna_encoding import FINISHED, PHASE, has_remarks, holds_study, parent_of
from mbotune.tuning.storage.snapshots import FORMAT, VIEW_OF, Snapshot

_log = logging.getLogger(__name__)
# Dead bytes that are left alone unless a study was deleted. Less saves little, and more often disturbs a program
# that follows the journal through Optuna.
_LEAST_DEAD = 2**20
_NEARLY_ALL = 0.9  # of a journal; if so much is dead, it goes however small it is
_FOREIGN_PAUSE = timedelta(days=1)  # after which another program's study is taken to have stopped


def tidy(backend: Backend, upgrading: bool = False) -> None:
    """Brings every view up to date with its log, as after a kill or a lost journal. The caller must hold no claim.

    The studies of earlier formats are left as they are, unless it is `upgrading`.
    """
    catalogue = settle_names(backend)
    for entry in catalogue.studies.values():
        view = catalogue.views.get(entry.view_name, Snapshot())
        try:
            if _is_old(view):
                is_due = upgrading
            else:
                is_due = _is_outdated(backend, entry, view) or _has_spare(catalogue, entry.name)
            if is_due:
                _show(backend, entry.name)
        except InputError as error:
            if upgrading and _is_old(view):
                _log.warning("do not rename study '%s' in the dashboard, as it was not upgraded: %s", entry.name, error)


def settle_names(backend: Backend) -> Catalogue:
    """Gives each study that was renamed or copied its own log, and notes which logs are set aside.

    It comes before any command takes or frees a name. The caller must hold no claim.
    """
    if isinstance(backend, Folder) and backend.exists and backend.journal.needs_mending:
        with backend.writing():  # which repairs it
            pass
    catalogue = Catalogue(backend)
    unsettled = [entry for entry in catalogue.studies.values() if _is_unsettled(catalogue, entry)]
    for entry in unsettled:
        with contextlib.suppress(InputError):  # whoever opens that study is told
            _show(backend, entry.name)
    if unsettled:
        catalogue = Catalogue(backend)
    for key in catalogue.newly_set_aside:
        _log.warning("%s", repository.about_set_aside(backend, catalogue, key))
    note_set_aside(backend, catalogue)
    _remove_orphaned_groups(backend, catalogue)
    return catalogue


def note_set_aside(backend: Backend, catalogue: Catalogue) -> None:
    with backend.reporting_faults():
        for key in catalogue.set_aside:
            backend.logs.note_set_aside(key)


def _is_unsettled(catalogue: Catalogue, entry: Entry) -> bool:
    """Returns whether a study has no log of its own yet, or no view that names it. Formats 1 to 3 need neither."""
    view = catalogue.views.get(entry.name)
    if view is None:
        return True
    return view.log != entry.own_key


def _show(backend: Backend, name: str) -> None:
    with backend.claim(name, patient=False):
        if history := renaming.settle_and_read(backend, name):
            repository.store_and_show(backend, history)


def _is_old(view: Snapshot) -> bool:
    return holds_study(view) and view.user_attrs.get(FORMAT, 1) < FORMAT_VERSION


def _is_outdated(backend: Backend, entry: Entry, view: Snapshot) -> bool:
    if not view.is_whole:
        return True
    if view.user_attrs.get(PHASE) == FINISHED:
        return not repository.is_up_to_date(backend, entry, view)
    return bool(repository.listing(backend, entry).summary["finished"])


def _has_spare(catalogue: Catalogue, study: str) -> bool:
    """Returns whether a crash came while one of a study's views was written anew."""
    spares = {name: view for name, view in catalogue.views.items() if view.is_spare}
    return study + SPARE in spares or any(parent_of(name, view) == study for name, view in spares.items())


def _remove_orphaned_groups(backend: Backend, catalogue: Catalogue) -> None:
    """Removes the views of groups whose study has gone from Optuna, except those that a user has written into."""
    for name, view in catalogue.views.items():
        parent = parent_of(name, view)
        if parent is None or parent in catalogue.studies or parent in catalogue.views:
            continue
        with contextlib.suppress(Claimed), backend.claim(parent, patient=False):
            if entry_of(backend, parent) is None and not has_remarks(snapshots.read(backend, name) or view):
                snapshots.delete(backend, name)


def compact(backend: Backend, deleted: bool = False) -> None:
    """Writes the journal anew if a study was just `deleted`, or most of it is dead. Says why if that must be put off.

    Only the command line calls this: a program of the user's may hold the journal open through Optuna, which cannot
    follow a journal that has become shorter.
    """
    if not isinstance(backend, Folder) or not backend.journal.path.exists():
        return
    try:
        dead, size = backend.journal.dead_bytes(), backend.journal.path.stat().st_size
        is_mostly_dead = dead > max(size / 2, _LEAST_DEAD)
        is_nearly_all_dead = dead > _NEARLY_ALL * size
        if not dead or not (deleted or is_mostly_dead or is_nearly_all_dead):
            return
        with backend.writing():
            if (obstacle := next(_other_users(backend), None)) is None:
                note_set_aside(backend, Catalogue(backend))  # the journal is about to forget that it showed them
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
