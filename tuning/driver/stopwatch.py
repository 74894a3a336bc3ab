"""How long each phase of a study takes in this process."""

import time
from collections.abc import Callable
from dataclasses import astuple

from mbotune.tuning.budget.run_times import RunTimes
from mbotune.tuning.records.events import PhaseTime


class Stopwatch:
    """Adds up the wall time, the driver's CPU time and the solver's runs by `activity`."""

    def __init__(self, activity: str, run_times: RunTimes, clock: Callable[[], float]) -> None:
        self.activity = activity
        self._run_times = run_times
        self._clock = clock
        self._at_its_start = self._totals()
        self._times: dict[str, PhaseTime] = {}

    def begin(self, activity: str) -> None:
        """Ends the present activity. A study that has grown passes through one several times."""
        now = self._totals()
        earlier = self._times.get(self.activity, PhaseTime(0.0, 0.0, 0.0, 0))
        readings = zip(astuple(earlier), astuple(self._at_its_start), astuple(now), strict=True)
        self._times[self.activity] = PhaseTime(*(had + end - start for had, start, end in readings))
        self.activity = activity
        self._at_its_start = now

    def stop(self) -> dict[str, PhaseTime]:
        """Ends the last activity, and returns the times of all."""
        self.begin(self.activity)
        return self._times

    def _totals(self) -> PhaseTime:
        return PhaseTime(self._clock(), time.thread_time(), self._run_times.seconds, self._run_times.runs)
