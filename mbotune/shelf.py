"""The studies of a storage, in whichever format they were written."""

from mbotune import checks, format_1
from mbotune.errors import InputError, suggestion
from mbotune.tuning.storage import ledger, snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.contents import Contents


def study_names(backend: Backend) -> list[str]:
    """Of mbotune's studies; a storage may hold others."""
    if not backend.exists:
        return []
    with backend.reporting_faults():
        studies = backend.storage.get_all_studies()
    names = [
        study.study_name.removesuffix(snapshots.SPARE)
        for study in studies
        if ledger.holds_study(snapshots.Snapshot(study.user_attrs)) or format_1.HEADER in study.system_attrs
    ]
    return list(dict.fromkeys(names))


def find(backend: Backend, name: str) -> Contents | None:
    """None if the name is free."""
    snapshot = snapshots.read_or_spare(backend, name)
    if snapshot and ledger.holds_study(snapshot):
        return ledger.read_contents(name, snapshot)
    if snapshot and format_1.HEADER in snapshot.system_attrs:
        return format_1.read(backend, name, snapshot)
    if ledger.is_vacant(snapshot):
        return None
    raise InputError(f"{backend} has another kind of study called '{name}'; choose another name")


def read(backend: Backend, name: str) -> Contents:
    if (contents := find(backend, checks.text("name", name))) is None:
        raise InputError(f"there is no study '{name}' in {backend}.{suggestion(name, study_names(backend))}")
    return contents
