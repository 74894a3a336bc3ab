"""Picking the winner among the search's best, with runs on seeds that the search never saw.

It is successive halving (Karnin, Koren and Somekh 2013), but the field is ranked by the model of all runs.
"""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from mbotune.tuning.budget.time_stops import TimeSpent
from mbotune.tuning.records.events import Decision, Trial
from mbotune.tuning.records.phases import FINAL
from mbotune.tuning.search.capping import Caps
from mbotune.tuning.search.instance_order import RunSequence
from mbotune.tuning.search.race_parts import RaceParts
from mbotune.tuning.search.steps import Steps
from mbotune.tuning.search.visibility import Results

_PRIORITY = 1e6  # after the search's last runs
_Round = dict[int, dict[int, range]]  # the numbers of runs, by trial and instance


class FinalRace:
    """Races the best trials of a search. The field halves after each round, and the rounds share the runs evenly."""

    def __init__(self, parts: RaceParts) -> None:
        self._parts = parts
        self._trials = parts.trials
        self._measurements = parts.measurements
        self._ranking = parts.ranking
        self._visible = parts.visible
        self._history = parts.trials.history
        self._phase = FINAL.of(parts.trials.group)
        self._finalists = self._history.header.settings.race.finalists
        self._field: list[int] = []  # trial numbers, best first
        self._beaten: list[int] = []  # the last to leave first
        self._made = Counter[int]()  # how far the numbers of its runs so far reach on each instance

    @property
    def order(self) -> list[Trial]:
        """The finalists, best first. Until `settle` has ended, that order may change."""
        return [self._trials.all[number] for number in self._field + self._beaten]

    def run(self, runs: int) -> Steps[None]:
        """Asks for at most `runs` runs, with those of earlier stages, and within what is left of the time budget."""
        self._take_stored()
        self._field, self._beaten = self._ranking.finalists(self._finalists), []
        if decision := self._history.decisions.get(self._phase):
            self._field = decision.trials
            return
        runs -= self._measurements.requests.counts.requested[self._phase]
        next_round = self._dealer()
        with suppress(TimeSpent):
            while len(self._field) > self._ranking.winners:
                dealt = {number: spans for number, spans in next_round(runs).items() if spans}
                runs -= sum(len(numbers) for spans in dealt.values() for numbers in spans.values())
                yield from self._run_round(dealt)

    def settle(self) -> Steps[None]:
        """Waits for the runs that are still under way, and fixes the order by all results."""
        results = yield from self._visible.last_results()
        if self._visible.sees_whole_rounds or self._phase in self._history.decisions:
            return
        self._see(results)
        self._field, self._beaten = self._ranking.leaders(self._finalists), []
        self._visible.keep(Decision(phase=self._phase, trials=self._field))
        self._note_leaders()

    def _take_stored(self) -> None:
        """Takes in the runs of an earlier driver that the rounds would not ask for again."""
        stored = Counter[int]()
        for trial in self._trials.all:
            stored |= self._visible.start_stored(FINAL, trial)
        if stored:
            self._made |= stored
            self._see(Results(self._measurements.take_arrived()))

    def _dealer(self) -> Callable[[int], _Round]:
        """Returns the function that gives the next round its runs, from those that are left."""
        if self._ranking.estimator.noise.one_run_settles:
            return partial(self._deal_missing_runs, set())
        first_place = next(iter(self._ranking.decisive_places()), 0)
        sequence = RunSequence(self._ranking.order, first_place, self._made)
        self._made = sequence.made  # it counts on, so that the final race of a later stage gets new seeds
        return partial(self._deal_shared_runs, sequence)

    def _deal_shared_runs(self, sequence: RunSequence, left: int) -> _Round:
        """All finalists of a noisy solver meet the same instances and seeds."""
        return dict.fromkeys(self._field, sequence.next_runs(self._runs_each(left)))

    def _deal_missing_runs(self, asked: set[tuple[int, int]], left: int) -> _Round:
        """Each finalist of a deterministic solver meets instances that it lacks, and has not been `asked` to run on."""
        estimator = self._ranking.estimator
        lacking = {
            number: [
                instance
                for instance in self._ranking.order
                if not estimator.is_settled(number, instance) and (number, instance) not in asked
            ]
            for number in self._field
        }
        if sum(map(len, lacking.values())) > self._affordable(left):
            each = self._runs_each(left)
            lacking = {number: instances[:each] for number, instances in lacking.items()}
        asked.update((number, instance) for number, instances in lacking.items() for instance in instances)
        return {number: dict.fromkeys(instances, range(1)) for number, instances in lacking.items()}

    def _affordable(self, runs: int) -> int:
        """Returns how many of these runs of the finalists the time budget pays for."""
        finalists = [self._trials.all[number].configuration for number in self._field]
        affordable = self._measurements.spending.affordable(finalists)
        if affordable is not None:
            runs = min(runs, affordable - self._measurements.pending_runs)
        return max(runs, 0)

    def _runs_each(self, left: int) -> int:
        """Returns the runs of each finalist in the next round."""
        rounds_left = math.ceil(math.log2(len(self._field) / self._ranking.winners))
        each = self._affordable(left) // rounds_left // len(self._field)
        instances = len(self._ranking.order)
        if each > 4 * instances:  # whole passes weigh the instances alike, and now cost little
            each -= each % instances
        return each

    def _run_round(self, dealt: _Round) -> Steps[None]:
        caps = Caps(self._ranking, self._measurements.met)
        priority = _PRIORITY + 1 / len(self._field)
        batches = []
        for number, spans in dealt.items():
            trial, own_caps = self._trials.all[number], caps.of(number, spans)
            for runs in self._visible.batches_of(spans):
                batches.append(self._measurements.start(FINAL, trial, runs, priority, own_caps))
        self._visible.close_round(batches)
        self._see((yield from self._visible.after_final_round()))

        raced = self._field if dealt else []
        self._halve()
        self._note_leaders()
        self._trials.note_standings(raced, self._ranking.estimates, self._ranking.effects, self._field + self._beaten)

    def _see(self, results: Results) -> None:
        self._ranking.update(self._parts.entrants.trials, self._measurements.rejected, results.overdue)

    def _halve(self) -> None:
        """Keeps the better half. The field is open to any trial if results come late, or the ranking says so."""
        staying = max(math.ceil(len(self._field) / 2), self._ranking.winners)
        if self._visible.sees_whole_rounds and not self._ranking.may_rule_out_all:
            order = self._ranking.best_first(self._field) + self._beaten
        else:
            order = self._ranking.leaders(self._finalists)
        self._field, self._beaten = order[:staying], order[staying:]

    def _note_leaders(self) -> None:
        self._trials.note_leaders(self._field + self._beaten, self._ranking.estimates, self._ranking.effects)
