"""Tuning one parameter at a time: from a starting point, sweep each in turn and keep its best value."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

from mbotune.tuning.budget.sweep_sizes import most_swept, sweep_runs, swept_values
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.schema import MAX_TRIALS
from mbotune.tuning.definition.space import Assignment, Space
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.records.events import Sweep, Trial
from mbotune.tuning.records.phases import SEARCH
from mbotune.tuning.records.turns import Stage
from mbotune.tuning.search.instance_order import RunSequence
from mbotune.tuning.search.steps import Next, Steps
from mbotune.tuning.search.tuning import StudyParts, Tuning
from mbotune.tuning.search.visibility import visibility_of


def starting_point(header: Header) -> Assignment:
    """Returns the configuration that the sweeps start from."""
    space, others = header.space, header.profile.known.others
    start = others[-1].configuration if others else header.standard
    return _allowed(space, start) or next(iter(space.samples(5000) or space))


def further_trials(space: Space, current: Assignment, names: Sequence[str]) -> int:
    """Returns the trials that sweeps of these parameters add, if they all keep the `current` values."""
    return sum(len(set(_line(space, current, name)) - {current}) for name in names)


def _line(space: Space, current: Assignment, name: str) -> list[Assignment]:
    """Returns the configurations that a sweep of this parameter visits."""
    if name not in current:
        return []
    line = (_allowed(space, current | {name: value}) for value in swept_values(space.parameters[name], current))
    return list(dict.fromkeys(filter(None, line)))


def _allowed(space: Space, values: dict[str, Any]) -> Assignment | None:
    """With one value changed, another may have to move into its range, or become active."""
    configuration = space.nearest(values)
    return None if configuration is None or space.forbids(configuration) else configuration


class SweepTuning(Tuning):
    """Nothing is raced: all values of a sweep get the same runs.

    With `runs`, those are an even share of what the earlier sweeps have left.
    """

    def __init__(self, study: StudyParts, group: str | None) -> None:
        super().__init__(study, group)
        self._history = self.trials.history
        self._space = self._history.header.space
        self._usual_runs = sweep_runs(self._history, len(self._instance_order))
        self._tried: dict[Assignment, Trial] = {}
        self._sequences: dict[Assignment, RunSequence] = {}
        self._current = starting_point(self._history.header)
        self._estimates = self._measurements.estimator.estimates(0)
        unfitted = Ranking(study.objective, self._measurements.estimator, self._instance_order)
        self.visible = visibility_of(self._measurements, unfitted, group)  # only the validation asks it

    def search(self, stage: Stage | None) -> Steps[None]:
        yield from self._try([*self._study.plan.first_trials, self._current], self._usual_runs)
        self._note_leader()
        for done, name in enumerate(self._space.axes, 1):
            line = _line(self._space, self._current, name)
            yield from self._try(line, self._runs_each(line, later=self._space.axes[done:]))
            if swept := [self._tried[each] for each in line if each in self._tried]:
                self._current = min(swept, key=self._effect).configuration
                self._note_leader()
                self.sweeps.append(Sweep(parameter=name, trials=[trial.number for trial in swept]))

    def choose(self) -> Steps[None]:
        """The last sweep has chosen."""
        yield Next.NOTHING

    def settle(self) -> Steps[None]:
        """Each sweep has waited for all its runs."""
        yield Next.NOTHING

    @property
    def order(self) -> list[Trial]:
        """The procedure's choice comes first, and the rest follow by their estimates."""
        tried = list(self._tried.values())
        inside = [trial for trial in tried if trial.point is not None]
        return sorted(inside or tried, key=lambda trial: (trial.configuration != self._current, self._effect(trial)))

    def _runs_each(self, line: list[Assignment], later: Sequence[str]) -> int:
        """Returns the most runs for each trial of a line that leave as many for each trial of the `later` sweeps."""
        header, instances = self._history.header, len(self._instance_order)
        if self._history.limits.runs is None:
            return self._usual_runs
        made = sum(sequence.runs for sequence in self._sequences.values())
        left = self._history.limits.runs - self._study.budget.scale_runs * instances - made
        had = [self._sequences[each].runs if each in self._sequences else 0 for each in line]
        likely_trials = further_trials(self._space, self._current, later)
        most_trials = most_swept(header) - len(self._tried) - had.count(0) if later else 0

        def spent(each: int) -> int:
            on_this_line = sum(max(each - runs, 0) for runs in had)
            # However many trials there come to be, each can still meet every instance.
            return on_this_line + max(likely_trials * each, most_trials * instances)

        affordable = bisect_right(range(left + 1), left, key=spent) - 1
        return header.traits.useful_runs(max(affordable, instances), instances)

    def _try(self, configurations: list[Assignment], runs: int) -> Steps[None]:
        """Brings each configuration up to so many runs."""
        batches = []
        for configuration in configurations:
            trial = self._trial_of(configuration)
            if trial and self._sequences[configuration].runs < runs:
                sequence = self._sequences[configuration]
                spans = sequence.next_runs(runs - sequence.runs)
                batches.append(self._measurements.start(SEARCH, trial, spans, priority=0))
        yield from self._measurements.wait_for(batches)
        self._estimates = estimates = self._measurements.estimator.estimates(len(self.trials.all))
        self.trials.note_standings([batch.trial.number for batch in batches], estimates, estimates.effects, running=())

    def _trial_of(self, configuration: Assignment) -> Trial | None:
        """Returns a configuration's trial, which may be new. None if the study may have no more."""
        if configuration not in self._tried and len(self._tried) < (self._history.limits.trials or MAX_TRIALS):
            stored = next((trial for trial in self.trials.all if trial.configuration == configuration), None)
            origin = self._study.plan.first_trials.get(configuration)
            self._tried[configuration] = stored or self.trials.add_given(configuration, origin)
            self._sequences[configuration] = RunSequence(self._instance_order, 0)
        return self._tried.get(configuration)

    def _note_leader(self) -> None:
        if leader := self._tried.get(self._current):
            self.trials.note_leaders([leader.number], self._estimates, self._estimates.effects)

    def _effect(self, trial: Trial) -> float:
        return round(float(self._estimates.effects[trial.number]), 9)
