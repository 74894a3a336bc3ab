"""Picking the winner among the search's best, with runs on seeds that the search never saw."""

import math

from mbotune.tuning.records import Trial
from mbotune.tuning.search.context import SearchContext
from mbotune.tuning.search.instance_order import RunSequence
from mbotune.tuning.search.model.ranking import Ranking


def final_race(context: SearchContext, ranking: Ranking, runs: int) -> list[Trial]:
    """Returns the finalists, best first, after at most `runs` runs. The field halves after each even part of those."""
    field = ranking.leaders(context.plan.keys.race.finalists)
    sequences = {number: RunSequence(context.order, 0) for number in field}
    beaten: list[int] = []
    while len(field) > 1:
        each = runs // math.ceil(math.log2(len(field))) // len(field)
        each -= each % len(context.order) if each > 4 * len(context.order) else 0
        runs -= each * len(field)
        trials = [context.trials[number] for number in field] if each else []
        requests = [context.request("final", trial, sequences[trial.number].next_runs(each), 0) for trial in trials]
        for trial, request in zip(trials, requests, strict=True):
            context.collect(trial, request, ranking.estimator)
        ranking.update(len(ranking.means))
        field, staying = ranking.best_first(field), -(-len(field) // 2)
        field, beaten = field[:staying], field[staying:] + beaten
        context.show(trials, ranking.estimates, ranking.effects, running=sequences)
    return [context.trials[number] for number in field + beaten]
