"""Tuning one parameter at a time: from a starting point, sweep each in turn and keep its best value."""

from typing import Any

import numpy as np

from mbotune.tuning.definition.run_budgets import swept_values
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records import Sweep, Trial
from mbotune.tuning.search.context import SearchContext
from mbotune.tuning.search.model.performance_estimates import PerformanceEstimator


class Sweeps:
    """Runs the sweeps of one search. Every value gets the same runs, and nothing is raced."""

    def __init__(self, context: SearchContext) -> None:
        self._context, self._estimator = context, PerformanceEstimator(context.objective, context.instances)
        self._trials: dict[Assignment, Trial] = {}
        self._effects = np.zeros(0)

    def run(self) -> tuple[list[Trial], list[Sweep]]:
        """Returns the trials, with the procedure's choice first and the rest by their estimates, and the sweeps."""
        context, space, header = self._context, self._context.space, self._context.history.header
        start = header.profile.others[-1].configuration if header.profile.others else header.standard
        current = self._allowed(start) or next(iter(space.samples(5000) or space))
        self._run([*context.plan.first_trials, current])
        sweeps = []
        for name in space.axes:
            if name in current:
                values = swept_values(space.parameters[name], current)
                line = list(dict.fromkeys(filter(None, (self._allowed(current | {name: value}) for value in values))))
                self._run(line)
                if swept := [self._trials[each] for each in line if each in self._trials]:
                    current = min(swept, key=self._effect).configuration
                    sweeps.append(Sweep(parameter=name, trials=[trial.number for trial in swept]))
        inside = [trial for trial in self._trials.values() if trial.point is not None] or list(self._trials.values())
        return sorted(inside, key=lambda trial: (trial.configuration != current, self._effect(trial))), sweeps

    def _effect(self, trial: Trial) -> float:
        return round(float(self._effects[trial.number]), 9)

    def _allowed(self, values: dict[str, Any]) -> Assignment | None:
        """With one value changed, another may have to move into its range, or become active."""
        configuration = self._context.space.nearest(values)
        return None if configuration is None or self._context.space.forbids(configuration) else configuration

    def _run(self, configurations: list[Assignment]) -> None:
        context = self._context
        runs = dict.fromkeys(context.instances, range(context.budgets.full_runs // len(context.instances)))
        stored, requests = {trial.configuration: trial for trial in context.trials}, []
        for configuration in configurations:
            if configuration not in self._trials and len(self._trials) < context.history.header.most_trials:
                origin = context.plan.first_trials.get(configuration)
                trial = stored.get(configuration) or context.add_given_trial(configuration, origin)
                self._trials[configuration] = trial
                requests.append((trial, context.request("search", trial, runs, trial.number)))
        for trial, request in requests:
            context.collect(trial, request, self._estimator)
        estimates = self._estimator.estimates(len(context.trials))
        self._effects = estimates.effects
        context.show([trial for trial, _ in requests], estimates, estimates.effects, running=())
