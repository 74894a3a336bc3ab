"""Whole Optuna studies: read, written and replaced.

Optuna cannot change a finished trial, so a study whose values must change is written anew. A spare study is made
first. It keeps the name of the log and what users added, in case a crash comes between the old study and the new one.
"""

import contextlib
import copy
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from optuna.storages import BaseStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from mbotune.tuning.definition.study_name import SPARE
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.journal import LOG

FORMAT = "mbotune format"  # the user attribute that marks a study as ours
VIEW_OF = "mbotune group of"  # marks a study that only shows a group's trials, and can be made again
_FIRST_FORMAT_WITH_LOG = 4
# The dashboard keeps a trial's note in the study, under the trial's id. In a snapshot it is with the trial, under "*".
_TRIAL_NOTE = re.compile(r"dashboard:(\d+):(.*)")
_OWN_NOTE = "dashboard:*:"


@dataclass
class Snapshot:
    """An Optuna study in memory."""

    user_attrs: dict[str, Any] = field(default_factory=dict)
    system_attrs: dict[str, Any] = field(default_factory=dict)
    trials: list[FrozenTrial] = field(default_factory=list)
    directions: Sequence[str] = ("minimize",)
    id: int = -1
    is_spare: bool = False

    @property
    def log(self) -> str | None:
        """The key of the log that it shows."""
        return self.user_attrs.get(LOG)

    @property
    def is_whole(self) -> bool:
        """Whether mbotune wrote it to its end, in format 2 or later. The attribute that tells is written last."""
        if FORMAT not in self.user_attrs:
            return False
        return self.user_attrs[FORMAT] < _FIRST_FORMAT_WITH_LOG or LOG in self.user_attrs or VIEW_OF in self.user_attrs


def read_all(backend: Backend) -> dict[str, Snapshot]:
    """Returns every study by its name, with its attributes alone."""
    if not backend.exists:
        return {}
    with backend.reporting_faults():
        studies = backend.storage().get_all_studies()
    return {
        study.study_name: Snapshot(study.user_attrs, study.system_attrs, is_spare=study.study_name.endswith(SPARE))
        for study in studies
    }


def read(backend: Backend, name: str, with_trials: bool = True) -> Snapshot | None:
    """Returns the study of that name, or None if there is none."""
    with backend.reporting_faults(), contextlib.suppress(KeyError):
        study = backend.storage().get_study_id_from_name(name)
        storage = backend.storage([study] if with_trials else [])
        snapshot = Snapshot(
            user_attrs=dict(storage.get_study_user_attrs(study)),
            system_attrs=dict(storage.get_study_system_attrs(study)),
            directions=[each.name.lower() for each in storage.get_study_directions(study)],
            id=study,
            is_spare=name.endswith(SPARE),
        )
        if with_trials:
            snapshot.trials = list(map(copy.copy, storage.get_all_trials(study, deepcopy=False)))
            _move_notes_to_trials(snapshot, storage)
        return snapshot
    return None


def _move_notes_to_trials(snapshot: Snapshot, storage: BaseStorage) -> None:
    for note in filter(None, list(map(_TRIAL_NOTE.fullmatch, snapshot.system_attrs))):
        value = snapshot.system_attrs.pop(note[0])
        with contextlib.suppress(LookupError):  # `copy_study` leaves notes under the ids of another storage
            if value:  # Rename gives every trial an empty note
                trial = snapshot.trials[storage.get_trial_number_from_id(int(note[1]))]
                trial.system_attrs = {f"{_OWN_NOTE}note_ver": 0} | trial.system_attrs | {_OWN_NOTE + note[2]: value}


def read_or_spare(backend: Backend, name: str, with_trials: bool = True) -> Snapshot | None:
    """Returns the study of that name, or its spare if a crash came while it was being written anew."""
    snapshot = read(backend, name, with_trials)
    if snapshot and snapshot.is_whole:
        return snapshot
    spare = read(backend, name + SPARE, with_trials)
    # Without a spare, a rewrite may have ended meanwhile.
    return spare if spare and spare.is_whole else read(backend, name, with_trials)


def delete(backend: Backend, name: str) -> None:
    """Deletes the study of that name, if there is one."""
    with backend.writing(), contextlib.suppress(KeyError):
        backend.storage().delete_study(backend.storage().get_study_id_from_name(name))


def write(backend: Backend, name: str, snapshot: Snapshot) -> None:
    """Writes a study in place of any study of that name."""
    with backend.writing():
        delete(backend, name)
        study = backend.create_study(name, *(StudyDirection[each.upper()] for each in snapshot.directions))
        storage, attributes = backend.storage([study]), dict(snapshot.system_attrs)
        for trial in map(copy.copy, snapshot.trials):
            note = {key: value for key, value in trial.system_attrs.items() if key.startswith(_OWN_NOTE)}
            trial.system_attrs = {key: value for key, value in trial.system_attrs.items() if key not in note}
            trial_id = storage.create_new_trial(study, trial)
            attributes |= {key.replace("*", str(trial_id), 1): value for key, value in note.items()}
        for key, value in attributes.items():
            storage.set_study_system_attr(study, key, value)
        for key in sorted(snapshot.user_attrs, key=lambda key: (key == LOG, key == FORMAT)):
            storage.set_study_user_attr(study, key, snapshot.user_attrs[key])


def move(backend: Backend, name: str, new_name: str, user_attrs: dict[str, Any] | None = None) -> None:
    """Gives a study another name, and these attributes. After a crash, one of the two names has all of it."""
    with backend.writing():
        if snapshot := read_or_spare(backend, name):
            snapshot.user_attrs |= user_attrs or {}
            write(backend, new_name, snapshot)
        delete(backend, name + SPARE)
        delete(backend, name)


def replace(backend: Backend, name: str, old: Snapshot | None, new: Snapshot, essence: Snapshot) -> None:
    """Writes a study like `write`, but so that no crash can lose both `old` and the `essence` of `new`."""
    with backend.writing():
        if old is not None and not old.is_spare:
            write(backend, name + SPARE, essence)
        write(backend, name, new)
        delete(backend, name + SPARE)
