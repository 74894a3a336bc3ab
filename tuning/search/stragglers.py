"""Runs on instances that take far longer than the others count a little later, so that rounds need not wait for them.

Which runs these are follows from the solver's cost model, and when they count from the number of rounds. So timing
still decides nothing.
"""

from collections import deque
from statistics import fmean

from mbotune.tuning.records import Trial
from mbotune.tuning.search.context import SearchContext
from mbotune.tuning.search.run_requests import Request
from mbotune.tuning.search.run_times import estimator

Round = list[tuple[Trial, Request]]

_SLOW = 3  # times the mean run
_ROUNDS_LATE = 2
_LEAST_FIRST_RUNS = 32  # a trial with fewer cannot spare any


class Stragglers:
    def __init__(self, context: SearchContext) -> None:
        plan, estimate = context.plan, estimator(context.plan)
        self._slow: set[int] = set()
        self._held: deque[Round] = deque()
        if estimate and context.budgets.first_runs >= _LEAST_FIRST_RUNS and not plan.keys.race.in_flight:
            seconds = [estimate(plan.header.standard, at) for at in context.instances]
            limit = _SLOW * fmean(seconds)
            self._slow = {at for at, each in zip(context.instances, seconds, strict=True) if each > limit}

    def due(self, planned: Round) -> Round:
        """What counts now: the round without its slow runs, and those of an earlier one."""
        self._held.append([])
        prompt = []
        for trial, request in planned:
            slow = self._slow & request.runs.keys()
            if 0 < len(slow) < len(request.runs):
                self._held[-1].append((trial, request.only(slow)))
                request = request.only(request.runs.keys() - slow)
            prompt.append((trial, request))
        return prompt + (self._held.popleft() if len(self._held) > _ROUNDS_LATE else [])

    def held(self) -> Round:
        return [each for part in self._held for each in part]
