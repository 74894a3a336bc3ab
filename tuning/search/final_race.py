"""Picking the winner among the search's best, with runs on seeds that the search never saw.

It is successive halving (Karnin, Koren and Somekh 2013), but the field is ranked by the model of all runs.
"""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.records.events import Decision, Trial
from mbotune.tuning.search.capping import Caps
from mbotune.tuning.search.instance_order import RunSequence
from mbotune.tuning.search.measurements import Measurements
from mbotune.tuning.search.run_requests import Steps, TimeSpent
from mbotune.tuning.search.trials import Trials

_PRIORITY = 1e6  # after the search's last runs
_Stage = dict[int, dict[int, range]]  # the numbers of runs, by trial and instance


class FinalRace:
    """Races the best `finalists` of a ranking. The field halves after each even part of its runs."""

    def __init__(self, trials: Trials, measurements: Measurements, ranking: Ranking, finalists: int) -> None:
        self._trials, self._measurements, self._ranking, self._size = trials, measurements, ranking, finalists
        self._history, self._requests, self._phase = trials.history, measurements.requests, trials.phase("final")
        self._repeatable = self._history.header.repeatable
        self._field: list[int] = []
        self._beaten: list[int] = []  # the last to leave first
        self._made = Counter[int]()  # how far the runs of earlier stages reach on each instance
        self._asked: set[tuple[int, int]] = set()  # the trials and instances of a deterministic solver's race

    @property
    def order(self) -> list[Trial]:
        """The finalists, best first. Until `settle` has ended, that order may change."""
        return [self._trials.all[number] for number in self._field + self._beaten]

    def run(self, runs: int) -> Steps[None]:
        """Asks for at most `runs` runs, with those of earlier stages, and within what is left of the time budget."""
        self._field, self._beaten = self._ranking.leaders(self._size), []
        made = self._made if self._repeatable else self._take_stored()
        runs -= self._requests.requested[self._phase]
        if decision := self._history.decisions.get(self._phase):
            self._field = decision.trials
            return
        next_stage: Callable[[int], _Stage]
        if self._history.header.profile.deterministic:
            self._asked = set()
            next_stage = self._missing_runs
        else:
            sequence = RunSequence(self._ranking.order, next(iter(self._ranking.decisive_places()), 0), made)
            self._made = sequence.made
            next_stage = partial(self._shared_runs, sequence)
        with suppress(TimeSpent):
            while len(self._field) > 1:
                stage = {number: spans for number, spans in next_stage(runs).items() if spans}
                runs -= sum(len(span) for spans in stage.values() for span in spans.values())
                yield from self._run_stage(stage)
                raced = self._field
                self._halve()
                running = self._field + self._beaten
                self._note_leaders()
                self._trials.note_standings(
                    raced if stage else [], self._ranking.estimates, self._ranking.effects, running
                )

    def _take_stored(self) -> Counter[int]:
        """Takes in the runs of an earlier driver, and returns how far they reach on each instance."""
        made = Counter[int]()
        for trial in self._trials.all:
            made |= Counter(self._measurements.start_stored("final", trial))
        if made:
            self._take_arrived()
            self._field = self._ranking.leaders(self._size)
        return made

    def _affordable(self, runs: int) -> int:
        """Returns how many of these runs of the finalists the time budget pays for."""
        affordable = self._measurements.spending.affordable(self._trials.all[at].configuration for at in self._field)
        return max(runs if affordable is None else min(runs, affordable - self._measurements.pending_runs), 0)

    def _runs_each(self, runs: int) -> int:
        """Returns the runs of each finalist in the next stage, where `runs` are left."""
        field, instances = self._field, len(self._ranking.order)
        each = self._affordable(runs) // math.ceil(math.log2(len(field))) // len(field)
        if each > 4 * instances:
            each -= each % instances
        return each

    def _shared_runs(self, sequence: RunSequence, runs: int) -> _Stage:
        """Returns the next stage of a noisy solver, in which all finalists meet the same instances and seeds."""
        return dict.fromkeys(self._field, sequence.next_runs(self._runs_each(runs)))

    def _missing_runs(self, runs: int) -> _Stage:
        """Returns the next stage of a deterministic solver, in which each finalist meets instances that it lacks."""
        estimator, order = self._ranking.estimator, self._ranking.order
        lacking = {
            number: [at for at in order if not estimator.is_settled(number, at) and (number, at) not in self._asked]
            for number in self._field
        }
        if sum(map(len, lacking.values())) > self._affordable(runs):
            each = self._runs_each(runs)
            lacking = {number: instances[:each] for number, instances in lacking.items()}
        self._asked.update((number, at) for number, instances in lacking.items() for at in instances)
        return {number: dict.fromkeys(instances, range(1)) for number, instances in lacking.items()}

    def _run_stage(self, stage: _Stage) -> Steps[None]:
        measurements, caps = self._measurements, Caps(self._ranking, self._measurements.met)
        for number, spans in stage.items():
            trial, own_caps = self._trials.all[number], caps.of(number, spans)
            # A study that need not repeat asks by instance, so that the runs that end first can count at once.
            for runs in [spans] if self._repeatable else ({instance: span} for instance, span in spans.items()):
                measurements.start("final", trial, runs, _PRIORITY + 1 / len(self._field), own_caps)
        if self._repeatable:
            yield from measurements.wait_for(
                batch for batch in measurements.pending.values() if batch.request.phase == self._phase
            )
            self._ranking.update(self._trials.all[: len(self._ranking.means)], measurements.rejected)
        else:
            yield from self._requests.until_wanted(self._phase)
            self._requests.check_bound(self._phase)
            self._take_arrived()

    def _take_arrived(self) -> None:
        measurements, ranking = self._measurements, self._ranking
        measurements.take_arrived()
        ranking.update(self._trials.all, measurements.rejected, measurements.overdue(ranking.leaders_times()))

    def _halve(self) -> None:
        """Keeps the better half. The field is open to any trial if results come late, or may rule all finalists out."""
        staying = math.ceil(len(self._field) / 2)
        if self._repeatable and not self._ranking.objective.record.constraints:
            order = self._ranking.best_first(self._field) + self._beaten
        else:
            order = self._ranking.leaders(self._size)
        self._field, self._beaten = order[:staying], order[staying:]

    def settle(self) -> Steps[None]:
        """Waits for the runs that are still under way, and fixes the order by all results."""
        if self._repeatable:
            return
        with suppress(TimeSpent):
            yield from self._measurements.wait_for(self._measurements.pending.values())
        if self._phase not in self._history.decisions:
            self._take_arrived()
            self._field, self._beaten = self._ranking.leaders(self._size), []
            self._history.add(Decision(phase=self._phase, trials=self._field))
            self._note_leaders()

    def _note_leaders(self) -> None:
        self._trials.note_leaders(self._field + self._beaten, self._ranking.estimates, self._ranking.effects)
