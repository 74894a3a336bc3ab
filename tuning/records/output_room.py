"""The room that a study's log has for what its runs print."""

from mbotune.tuning.records.phases import VALIDATION
from mbotune.tuning.records.runs import Run

# A run's output is kept while the study holds fewer characters of output than this. So the runs that explain the most
# still find room when the others do not.
ROOM_FOR_VALIDATION = 20_000_000
ROOM_FOR_UNSOLVED = 15_000_000
ROOM_FOR_OTHERS = 10_000_000


class OutputRoom:
    """Counts the characters of output that a study holds."""

    def __init__(self) -> None:
        self._used = 0

    def take(self, run: Run) -> None:
        self._used += _characters(run)

    def fitted(self, run: Run) -> Run:
        """Returns the run, without its output if there is no room for that."""
        needed = _characters(run)
        if not needed or self._used + needed <= _room_for(run):
            return run
        return run._replace(call="", output=None, error_output="")


def _room_for(run: Run) -> int:
    if run.phase == VALIDATION and run.counts:
        return ROOM_FOR_VALIDATION
    return ROOM_FOR_OTHERS if run.error is None else ROOM_FOR_UNSOLVED


def _characters(run: Run) -> int:
    return len(run.call) + len(run.output or "") + len(run.error_output)
