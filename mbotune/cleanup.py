"""Giving back the room that deleted and rewritten studies take in a journal."""

import logging
from datetime import datetime, timedelta

from mbotune import repository
from mbotune.base.errors import InputError, RunError
from mbotune.tuning.definition.schema import SPARE
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.compaction import compact, other_readers
from mbotune.tuning.storage.optuna_encoding import VIEW_OF
from mbotune.tuning.storage.replay import JournalStorage

_log = logging.getLogger(__name__)
# Dead bytes that are left alone unless a study was deleted. Less saves little, and more often disturbs a program
# that follows the journal through Optuna.
_LEAST_DEAD = 2**20
_FOREIGN_PAUSE = timedelta(days=1)  # after which another program's study is taken to have stopped


def clean_up(backend: Backend, deleted: bool = False) -> None:
    """Compacts the journal if a study was just `deleted`, or most of it is dead. Says why if that must be put off.

    The caller must hold no claim.
    """
    if not backend.exists or not isinstance(storage := backend.storage, JournalStorage):
        return
    try:
        storage.get_all_studies()
        dead, size = storage.dead_bytes(), storage.journal.path.stat().st_size
        if not dead or not (deleted or dead > max(size / 2, _LEAST_DEAD)):
            return
        with backend.alone() as alone:
            obstacle = _other_user(backend, storage) if alone else "a study or a dashboard is running on it"
            obstacle = obstacle or (None if compact(storage) else "another program is writing to it")
    except (OSError, InputError, RunError) as error:
        obstacle = f"it cannot be written anew ({getattr(error, 'strerror', None) or error})"
    if obstacle:
        _log.warning("the room of deleted and rewritten studies stays in %s for now, as %s", backend, obstacle)


def _other_user(backend: Backend, storage: JournalStorage) -> str | None:
    for reader in other_readers(storage.journal.path):
        return f"{reader} has it open"
    ours, since = set(repository.study_names(backend)), datetime.now() - _FOREIGN_PAUSE
    for study in storage.get_all_studies():
        if study.study_name.removesuffix(SPARE) not in ours and VIEW_OF not in study.user_attrs:
            trials = storage.get_all_trials(study._study_id, deepcopy=False)
            if any((trial.datetime_start or since) > since for trial in trials):
                return f"another program may be running its study '{study.study_name}'"
    return None
