"""Picking the winner among the search's best, on seeds that the search never saw."""

import math
from collections import deque

import numpy as np

from mbotune.tuning.search.arena import Arena
from mbotune.tuning.search.racing import Deviations, clearly_worse
from mbotune.tuning.search.run_requests import Request
from mbotune.tuning.search.surrogate import Surrogate
from mbotune.tuning.storage.records import Trial

_ROUNDS = 10  # if no finalist were ever dropped
_CONFIDENCE = 0.99


def choose_finalists(arena: Arena, trials: list[Trial]) -> list[Trial]:
    """By a model of all trials: a lucky trial among poor ones counts for less than a good region."""
    plan = arena.plan
    inside = [trial for trial in trials if trial.point is not None]
    if len(inside) <= 1:
        return inside or sorted(trials, key=lambda trial: trial.mean)
    deviations = [arena.deviations(trial.makespans) for trial in inside]
    configurations = [trial.configuration for trial in inside]
    expected = Surrogate(plan.space, configurations, deviations).predict(configurations)
    best = np.argsort(expected.round(6), kind="stable")[: plan.definition.race.finalists]
    return [inside[index] for index in best]


def final_race(arena: Arena, finalists: list[Trial], runs: int) -> list[Trial]:
    """The finalists, best first, after at most `runs` runs. The field halves at even steps of those runs.

    A round is submitted before the one ahead of it is judged, so that no worker waits for a verdict.
    """
    instances = len(arena.instances)
    round_runs = max(1, arena.sizes.final_runs // (_ROUNDS * arena.plan.definition.race.finalists * instances))
    halvings = math.ceil(math.log2(len(finalists)))
    results: dict[int, list[Deviations]] = {trial.number: [] for trial in finalists}
    field, dropped = list(finalists), list[Trial]()
    rounds: deque[dict[int, Request]] = deque()
    spent = submitted = 0
    while len(field) > 1:
        while len(rounds) < 2 and spent + len(field) * round_runs * instances <= runs:
            seeds = range(submitted * round_runs, (submitted + 1) * round_runs)
            rounds.append({trial.number: arena.request_final(trial.configuration, seeds) for trial in field})
            spent += len(field) * round_runs * instances
            submitted += 1
        if not rounds:
            break
        for number, request in rounds.popleft().items():
            results[number].append(arena.deviations(arena.runner.makespans(request)))
        deviations = {trial.number: np.hstack(results[trial.number]) for trial in field}
        field.sort(key=lambda trial: deviations[trial.number].mean())
        room = max(2, math.ceil(len(finalists) / 2 ** (spent * halvings // runs)))
        leader = deviations[field[0].number]
        staying = [trial for trial in field[:room] if not clearly_worse(leader, deviations[trial.number], _CONFIDENCE)]
        dropped = [trial for trial in field if trial not in staying] + dropped
        field = staying
    for request in (request for unjudged in rounds for request in unjudged.values()):
        arena.runner.makespans(request)
    return field + dropped
