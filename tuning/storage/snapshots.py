"""Whole Optuna studies: read, written and replaced.

Optuna cannot change a finished trial, so a study whose values must change is written anew. A spare copy is made
first, and stands in if a crash comes between the old study and the new one.
"""

import contextlib
import re
from dataclasses import dataclass, field
from typing import Any

from optuna.storages import BaseStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from mbotune.tuning.definition.schema import SPARE
from mbotune.tuning.storage.backend import Backend

# The user attribute that marks a study as ours and whole. It is written last.
FORMAT = "mbotune format"
OF_A_TRIAL = re.compile(r"(?<=^dashboard:)\d+(?=:)")  # the dashboard keeps a trial's note under the trial's id


@dataclass
class Snapshot:
    """An Optuna study in memory."""

    user_attrs: dict[str, Any] = field(default_factory=dict)
    system_attrs: dict[str, Any] = field(default_factory=dict)
    trials: list[FrozenTrial] = field(default_factory=list)
    direction: str = "minimize"
    id: int = -1
    is_spare: bool = False


def read(backend: Backend, name: str, with_trials: bool = True) -> Snapshot | None:
    """Returns the study of that name, or None if there is none."""
    storage = backend.storage
    with backend.reporting_faults(), contextlib.suppress(KeyError):
        study = storage.get_study_id_from_name(name)
        attributes = dict(storage.get_study_user_attrs(study)), dict(storage.get_study_system_attrs(study))
        trials = storage.get_all_trials(study, deepcopy=False) if with_trials else []
        direction = storage.get_study_directions(study)[0]
        return Snapshot(*attributes, list(trials), direction.name.lower(), study, name.endswith(SPARE))
    return None


def read_or_spare(backend: Backend, name: str) -> Snapshot | None:
    snapshot = read(backend, name)
    if snapshot and FORMAT in snapshot.user_attrs:
        return snapshot
    spare = read(backend, name + SPARE)
    # Without a spare, a rewrite may have ended meanwhile.
    return spare if spare and FORMAT in spare.user_attrs else read(backend, name)


def delete(backend: Backend, name: str) -> None:
    """Deletes the study of that name, if there is one."""
    with backend.reporting_faults(), contextlib.suppress(KeyError):
        backend.storage.delete_study(backend.storage.get_study_id_from_name(name))


def write(backend: Backend, name: str, snapshot: Snapshot) -> None:
    """Writes a study in place of any study of that name."""
    storage = backend.storage
    delete(backend, name)
    with backend.reporting_faults():
        study = storage.create_new_study([StudyDirection[snapshot.direction.upper()]], name)
        fill(storage, study, snapshot)
        backend.sync()


def fill(storage: BaseStorage, study: int, snapshot: Snapshot) -> None:
    """Gives an empty study the snapshot's trials and attributes. Notes follow their trials to their new ids."""
    ids = {str(trial._trial_id): str(storage.create_new_trial(study, trial)) for trial in snapshot.trials}
    for key, value in snapshot.system_attrs.items():
        if not (trial := OF_A_TRIAL.search(key)):
            storage.set_study_system_attr(study, key, value)
        elif trial[0] in ids:
            storage.set_study_system_attr(study, OF_A_TRIAL.sub(ids[trial[0]], key), value)
    for key in sorted(snapshot.user_attrs, key=FORMAT.__eq__):
        storage.set_study_user_attr(study, key, snapshot.user_attrs[key])


def replace(backend: Backend, name: str, old: Snapshot | None, new: Snapshot, essence: Snapshot) -> None:
    """Writes a study like `write`, but so that no crash can lose both `old` and the `essence` of `new`."""
    if old is not None and not old.is_spare:
        write(backend, name + SPARE, essence)
    write(backend, name, new)
    delete(backend, name + SPARE)
