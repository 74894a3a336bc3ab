"""Judging a race's results: who leads, and who is clearly worse than the leader."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from statistics import NormalDist

from mbotune.tuning.budget.sizes import RaceSizes
from mbotune.tuning.model.performance_estimates import Observation
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.search.entrants import Entrant, Entrants
from mbotune.tuning.search.measurements import Measurements
from mbotune.tuning.search.trials import Trials
from mbotune.tuning.search.visibility import Results

_TARGET_BATCHES = 4  # times a trial's first runs, before it can reach a target; fewer would miss more rare losses


class Judge:
    """Keeps the `ranking` of a race's entrants up to date, and drops those that cannot win."""

    def __init__(self, trials: Trials, entrants: Entrants, measurements: Measurements, ranking: Ranking) -> None:
        self._trials = trials
        self._entrants = entrants
        self._measurements = measurements
        self._ranking = ranking
        self._keys = trials.history.header.settings.race
        self.leaders: list[int] = []  # trial numbers, best first

    def see(self, results: Results, sizes: RaceSizes) -> None:
        """Judges the trials that have new results."""
        if results:
            self.judge([batch.trial.number for batch in results.batches], results.overdue, sizes)

    def judge(self, numbers: Iterable[int], overdue: Sequence[Observation], sizes: RaceSizes) -> None:
        """Ranks all entrants anew, and tests the trials with these numbers against their rivals."""
        ranking, judged = self._ranking, list(dict.fromkeys(numbers))
        former_leaders = self.leaders
        ranking.update(self._entrants.trials, self._measurements.rejected, overdue)
        self.leaders = ranking.leaders(self._keys.finalists)
        self._trials.note_leaders(self.leaders, ranking.estimates, ranking.effects)
        self._entrants.follow_ranking()

        for entrant in (self._entrants.all[number] for number in judged):
            if self._is_clearly_worse(entrant, sizes):
                self._drop(entrant)

        running = {*self.leaders, *(batch.trial.number for batch in self._measurements.pending.values())}
        overtaken = [number for number in former_leaders if number not in running]
        self._trials.note_standings(dict.fromkeys(judged + overtaken), ranking.estimates, ranking.effects, running)

    def _is_clearly_worse(self, entrant: Entrant, sizes: RaceSizes) -> bool:
        """Tests a trial against its rival if its runs have doubled. The confidence holds for all tests together."""
        estimates = self._ranking.estimates
        number = entrant.trial.number
        runs = int(estimates.runs[number])
        if runs >= sizes.full_runs or runs < 2 * entrant.tested_at:
            return False
        if (rival := self._ranking.rival_of(number)) is None:
            return False
        entrant.tested_at = runs
        tests = max(math.ceil(math.log2(sizes.full_runs / sizes.first_runs)), 1)
        standard_errors = NormalDist().inv_cdf(1 - (1 - self._keys.confidence) / tests)
        # The trial is judged by its own runs. The rival was picked for its luck too, which the model takes out.
        gap = estimates.effects[number] - self._ranking.effects[rival]
        error = math.hypot(estimates.errors[number], estimates.errors[rival])
        return bool(round(gap, 9) > standard_errors * error)

    def _drop(self, entrant: Entrant) -> None:
        entrant.is_dropped = True
        stored = self._trials.all[entrant.trial.number]
        if not stored.dropped:
            self._trials.history.add(replace(stored, dropped=True))

    def leader_reaches(self, sizes: RaceSizes, target: float) -> bool:
        """Returns whether the leader's own runs show that it has reached a target, on a mean over all instances."""
        ranking = self._ranking
        if not self.leaders or not self._measurements.met.issuperset(ranking.order):
            return False
        needed_runs = min(_TARGET_BATCHES * sizes.first_runs, sizes.full_runs)
        if ranking.estimates.runs[self.leaders[0]] < needed_runs:
            return False
        return ranking.clearly_reaches(self.leaders[0], target)
