"""Reading a log of any format that has one. `in_optuna` reads the formats before those."""

from mbotune.tuning.records.history import History
from mbotune.tuning.records.log import StudyLog


def history_in(log: StudyLog, name: str | None = None) -> History | None:
    """Returns the study in a log, or None if not even its header is whole.

    Without a `name`, it has the last that the log gives.
    """
    if log.format == 4:
        from mbotune.migrations import format_4  # slow to import

        history = format_4.read(log)
    else:
        history = History.replayed(log)
    if history and name is not None:
        history.name = name
    return history
