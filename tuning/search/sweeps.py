"""Tuning one parameter at a time: from a starting point, sweep each in turn and keep its best value."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

from mbotune.tuning.budget.sizes import most_swept, run_budgets, scale_runs, swept_values
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.space import Assignment, Space
from mbotune.tuning.records.events import Sweep, Trial
from mbotune.tuning.search.instance_order import RunSequence
from mbotune.tuning.search.measurements import Measurements
from mbotune.tuning.search.run_requests import Steps
from mbotune.tuning.search.trials import Trials


def starting_point(header: Header) -> Assignment:
    """Returns the configuration that the sweeps start from."""
    space, others = header.space, header.profile.others
    start = others[-1].configuration if others else header.standard
    return _allowed(space, start) or next(iter(space.samples(5000) or space))


def further_trials(space: Space, current: Assignment, names: Sequence[str]) -> int:
    """Returns the trials that sweeps of these parameters add, if they all keep the `current` values."""
    return sum(len(set(_line(space, current, name)) - {current}) for name in names)


def _line(space: Space, current: Assignment, name: str) -> list[Assignment]:
    values = swept_values(space.parameters[name], current) if name in current else ()
    return list(dict.fromkeys(filter(None, (_allowed(space, current | {name: value}) for value in values))))


def _allowed(space: Space, values: dict[str, Any]) -> Assignment | None:
    """With one value changed, another may have to move into its range, or become active."""
    configuration = space.nearest(values)
    return None if configuration is None or space.forbids(configuration) else configuration


class Sweeps:
    """Runs the sweeps of one search, on the instances in `order`. Nothing is raced.

    All values of a sweep get the same runs. With `runs`, those are an even share of what the earlier sweeps have left.
    """

    def __init__(self, plan: Plan, trials: Trials, measurements: Measurements, order: Sequence[int]) -> None:
        self._keys, self._given, self._order = plan.keys, plan.first_trials, order
        self._trials, self._measurements, self._header = trials, measurements, trials.history.header
        self._usual_runs = run_budgets(plan.keys, self._header, len(order)).full_runs
        self._tried: dict[Assignment, Trial] = {}
        self._sequences: dict[Assignment, RunSequence] = {}
        self._estimates = measurements.estimator.estimates(0)

    @property
    def runs(self) -> int:
        """The runs of all trials so far."""
        return sum(sequence.runs for sequence in self._sequences.values())

    def run(self) -> Steps[tuple[list[Trial], list[Sweep]]]:
        """Returns the trials, with the procedure's choice first and the rest by their estimates, and the sweeps."""
        space, current = self._header.space, starting_point(self._header)
        yield from self._try([*self._given, current], self._usual_runs)
        self._note_leader(current)
        sweeps = []
        for done, name in enumerate(space.axes, 1):
            line = _line(space, current, name)
            yield from self._try(line, self._runs_each(line, current, space.axes[done:]))
            if swept := [self._tried[each] for each in line if each in self._tried]:
                current = min(swept, key=self._effect).configuration
                self._note_leader(current)
                sweeps.append(Sweep(parameter=name, trials=[trial.number for trial in swept]))
        inside = [trial for trial in self._tried.values() if trial.point is not None] or list(self._tried.values())
        return sorted(inside, key=lambda trial: (trial.configuration != current, self._effect(trial))), sweeps

    def _runs_each(self, line: list[Assignment], current: Assignment, later: Sequence[str]) -> int:
        """Returns the most runs for each trial of a line that leave as many for each trial of the `later` sweeps."""
        header, instances = self._header, len(self._order)
        if self._keys.runs is None or header.profile.deterministic:
            return self._usual_runs
        left = self._keys.runs - scale_runs(self._keys, header) * instances - self.runs
        had = [self._sequences[each].runs if each in self._sequences else 0 for each in line]
        likely = further_trials(header.space, current, later)
        most = most_swept(self._keys, header) - len(self._tried) - had.count(0) if later else 0

        def spent(each: int) -> int:  # however many trials there come to be, each can still meet every instance
            return sum(max(each - runs, 0) for runs in had) + max(likely * each, most * instances)

        return max(bisect_right(range(left + 1), left, key=spent) - 1, instances)

    def _note_leader(self, current: Assignment) -> None:
        if current in self._tried:
            self._trials.note_leaders([self._tried[current].number], self._estimates, self._estimates.effects)

    def _effect(self, trial: Trial) -> float:
        return round(float(self._estimates.effects[trial.number]), 9)

    def _try(self, configurations: list[Assignment], runs: int) -> Steps[None]:
        """Brings each configuration up to so many runs."""
        stored, batches = {trial.configuration: trial for trial in self._trials.all}, []
        for each in configurations:
            if each not in self._tried and len(self._tried) < self._header.most_trials:
                self._tried[each] = stored.get(each) or self._trials.add_given(each, self._given.get(each))
                self._sequences[each] = RunSequence(self._order, 0)
            if each in self._tried and (lacking := runs - self._sequences[each].runs) > 0:
                spans = self._sequences[each].next_runs(lacking)
                batches.append(self._measurements.start("search", self._tried[each], spans, priority=0))
        yield from self._measurements.wait_for(batches)
        self._estimates = estimates = self._measurements.estimator.estimates(len(self._trials.all))
        self._trials.note_standings([batch.trial.number for batch in batches], estimates, estimates.effects, running=())
