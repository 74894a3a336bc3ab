"""Reading the studies of a storage, in whichever format they were written, and keeping them in today's."""

import logging
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from mbotune import FORMAT_VERSION
from mbotune.base import checks
from mbotune.base.errors import InputError, RunError, suggestion
from mbotune.migrations import old_views
from mbotune.migrations.logs import history_in
from mbotune.studies.analysis.listing import Listing, listing_of
from mbotune.tuning.records.encoding import RUN_KINDS
from mbotune.tuning.records.history import History, check_format
from mbotune.tuning.records.log import StudyLog
from mbotune.tuning.storage import snapshots
from mbotune.tuning.storage.backend import Backend, Folder
from mbotune.tuning.storage.catalogue import Catalogue, Entry, entry_of, name_in_log
from mbotune.tuning.storage.log_stores import belongs_to, new_key
from mbotune.tuning.storage.optuna_encoding import (
    LISTING,
    LOG_SIZE,
    PACKED_LOG,
    STOPPED,
    holds_study,
    is_vacant,
    parent_of,
    point_at,
)
from mbotune.tuning.storage.snapshots import FORMAT, Snapshot

_log = logging.getLogger(__name__)
_T = TypeVar("_T")


def backend_of(folder: str | Path, storage: str | None = None, *, create: bool = False) -> Backend:
    """Returns the storage that a user's `dir` and `storage` stand for. With `create`, it need not exist yet."""
    if storage is None:
        return Folder(checks.path("dir", folder), create)
    from mbotune.tuning.storage.database import Database

    return Database(checks.path("dir", folder), checks.text("storage", storage), create)


def study_names(backend: Backend) -> list[str]:
    """Returns the names of mbotune's studies; a storage may hold others."""
    return list(Catalogue(backend).studies)


def of_each_study(backend: Backend, opened: Callable[[Entry], _T]) -> list[_T]:
    """Returns what `opened` gives for each study. One that it refuses gets a notice, as does a log set aside."""
    catalogue, found = Catalogue(backend), []
    for entry in catalogue.studies.values():
        try:
            found.append(opened(entry))
        except InputError as error:
            _log.warning("%s", error)
    for key in catalogue.set_aside:
        _log.warning("%s", about_set_aside(backend, catalogue, key))
    return found


def about_set_aside(backend: Backend, catalogue: Catalogue, key: str) -> str:
    """Returns why a log is set aside, and how to get at it."""
    name, word = name_in_log(backend, key), shlex.quote(key)
    if name is None:
        return f"the log {word} cannot be read. `mbotune delete {word}` removes it"
    cause = f"study '{name}' has a second log, {word}, which is set aside"
    if name not in catalogue.studies:
        cause = f"the log {word} of a study '{name}' is set aside"
    return f"{cause}. `mbotune rename {word} NAME` makes a study of it, and `mbotune delete {word}` frees its room"


def listing(backend: Backend, entry: Entry) -> Listing:
    """Returns what `mbotune list` shows of a study. It reads runs only if its verdict or leaders are not stored."""
    view = snapshots.read_or_spare(backend, entry.view_name, with_trials=False) or Snapshot()
    if entry.own_key is None or view.user_attrs.get(FORMAT) != FORMAT_VERSION:
        return listing_of(history_of(backend, entry))
    with backend.reporting_faults():
        if is_up_to_date(backend, entry, view) and (stored := view.system_attrs.get(LISTING)):
            return Listing(stored[0] | {"study": entry.name}, *stored[1:])
        log = StudyLog.read(backend.logs.read(entry.own_key), without=RUN_KINDS)
    history = history_in(log, entry.name) if log.format == FORMAT_VERSION else None  # a migration needs the runs
    if history is None or history.outcome or history.log.damaged_line or not history.leaders:
        history = history_of(backend, entry)
    return listing_of(history)


def is_up_to_date(backend: Backend, entry: Entry, view: Snapshot) -> bool:
    """Returns whether a view shows the verdict that the study's own log ends with."""
    if entry.own_key is None or view.log != entry.own_key or view.user_attrs[FORMAT] != FORMAT_VERSION:
        return False
    with backend.reporting_faults():
        return view.system_attrs.get(LOG_SIZE) == backend.logs.size(entry.own_key)


def find(backend: Backend, name: str) -> History | None:
    """Returns the stored study of that name, or None if the name is free."""
    if entry := entry_of(backend, name):
        return history_of(backend, entry)
    view = snapshots.read(backend, name)
    if view and (parent := parent_of(name, view)) in study_names(backend):
        raise InputError(f"'{name}' only shows a group of study '{parent}', and is renamed and deleted with that")
    if not is_vacant(name, view):
        raise InputError(f"{backend} has another kind of study called '{name}'; choose another name")
    return None


def read(backend: Backend, name: str) -> History:
    """Returns the stored study of that name. Raises InputError if there is none."""
    if (history := find(backend, checks.text("name", name))) is None:
        raise no_such_study(backend, name)
    return history


