"""The paper's procedure: from its starting point, sweep one parameter at a time and keep each best value."""

from dataclasses import replace
from datetime import datetime
from typing import Any

from mbotune.solver.configuration import PAPER_START, Configuration, has_effect
from mbotune.tuning.definition.space import Space
from mbotune.tuning.search.arena import Arena
from mbotune.tuning.search.joint import ANCHORS
from mbotune.tuning.storage.records import Sweep, Trial


def one_at_a_time(arena: Arena) -> tuple[list[Trial], list[Sweep]]:
    """The trials, the procedure's choice first and the rest by their means; and the sweeps."""
    space = arena.plan.space
    trials: dict[Configuration, Trial] = {}
    current = space.configuration_at(space.point_of(PAPER_START))
    _run(arena, [*ANCHORS, current], trials)
    sweeps = []
    for name in space.axes:
        if not has_effect(name, vars(current)):
            continue
        line = [_with(space, current, name, value) for value in space.allowed(name, current.neighbors)]
        _run(arena, line, trials)
        if swept := [trials[configuration] for configuration in line if configuration in trials]:
            current = min(swept, key=lambda trial: trial.mean).configuration
            sweeps.append(Sweep(parameter=name, trials=[trial.number for trial in swept]))
    inside = [trial for trial in trials.values() if trial.point is not None] or list(trials.values())
    return sorted(inside, key=lambda trial: (trial.configuration != current, trial.mean)), sweeps


def _with(space: Space, current: Configuration, name: str, value: Any) -> Configuration:
    """With fewer neighbors, or an option switched on, another parameter may have to move into its range."""
    shared = value if name == "shared" else min(current.shared, value - 1) if name == "neighbors" else current.shared
    return space.configuration_at(space.point_of(replace(current, **{"shared": shared, name: value})))


def _run(arena: Arena, configurations: list[Configuration], trials: dict[Configuration, Trial]) -> None:
    space, started = arena.plan.space, datetime.now()
    new = [configuration for configuration in dict.fromkeys(configurations) if configuration not in trials]
    numbered = dict(zip(range(len(trials), arena.trial_limit), new, strict=False))
    tickets = {
        number: arena.submit_search(configuration, range(arena.sizes.rungs[-1]), priority=number)
        for number, configuration in numbered.items()
        if not arena.stored_trial(number)
    }
    for number, configuration in numbered.items():
        if (trial := arena.stored_trial(number)) is None:
            while not tickets[number].done:
                arena.runner.wait()
            makespans = tickets[number].makespans
            point = space.point_of(configuration) if configuration in space else None
            means = {makespans.size: float(arena.deviations(makespans).mean())}
            trial = Trial(number, configuration, point, makespans, means, complete=True)
        arena.keep(trial, started)
        trials[configuration] = trial
