"""How many runs still fit into a study's time limit, and when a run that seems to hang is ended."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from mbotune.tuning.budget.run_times import FAR_LONGER, RunTimes
from mbotune.tuning.definition.space import Assignment

_CLOSING_SECONDS = 3.0  # to stop the workers and to store the verdict
# Of the limit, for the final race and for the validation with its ablation. More would shorten the search.
_MOST_FOR_FINAL, _MOST_FOR_LATER = 0.08, 0.25
_LEAST_FINAL_RUNS = 16  # fewer tell the finalists apart no better than so many more runs of the search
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
    """Says what still fits into the time `allowed`, on the `cores` that the study has at the moment."""

    def __init__(
        self, allowed: TimeAllowed, times: RunTimes, cores: Callable[[], int], clock: Callable[[], float]
    ) -> None:
        self.allowed = allowed
        self._times = times
        self._cores = cores
        self._clock = clock

    @property
    def _seconds_left(self) -> float:
        return self.allowed.end - _CLOSING_SECONDS - self._clock()

    def _time_for(self, runs: float, configuration: Assignment | None = None) -> float:
        return runs * self._times.wall_seconds_a_run(self._cores(), configuration)

    def _reserved_for(self, later_runs: float, leader: Assignment | None) -> float:
        return min(self._time_for(later_runs, leader), _MOST_FOR_LATER * self.allowed.seconds)

    def has_room_for(self, runs: int, configuration: Assignment, instance: int) -> bool:
        """Returns whether so many runs fit that are like this one, which is the first that was made."""
        if cost_model := self._times.cost_model:  # one brief run's own time is mostly its setting up
            return runs * cost_model(configuration, instance) <= self._seconds_left * max(self._cores(), 1)
        return self._time_for(runs) <= self._seconds_left

    def allows(self, search_runs: float, final_runs: float, later_runs: float, leader: Assignment | None) -> bool:
        """Returns whether so many more runs fit. Those after the search are taken to be as slow as the leader's."""
        final = min(self._time_for(final_runs, leader), _MOST_FOR_FINAL * self.allowed.seconds)
        if final < self._time_for(min(final_runs, _LEAST_FINAL_RUNS), leader):
            final = 0
        return self._time_for(search_runs) + final + self._reserved_for(later_runs, leader) <= self._seconds_left

    def most_final_runs(self, search_runs: float, later_runs: float, leader: Assignment | None) -> float:
        """Returns how many runs of a final race fit, beside so many others."""
        left = self._seconds_left - self._time_for(search_runs) - self._reserved_for(later_runs, leader)
        each = self._time_for(1, leader)
        return max(left, 0) / each if each else math.inf

    def share_of(self, runs: Mapping[Assignment, int], winner: Assignment) -> float:
        """Returns the part of these runs that there is time for, from 0 to 1. None is quicker than the winner's."""
        needed = sum(max(self._time_for(count, each), self._time_for(count, winner)) for each, count in runs.items())
        left = self._seconds_left
        if needed <= max(left + _TOLERANCE * self.allowed.seconds, 0):
            return 1.0
        return max(left, 0) / needed

    def for_a_run(self) -> float:
        """Returns the wall time after which a run that starts now is ended."""
        whole, longest = self.allowed.seconds, self._times.longest_solved
        if not longest:
            return whole
        return min(max(FAR_LONGER * longest, _LEAST_FOR_A_RUN * whole), whole)
