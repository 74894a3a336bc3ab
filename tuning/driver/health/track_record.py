"""What has worked in a study and what has failed, which tells how surprising a failure is."""

import math

from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import EARLIER
from mbotune.tuning.records.pieces import Piece
from mbotune.tuning.records.runs import RunKey


class TrackRecord:
    """Begins with the stored runs of today's solver, and learns of each further run that counts."""

    def __init__(self, history: History) -> None:
        self.quickest_solved: Piece | None = None  # the cheapest run to repeat as a control
        self._quickest_seconds = math.inf
        self._worked: set[Assignment] = set()
        self._failed = {failure.configuration for failure in history.runs.failures}
        outdated = history.runs.of_earlier_version
        solved = {
            key: seconds
            for key, (seconds, status) in history.runs.endings.items()
            if status is Status.OK and seconds and key.phase != EARLIER and key not in outdated
        }
        self._worked.update(key.configuration for key in solved)
        if solved:
            quickest = min(solved, key=solved.__getitem__)
            self.add_solved(_piece_of(quickest, history), solved[quickest])

    def add_solved(self, piece: Piece, seconds: float) -> None:
        self._worked.add(piece.configuration)
        if seconds < self._quickest_seconds:
            self.quickest_solved = piece
            self._quickest_seconds = seconds

    def add_failed(self, piece: Piece) -> None:
        self._failed.add(piece.configuration)

    def is_sound(self, configuration: Assignment) -> bool:
        """Returns whether a configuration has worked, and has never failed by its own fault."""
        return configuration in self._worked and configuration not in self._failed


def _piece_of(key: RunKey, history: History) -> Piece:
    seed = history.run_seed(key.phase)
    fingerprint = history.header.instances[key.instance].fingerprint
    return Piece(key.phase, key.configuration, seed, key.instance, fingerprint, range(key.number, key.number + 1))
