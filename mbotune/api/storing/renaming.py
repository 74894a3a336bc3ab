"""Giving a study another name, in steps after each of which a kill loses nothing.

The log moves first, in one step, and from then on the study has its new name. Its views follow, with their notes.
Whichever command next writes to the storage completes that.
"""

from mbotune.api.storing import repository
from mbotune.base.errors import InputError
from mbotune.migrations.logs import history_in
from mbotune.tuning.records.history import History
from mbotune.tuning.records.log import StudyLog
from mbotune.tuning.storage import snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.catalogue import Catalogue, Entry, entry_of, name_in_log
from mbotune.tuning.storage.log_stores import belongs_to, new_key, renamed_key
from mbotune.tuning.storage.optuna_encoding import groups_shown, is_vacant, optuna_name
from mbotune.tuning.storage.snapshots import VIEW_OF


def rename(backend: Backend, name: str, new_name: str) -> None:
    """Renames a study, or makes one of the log that is set aside under the key `name`. It needs both names' claims."""
    catalogue = Catalogue(backend)
    if name in catalogue.studies:
        _check_free(backend, catalogue, name, new_name)
        history = repository.history_of(backend, finish_rename(backend, catalogue.studies[name]))
        repository.check_undamaged(history)
        repository.store_log(backend, history)
        assert history.log.key is not None
        _move_log(backend, history.log.key, history, new_name)
    elif name in catalogue.set_aside:
        _check_free(backend, catalogue, name, new_name)
        _bring_back(backend, name, new_name)
    elif not _was_renamed(backend, catalogue.studies.get(new_name), name):
        repository.require_study(backend, name)
    renamed = settle_and_read(backend, new_name)
    assert renamed is not None
    repository.store_and_show(backend, renamed)


def _check_free(backend: Backend, catalogue: Catalogue, name: str, new_name: str) -> None:
    for group in (None, *groups_shown(catalogue.views, name)):
        wanted = optuna_name(new_name, group)
        if wanted in catalogue.studies or wanted in catalogue.views:
            raise InputError(f"{backend} has a study '{wanted}' already")


def _was_renamed(backend: Backend, entry: Entry | None, former_name: str) -> bool:
    """Returns whether a study has its name from a rename, which may have been killed before its end."""
    if entry is None or entry.key is None:
        return False
    with backend.reporting_faults():
        other_names = [name for name in StudyLog.read(backend.logs.read(entry.key)).names() if name != entry.name]
    return other_names[-1:] == [former_name]


def _replayed(backend: Backend, key: str) -> History:
    with backend.reporting_faults():
        history = history_in(StudyLog.read(backend.logs.read(key)))
    if history is None:
        raise InputError(f"the log {key} cannot be read")
    return history


def _move_log(backend: Backend, key: str, history: History, name: str) -> None:
    """Gives the log with this key, which holds `history`, to the study of this name."""
    history.record_name(name)
    with backend.reporting_faults():
        moved_key = renamed_key(key, name)
        if backend.logs.size(moved_key):
            raise InputError(f"the log {moved_key} is set aside, and is in the way; rename or delete that first")
        backend.logs.write(key, bytes(history.log.data))
        backend.logs.move(key, moved_key)


def _bring_back(backend: Backend, key: str, name: str) -> None:
    """Under a new key, a log is one that Optuna has yet to show. A damaged one stays, and lends what it has whole."""
    history = _replayed(backend, key)
    history.record_name(key)  # the name that it went by, by which the same command is known if it is given again
    history.record_name(name)
    with backend.reporting_faults():
        if history.log.damaged_line:
            backend.logs.write(new_key(name), bytes(history.log.data))
        else:
            backend.logs.write(key, bytes(history.log.data))
            backend.logs.move(key, new_key(name))


def settle_and_read(backend: Backend, name: str) -> History | None:
    """Returns the stored study of that name for a command that holds its claim, or None if the name is free."""
    if entry := entry_of(backend, name):
        return repository.history_of(backend, finish_rename(backend, entry))
    return repository.find(backend, name)


def finish_rename(backend: Backend, entry: Entry) -> Entry:
    """Completes a rename that was killed, or one that was made through Optuna. It needs the study's claim."""
    if entry.view_name != entry.name:
        _move_groups(backend, entry.view_name, entry.name)
        snapshots.move(backend, entry.view_name, entry.name)
    elif entry.key and not entry.own_key and not Catalogue(backend).sharing_log(entry):
        _follow_view(backend, entry.key, entry.name)
    else:
        return entry
    return entry_of(backend, entry.name) or entry


def _follow_view(backend: Backend, key: str, name: str) -> None:
    """Optuna's Rename has moved the view alone. The groups and the log follow it, unless that log must stay."""
    former_name = name_in_log(backend, key)
    if former_name is None or not belongs_to(key, former_name):
        return
    with backend.claim(former_name, patient=False):
        if entry_of(backend, former_name) is None:
            _move_groups(backend, former_name, name)
        history = _replayed(backend, key)
        with backend.reporting_faults():
            can_move = not history.log.damaged_line and not backend.logs.size(renamed_key(key, name))
        if can_move:
            _move_log(backend, key, history, name)


def _move_groups(backend: Backend, name: str, new_name: str) -> None:
    for group in groups_shown(snapshots.read_all(backend), name):
        target = optuna_name(new_name, group)
        if is_vacant(target, snapshots.read(backend, target)):
            snapshots.move(backend, optuna_name(name, group), target, {VIEW_OF: new_name})
