"""Reading a log of any format."""

from mbotune.migrations import format_4
from mbotune.tuning.records.history import History
from mbotune.tuning.records.log import StudyLog


def history_in(log: StudyLog, name: str | None = None) -> History | None:
    """Returns the study in a log, or None if not even its header is whole.

    Without a `name`, it has the last that the log gives.
    """
    history = History.replayed(format_4.upgraded(log) if log.format == 4 else log)
    if history and name is not None:
        history.name = name
    return history
