"""A study's address in the dashboard, which stays when the study is written anew under another id."""

import contextlib
import time

from mbotune.tuning.storage import snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.optuna_encoding import FORMER_IDS

_PATIENCE_SECONDS, _PAUSE_SECONDS = 20.0, 0.1


def addresses(backend: Backend) -> dict[str, int]:
    """Returns by name the first id of each study that has had others. A copy of a study has no address but its id."""
    found: dict[int, str] = {}
    for name, shown in snapshots.read_all(backend).items():
        if shown.is_whole and not shown.is_spare and (former := shown.system_attrs.get(FORMER_IDS)):
            found.setdefault(former[0], name)
    return {name: address for address, name in found.items() if not _exists(backend, address)}


def present_id(backend: Backend, address: int) -> int:
    """Returns the id of the study that has or had this one, or else the address. It waits while that is rewritten."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not _exists(backend, address):
        studies = snapshots.read_all(backend)
        heirs = {name: shown for name, shown in studies.items() if address in shown.system_attrs.get(FORMER_IDS, ())}
        if not heirs:
            break
        is_late = time.monotonic() > deadline  # a crash has left only the spare
        for name, shown in heirs.items():
            with contextlib.suppress(KeyError):
                if shown.is_whole and (is_late or not shown.is_spare):
                    return backend.storage().get_study_id_from_name(name)
        if is_late:
            break
        time.sleep(_PAUSE_SECONDS)
    return address


def _exists(backend: Backend, study_id: int) -> bool:
    with backend.reporting_faults(), contextlib.suppress(KeyError):
        return backend.storage().get_study_name_from_id(study_id) is not None
    return False
