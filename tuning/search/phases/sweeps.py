"""Tuning one parameter at a time: from a starting point, sweep each in turn and keep its best value."""

from typing import Any

import numpy as np

from mbotune.tuning.definition.run_budgets import swept_values
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records import Sweep, Trial
from mbotune.tuning.search.context import Arena
from mbotune.tuning.search.model.performance_estimates import Evidence


class Sweeps:
    def __init__(self, arena: Arena) -> None:
        self._arena, self._evidence = arena, Evidence(arena.contents.header, arena.instances)
        self._trials: dict[Assignment, Trial] = {}
        self._effects = np.zeros(0)

    def run(self) -> tuple[list[Trial], list[Sweep]]:
        """The trials, the procedure's choice first and the rest by their means; and the sweeps."""
        arena, space, header = self._arena, self._arena.space, self._arena.contents.header
        start = header.profile.others[-1].configuration if header.profile.others else header.standard
        current = self._allowed(start) or next(iter(space.samples(5000) or space))
        self._run([*arena.plan.first_trials, current])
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
        configuration = self._arena.space.nearest(values)
        return None if configuration is None or self._arena.space.forbids(configuration) else configuration

    def _run(self, configurations: list[Assignment]) -> None:
        arena = self._arena
        runs = dict.fromkeys(arena.instances, range(arena.sizes.full_runs // len(arena.instances)))
        stored, requests = {trial.configuration: trial for trial in arena.trials}, []
        for configuration in configurations:
            if configuration not in self._trials and len(self._trials) < arena.contents.header.trials:
                origin = arena.plan.first_trials.get(configuration)
                trial = stored.get(configuration) or arena.add_given_trial(configuration, origin)
                self._trials[configuration] = trial
                requests.append((trial, arena.request("search", trial, runs, trial.number)))
        for trial, request in requests:
            arena.collect(trial, request, self._evidence)
        estimates = self._evidence.estimates(len(arena.trials))
        self._effects = estimates.effects
        arena.show([trial for trial, _ in requests], estimates, estimates.effects, running=())
