"""What has worked in a study and what has failed, which tells how surprising a failure is."""

import math

from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import EARLIER
from mbotune.tuning.records.pieces import Piece


class TrackRecord:
    """Begins with the stored runs of today's solver, and learns of each further run that counts."""

    def __init__(self, history: History) -> None:
        self.quickest_solved: Piece | None = None  # the cheapest run to repeat as a control
        self._quickest_seconds = math.inf
        self._worked: set[Assignment] = set()
        self._failed = {failure.configuration for failure in history.runs.failures}
        for place, (seconds, status) in history.runs.endings.items():
            phase, configuration, instance, run = place
            if status is Status.OK and seconds and phase != EARLIER and place not in history.runs.of_earlier_version:
                seed = history.run_seed(phase)
                fingerprint = history.header.instances[instance].fingerprint
                self.add_solved(Piece(phase, configuration, seed, instance, fingerprint, range(run, run + 1)), seconds)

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
