"""A study's time limit. It decides counts, which the study records, and ends runs that seem to hang."""

from collections.abc import Callable
from typing import NamedTuple

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.workers.dispatcher import Dispatcher
from mbotune.tuning.workers.run_times import FAR_LONGER

_CLOSING_SECONDS = 3.0  # to stop the workers and to store the verdict
_MOST_RESERVED = 0.6  # of the limit, for validation and ablation; more would sharpen the verdict and shorten the search
_TOLERANCE = 0.05  # of the limit: overrunning by less is better than a smaller validation
_LEAST_FOR_A_RUN = 0.05  # of the limit; less would lose less to a run that hangs, and end more that are merely slow


class TimeAllowed(NamedTuple):
    """The wall time that a study may take."""

    seconds: float
    began: float  # by the driver's clock

    @property
    def end(self) -> float:
        return self.began + self.seconds


class Deadline:
    """Says what still fits into the time `allowed`."""

    def __init__(self, allowed: TimeAllowed, dispatcher: Dispatcher, clock: Callable[[], float]) -> None:
        self._allowed, self._dispatcher, self._clock = allowed, dispatcher, clock

    @property
    def _seconds_left(self) -> float:
        return self._allowed.end - _CLOSING_SECONDS - self._clock()

    def _time_for(self, runs: float, configuration: Assignment | None = None) -> float:
        return runs * self._dispatcher.times.wall_seconds_a_run(self._dispatcher.cores, configuration)

    def allows(self, search_runs: float, final_runs: float, later_runs: float, leader: Assignment | None) -> bool:
        """Returns whether so many more runs fit. Those after the search are taken to be as slow as the leader's."""
        later = min(self._time_for(later_runs, leader), _MOST_RESERVED * self._allowed.seconds)
        return self._time_for(search_runs) + self._time_for(final_runs, leader) + later <= self._seconds_left

    def share_of(self, runs: float, winner: Assignment) -> float:
        """Returns the part of these runs that there is time for, from 0 to 1."""
        needed, left = self._time_for(runs, winner), self._seconds_left
        if needed <= max(left + _TOLERANCE * self._allowed.seconds, 0):
            return 1.0
        return max(left, 0) / needed

    def for_a_run(self) -> float:
        """Returns the wall time after which a run that starts now is ended."""
        whole, longest = self._allowed.seconds, self._dispatcher.times.longest_solved
        return min(max(FAR_LONGER * longest, _LEAST_FOR_A_RUN * whole), whole) if longest else whole
