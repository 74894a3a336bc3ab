"""Tuning one parameter at a time: from a starting point, sweep each in turn and keep its best value."""

from typing import Any

from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.run_budgets import run_budgets, swept_values
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records import Sweep, Trial
from mbotune.tuning.search.measurements import Measurements
from mbotune.tuning.search.run_requests import Steps
from mbotune.tuning.search.trials import Trials


class Sweeps:
    """Runs the sweeps of one search. Every value gets the same runs, and nothing is raced."""

    def __init__(self, plan: Plan, trials: Trials, measurements: Measurements) -> None:
        self._trials, self._measurements, self._given = trials, measurements, plan.first_trials
        self._header, self._space = trials.history.header, trials.history.header.space
        self._runs = dict.fromkeys(
            trials.instances,
            range(run_budgets(plan.keys, self._header, len(trials.instances)).full_runs // len(trials.instances)),
        )
        self._tried: dict[Assignment, Trial] = {}
        self._estimates = measurements.estimator.estimates(0)

    def run(self) -> Steps[tuple[list[Trial], list[Sweep]]]:
        """Returns the trials, with the procedure's choice first and the rest by their estimates, and the sweeps."""
        space, others = self._space, self._header.profile.others
        start = others[-1].configuration if others else self._header.standard
        current = self._allowed(start) or next(iter(space.samples(5000) or space))
        yield from self._try([*self._given, current])
        self._note_leader(current)
        sweeps = []
        for name in space.axes:
            if name in current:
                values = swept_values(space.parameters[name], current)
                line = list(dict.fromkeys(filter(None, (self._allowed(current | {name: value}) for value in values))))
                yield from self._try(line)
                if swept := [self._tried[each] for each in line if each in self._tried]:
                    current = min(swept, key=self._effect).configuration
                    self._note_leader(current)
                    sweeps.append(Sweep(parameter=name, trials=[trial.number for trial in swept]))
        inside = [trial for trial in self._tried.values() if trial.point is not None] or list(self._tried.values())
        return sorted(inside, key=lambda trial: (trial.configuration != current, self._effect(trial))), sweeps

    def _note_leader(self, current: Assignment) -> None:
        if current in self._tried:
            self._trials.note_leaders([self._tried[current].number], self._estimates, self._estimates.effects)

    def _effect(self, trial: Trial) -> float:
        return round(float(self._estimates.effects[trial.number]), 9)

    def _allowed(self, values: dict[str, Any]) -> Assignment | None:
        """With one value changed, another may have to move into its range, or become active."""
        configuration = self._space.nearest(values)
        return None if configuration is None or self._space.forbids(configuration) else configuration

    def _try(self, configurations: list[Assignment]) -> Steps[None]:
        stored, batches = {trial.configuration: trial for trial in self._trials.all}, []
        for configuration in configurations:
            if configuration not in self._tried and len(self._tried) < self._header.most_trials:
                trial = stored.get(configuration) or self._trials.add_given(
                    configuration, self._given.get(configuration)
                )
                self._tried[configuration] = trial
                batches.append(self._measurements.start("search", trial, self._runs, priority=0))
        yield from self._measurements.wait_for(batches)
        self._estimates = estimates = self._measurements.estimator.estimates(len(self._trials.all))
        self._trials.note_standings([batch.trial.number for batch in batches], estimates, estimates.effects, running=())
