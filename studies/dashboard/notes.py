"""A study's note and figures, which the dashboard keeps among the study's system attributes."""

import contextlib
from collections.abc import Iterator
from typing import Any

import optuna
from optuna_dashboard import get_note, save_note


def note_in(system_attrs: dict[str, Any]) -> str:
    with as_study(dict(system_attrs)) as study:
        try:
            return str(get_note(study))
        except KeyError:  # a crash came between two of the note's records
            return ""


def with_note(system_attrs: dict[str, Any], note: str) -> dict[str, Any]:
    """Returns a study's system attributes with this note."""
    changed = dict(system_attrs)
    if note != note_in(system_attrs):
        with as_study(changed) as study:
            save_note(study, note)
    return changed


@contextlib.contextmanager
def as_study(system_attrs: dict[str, Any]) -> Iterator[optuna.Study]:
    """Gives a study for the dashboard's functions to write to, and then takes its system attributes over."""
    storage = optuna.storages.InMemoryStorage()
    study = optuna.create_study(storage=storage)
    study_id = storage.get_study_id_from_name(study.study_name)
    for key, value in system_attrs.items():
        storage.set_study_system_attr(study_id, key, value)
    yield study
    system_attrs.update(storage.get_study_system_attrs(study_id))
