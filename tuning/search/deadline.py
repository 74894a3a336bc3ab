"""A study's time limit. It decides counts alone, which the study records, so the study can be repeated without it."""

import time

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.workers.dispatcher import Dispatcher

_CLOSING_SECONDS = 3.0  # to stop the workers and to store the verdict
_MOST_RESERVED = 0.6  # of the limit, for validation and ablation; more would sharpen the verdict and shorten the search
_TOLERANCE = 0.05  # of the limit: overrunning by less is better than a smaller validation


class Deadline:
    """Says what still fits into `seconds` of wall time, counted from `began` by `time.monotonic`."""

    def __init__(self, seconds: float, began: float, dispatcher: Dispatcher) -> None:
        self._seconds, self._end, self._dispatcher = seconds, began + seconds - _CLOSING_SECONDS, dispatcher

    def _time_for(self, runs: float, configuration: Assignment | None = None) -> float:
        return runs * self._dispatcher.times.wall_seconds_a_run(self._dispatcher.cores, configuration)

    def allows(self, search_runs: float, final_runs: float, later_runs: float, leader: Assignment | None) -> bool:
        """Returns whether so many more runs fit. Those after the search are taken to be as slow as the leader's."""
        later = min(self._time_for(later_runs, leader), _MOST_RESERVED * self._seconds)
        return self._time_for(search_runs) + self._time_for(final_runs, leader) + later <= self._end - time.monotonic()

    def share_of(self, runs: float, winner: Assignment) -> float:
        """Returns the part of these runs that there is time for, from 0 to 1."""
        needed, left = self._time_for(runs, winner), self._end - time.monotonic()
        return 1.0 if needed <= left + _TOLERANCE * self._seconds else max(left, 0) / (needed or 1)
