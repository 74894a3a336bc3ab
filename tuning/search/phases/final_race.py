"""Picking the winner among the search's best, with runs on seeds that the search never saw."""

import math
from collections.abc import Callable

from mbotune.tuning.records import Trial
from mbotune.tuning.search.context import Arena
from mbotune.tuning.search.instance_order import Course
from mbotune.tuning.search.model.ranking import Standings


def final_race(
    arena: Arena, standings: Standings, runs: int, on_stage: Callable[[list[int], int], None]
) -> list[Trial]:
    """The finalists, best first, after at most `runs` runs. The field halves after each even part of those.

    `on_stage` gets the finalists, best first, and how many of them are still racing.
    """
    field = standings.leaders(arena.plan.keys.race.finalists)
    courses = {number: Course(arena.order, 0) for number in field}
    beaten: list[int] = []
    while len(field) > 1:
        each = runs // math.ceil(math.log2(len(field))) // len(field)
        each -= each % len(arena.order) if each > 4 * len(arena.order) else 0
        runs -= each * len(field)
        trials = [arena.trials[number] for number in field] if each else []
        requests = [arena.request("final", trial, courses[trial.number].go_on(each), 0) for trial in trials]
        on_stage(field + beaten, len(field))
        for trial, request in zip(trials, requests, strict=True):
            arena.collect(trial, request, standings.evidence)
        standings.update(len(standings.means))
        field, staying = standings.best_first(field), -(-len(field) // 2)
        field, beaten = field[:staying], field[staying:] + beaten
        arena.show(trials, standings.estimates, standings.effects, running=courses)
    return [arena.trials[number] for number in field + beaten]
