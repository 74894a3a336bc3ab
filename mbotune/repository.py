"""The studies of a storage, in whichever format they were written."""

import logging
from collections.abc import Callable
from typing import TypeVar

from mbotune import FORMAT_VERSION
from mbotune.base import checks
from mbotune.base.errors import InputError, suggestion
from mbotune.migrations import format_1, format_2
from mbotune.studies.analysis.listing import Listing, listing_of
from mbotune.tuning.definition.schema import SPARE
from mbotune.tuning.storage import optuna_encoding, snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.live_writer import optuna_name
from mbotune.tuning.storage.run_history import RunHistory

_log = logging.getLogger(__name__)
_T = TypeVar("_T")


def study_names(backend: Backend) -> list[str]:
    """Returns the names of mbotune's studies; a storage may hold others."""
    if not backend.exists:
        return []
    with backend.reporting_faults():
        studies = backend.storage.get_all_studies()
    names = [
        study.study_name.removesuffix(SPARE)
        for study in studies
        if optuna_encoding.holds_study(snapshots.Snapshot(study.user_attrs)) or format_1.HEADER in study.system_attrs
    ]
    return list(dict.fromkeys(names))


def of_each_study(backend: Backend, opened: Callable[[str], _T]) -> list[_T]:
    """Returns what `opened` gives for each name. A study that this release cannot open is left out, with a notice."""
    found = []
    for name in study_names(backend):
        try:
            found.append(opened(name))
        except InputError as error:
            _log.warning("%s", error)
    return found


def listing(backend: Backend, name: str) -> Listing:
    """Returns what `mbotune list` shows of a study. Its runs are read only if it has no stored listing."""
    return _stored_listing(backend, name) or listing_of(read(backend, name, search_runs=False))


def is_finished(backend: Backend, name: str) -> bool:
    """Returns whether a study has its verdict, likewise without its runs where it can."""
    stored = _stored_listing(backend, name)
    return bool(stored.summary["finished"]) if stored else read(backend, name, search_runs=False).finished


def _stored_listing(backend: Backend, name: str) -> Listing | None:
    study = snapshots.read(backend, name, with_trials=False) or snapshots.Snapshot()
    kept = study.system_attrs.get(optuna_encoding.LISTING)
    current = study.user_attrs.get(snapshots.FORMAT) == FORMAT_VERSION
    return Listing(kept[0] | {"study": name}, *kept[1:]) if kept and current else None


def find(backend: Backend, name: str, search_runs: bool = True) -> RunHistory | None:
    """Returns the stored study of that name, or None if the name is free. A verdict needs no `search_runs`."""
    snapshot = snapshots.read_or_spare(backend, name)
    if snapshot and optuna_encoding.holds_study(snapshot):
        events = optuna_encoding.stored_events(name, snapshot)
        if not search_runs:
            events = [each for each in events if each[0] != "runs" or not each[1]["phase"].startswith("search")]
        older = snapshot.user_attrs[snapshots.FORMAT] == 2
        return RunHistory.from_events(name, format_2.upgraded(events) if older else events)
    if snapshot and format_1.HEADER in snapshot.system_attrs:
        return format_1.read(backend, name, snapshot)
    shows_a_group = snapshot is not None and name.rpartition(" [")[0] in study_names(backend)
    if optuna_encoding.is_vacant(snapshot) and not shows_a_group:
        return None
    raise InputError(f"{backend} has another kind of study called '{name}'; choose another name")


def read(backend: Backend, name: str, search_runs: bool = True) -> RunHistory:
    """Returns the stored study of that name. Raises InputError if there is none."""
    if (history := find(backend, checks.text("name", name), search_runs)) is None:
        raise InputError(f"there is no study '{name}' in {backend}.{suggestion(name, study_names(backend))}")
    return history


def put(backend: Backend, history: RunHistory, phase: str = "stopped", anew: bool = False) -> None:
    """Brings a study into the form that Optuna and the dashboard can use, with `anew` whatever form it has.

    The caller must hold the study's claim.
    """
    from mbotune.studies.analysis.verdict import Verdict
    from mbotune.studies.dashboard.finalize import finalize, show_unfinished

    if history.finished:
        finalize(backend, Verdict(history), anew)
    elif anew or not optuna_encoding.holds_study(snapshots.read(backend, history.name)):
        show_unfinished(backend, history, phase)


def drop_orphans(backend: Backend) -> None:
    """Deletes what shows the groups of a study that is gone. The study itself holds their records."""
    with backend.reporting_faults():
        studies = backend.storage.get_all_studies()
    names = set(study_names(backend))
    for study in studies:
        parent = study.user_attrs.get(optuna_encoding.VIEW_OF)
        if parent is not None and (parent not in names or not study.study_name.startswith(f"{parent} [")):
            snapshots.delete(backend, study.study_name)


def remove(backend: Backend, history: RunHistory) -> None:
    """Deletes a study. Its groups go first, so that a crash leaves nothing that could be taken for it."""
    for group in history.header.groups:
        if optuna_encoding.is_vacant(snapshots.read(backend, name := optuna_name(history.name, group))):
            snapshots.delete(backend, name)
    snapshots.delete(backend, history.name + SPARE)
    snapshots.delete(backend, history.name)