def require_study(backend: Backend, name: str) -> None:
    """Raises InputError, with the cause, unless a study of this name can be read."""
    read(backend, name)


def no_such_study(backend: Backend, name: str) -> InputError:
    catalogue = Catalogue(backend)
    hint = suggestion(name, catalogue.studies)
    for key in catalogue.set_aside:
        if key == name or belongs_to(key, name):
            hint = f" But {about_set_aside(backend, catalogue, key)}"
    return InputError(f"there is no study '{name}' in {backend}.{hint}")


def history_of(backend: Backend, entry: Entry) -> History:
    """Returns a study of the catalogue in today's format. Its log has a key only if it is the study's own."""
    view = snapshots.read_or_spare(backend, entry.view_name, with_trials=False) or Snapshot()
    check_format(entry.name, view.user_attrs.get(FORMAT, 0))
    if entry.key or view.log:
        return _from_log(backend, entry, view)
    from mbotune.migrations import in_optuna

    return in_optuna.read(backend, entry.name)


def _from_log(backend: Backend, entry: Entry, view: Snapshot) -> History:
    """Tries the study's own log, then its packed log, and then the log of the study that it is a copy of."""
    with backend.reporting_faults():
        own = StudyLog.read(backend.logs.read(entry.own_key) if entry.own_key else ())
        if history := history_in(own, entry.name):
            history.log.key = entry.own_key
        if history is None or own.damaged_line or len(own.data) < view.system_attrs.get(LOG_SIZE, 0):
            history = _from_packed_log(backend, entry) or history
        if history is None and entry.key:
            history = history_in(StudyLog.read(backend.logs.read(entry.key)), entry.name)
    if history is None:
        raise InputError(
            f"the log of study '{entry.name}' is missing, or damaged from its start. Only a finished study can be "
            "copied without its log; `mbotune delete` frees the name"
        )
    if history.log.damaged_line:
        _log.warning("%s; this is the study as it was before that line", _damage(history))
    return history


def _from_packed_log(backend: Backend, entry: Entry) -> History | None:
    view = snapshots.read_or_spare(backend, entry.view_name) or Snapshot()
    packed = view.trials[0].system_attrs.get(PACKED_LOG) if view.trials else None
    return history_in(StudyLog.unpacked(packed), entry.name) if packed else None


def _damage(history: History) -> str:
    return f"the log of study '{history.name}' is damaged at line {history.log.damaged_line}"


def check_undamaged(history: History) -> None:
    if history.log.damaged_line:
        raise InputError(f"{_damage(history)}; `mbotune run` goes on from what lies before it")


def store_log(backend: Backend, history: History) -> None:
    """Gives a study that was read a whole log of its own, which its view names. It needs the study's claim.

    A damaged log is set aside. The study then gets all that lies before the damage, and RunError says so.
    """
    log = history.log
    if history.log.damaged_line and log.key:
        damage, damaged_key = _damage(history), log.key
        history.log.damaged_line = log.key = None
        store_and_show(backend, history)
        raise RunError(
            f"{damage}. All that lies before it is kept, and the same command goes on from there. The log as it was "
            f"is set aside as {damaged_key}"
        )
    if log.key is None:
        history.record_name(history.name)
    with backend.reporting_faults():
        log.key = log.key or _key_of_equal_log(backend, history) or new_key(history.name)
        if log.has_unstored or backend.logs.size(log.key) != len(log.data):
            backend.logs.write(log.key, bytes(log.data))
    log.stored = len(log.data)
    _upgrade_view(backend, history)
    point_at(backend, history.name, log.key)


def _upgrade_view(backend: Backend, history: History) -> None:
    from mbotune.studies.dashboard.stored_view import show_unfinished

    view = snapshots.read_or_spare(backend, history.name, with_trials=False)
    if view and holds_study(view) and view.user_attrs.get(FORMAT) != FORMAT_VERSION:
        with backend.writing():
            old = snapshots.read_or_spare(backend, history.name) or view
            show_unfinished(backend, history, STOPPED, old_views.upgraded_view(old))


def _key_of_equal_log(backend: Backend, history: History) -> str | None:
    """Finds the log that a command wrote for this study just before it was killed."""
    for key in backend.logs.keys():  # noqa: SIM118
        if belongs_to(key, history.name) and b"".join(backend.logs.read(key)) == history.log.data:
            return key
    return None


def store_and_show(backend: Backend, history: History, phase: str = STOPPED) -> None:
    """Stores a study that no driver is running, and shows it in Optuna. The caller must hold the study's claim."""
    from mbotune.studies.analysis.results import evaluation_of, verdict_of
    from mbotune.studies.dashboard.stored_view import show_finished, show_unfinished

    check_undamaged(history)
    store_log(backend, history)
    if history.finished:
        show_finished(backend, evaluation_of(history) if history.header.is_evaluation else verdict_of(history))
    else:
        show_unfinished(backend, history, phase)
