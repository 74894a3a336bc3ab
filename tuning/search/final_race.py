"""Picking the winner among the search's best, on seeds that the search never saw."""

import math
from collections import deque

import numpy as np

from mbotune.tuning.records import Trial
from mbotune.tuning.search.arena import Arena
from mbotune.tuning.search.racing import Deviations, clearly_worse
from mbotune.tuning.search.run_requests import Request
from mbotune.tuning.search.surrogate import Surrogate

_ROUNDS = 10  # if no finalist were ever dropped
_CONFIDENCE = 0.99


def choose_finalists(arena: Arena, results: list[Deviations]) -> list[Trial]:
    """By a model of all trials: a lucky trial among poor ones counts for less than a good region."""
    inside = [trial for trial in arena.trials if trial.point is not None]
    if len(inside) <= 1:
        return inside or sorted(arena.trials, key=lambda trial: results[trial.number].mean())
    configurations = [trial.configuration for trial in inside]
    surrogate = Surrogate(arena.space, configurations, [results[trial.number] for trial in inside])
    best = np.argsort(surrogate.predict(configurations).round(6), kind="stable")[: arena.plan.keys.race.finalists]
    return [inside[index] for index in best]


def final_race(arena: Arena, finalists: list[Trial], runs: int) -> list[Trial]:
    """The finalists, best first, after at most `runs` runs. The field halves at even steps of those runs.

    A round is submitted before the one ahead of it is judged, so that no worker waits for a verdict.
    """
    instances = len(arena.instances)
    round_runs = max(1, arena.sizes.final_runs // (_ROUNDS * arena.plan.keys.race.finalists * instances))
    halvings = math.ceil(math.log2(len(finalists)))
    field, dropped = list(finalists), list[Trial]()
    rounds: deque[dict[int, Request]] = deque()
    spent = submitted = 0
    while len(field) > 1:
        while len(rounds) < 2 and spent + len(field) * round_runs * instances <= runs:
            seeds = dict.fromkeys(arena.instances, range(submitted * round_runs, (submitted + 1) * round_runs))
            rounds.append({trial.number: arena.request("final", trial, seeds, 0) for trial in field})
            spent += len(field) * round_runs * instances
            submitted += 1
        if not rounds:
            break
        for request in rounds.popleft().values():
            arena.runner.finish(request)
        judged = (submitted - len(rounds)) * round_runs
        deviations = {trial.number: arena.deviations("final", trial, judged) for trial in field}
        field.sort(key=lambda trial: deviations[trial.number].mean())
        room = max(2, math.ceil(len(finalists) / 2 ** (spent * halvings // runs)))
        leader = deviations[field[0].number]
        staying = [trial for trial in field[:room] if not clearly_worse(leader, deviations[trial.number], _CONFIDENCE)]
        dropped = [trial for trial in field if trial not in staying] + dropped
        field = staying
    for request in (request for unjudged in rounds for request in unjudged.values()):
        arena.runner.finish(request)
    return field + dropped
