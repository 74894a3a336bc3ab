"""Readers of the formats that earlier releases stored studies in. Each gives a history with a log of today's format."""

from mbotune.migrations import format_1, format_2, format_3
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.run_history import RunHistory
from mbotune.tuning.storage.snapshots import FORMAT, Snapshot


def read(backend: Backend, name: str, snapshot: Snapshot) -> RunHistory:
    """Returns the study that an earlier release wrote into this Optuna study."""
    if FORMAT not in snapshot.user_attrs:
        return format_1.read(backend, name, snapshot)
    events = format_3.stored_events(backend, name, snapshot)
    return format_3.history_of(name, format_2.upgraded(events) if snapshot.user_attrs[FORMAT] == 2 else events)
