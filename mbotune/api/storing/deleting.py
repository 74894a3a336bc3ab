"""Deleting a study, or a log that is set aside. Nothing else in mbotune removes a log."""

from mbotune.api.storing import repository, upkeep
from mbotune.tuning.definition.study_name import SPARE
from mbotune.tuning.storage import snapshots
from mbotune.tuning.storage.backend import Backend, Claimed, DiskFull
from mbotune.tuning.storage.catalogue import Catalogue
from mbotune.tuning.storage.optuna_encoding import groups_shown, optuna_name


def delete(backend: Backend, name: str) -> None:
    """Deletes the study of this name with its views, or else the log that is set aside under this key."""
    catalogue = Catalogue(backend)
    if name not in catalogue.studies and name not in catalogue.set_aside:
        repository.require_study(backend, name)
    claimed = catalogue.name_to_claim(name)
    try:
        _delete_claimed(backend, name, claimed)
    except DiskFull:  # even a claim takes room, and the log frees some
        if backend.is_claimed(claimed):
            raise Claimed(claimed) from None
        _remove_log(backend, Catalogue(backend), name)
        _delete_claimed(backend, name, claimed)


def _delete_claimed(backend: Backend, name: str, claimed: str) -> None:
    with backend.claim(claimed):
        catalogue = Catalogue(backend)
        _remove_log(backend, catalogue, name)
        if entry := catalogue.studies.get(name):
            upkeep.note_set_aside(backend, catalogue)  # or a second log of this name would become the study
            for study in dict.fromkeys((entry.view_name, name)):
                _remove_views(backend, catalogue, study)


def _remove_log(backend: Backend, catalogue: Catalogue, name: str) -> None:
    """A log stays if a copy that was made through Optuna is still read from it."""
    entry = catalogue.studies.get(name)
    with backend.reporting_faults():
        if entry is None and name in catalogue.set_aside:
            backend.logs.remove(name)
        elif entry and entry.key and not catalogue.sharing_log(entry):
            backend.logs.remove(entry.key)


def _remove_views(backend: Backend, catalogue: Catalogue, study: str) -> None:
    """The study's own view goes last, so that the same command goes on after a crash."""
    for group in (*groups_shown(catalogue.views, study), None):
        snapshots.delete(backend, optuna_name(study, group) + SPARE)
        snapshots.delete(backend, optuna_name(study, group))
