"""Reading a study of formats 1 to 3, which had no log and lay in its Optuna study."""

from mbotune.migrations import format_1, format_2, format_3
from mbotune.tuning.records.history import History
from mbotune.tuning.storage import snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.snapshots import FORMAT, Snapshot


def read(backend: Backend, name: str) -> History:
    """Returns the study that an earlier release wrote into the Optuna study of this name."""
    snapshot = snapshots.read_or_spare(backend, name) or Snapshot()
    if FORMAT not in snapshot.user_attrs:
        return format_1.read(backend, name, snapshot)
    events = format_3.stored_events(backend, name, snapshot)
    if snapshot.user_attrs[FORMAT] == 2:
        events = format_2.upgraded(events)
    return format_3.history_of(name, events, snapshot.user_attrs[FORMAT])
