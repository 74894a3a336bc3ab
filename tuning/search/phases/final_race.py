"""Picking the winner among the search's best, with runs on seeds that the search never saw."""

import math
from contextlib import suppress

from mbotune.tuning.records import Trial
from mbotune.tuning.search.context import SearchContext
from mbotune.tuning.search.instance_order import RunSequence
from mbotune.tuning.search.model.ranking import Ranking
from mbotune.tuning.search.phases.capping import Caps
from mbotune.tuning.search.run_requests import TimeSpent


def final_race(context: SearchContext, ranking: Ranking, runs: int) -> list[Trial]:
    """Returns the finalists, best first, after at most `runs` runs and what is left of the time budget.

    The field halves after each even part of those.
    """
    field = ranking.leaders(context.plan.keys.race.finalists)
    start = next(iter(ranking.decisive_places()), 0)
    sequences = {number: RunSequence(context.order, start) for number in field}
    beaten: list[int] = []
    with suppress(TimeSpent):
        while len(field) > 1:
            trials = [context.trials[number] for number in field]
            affordable = context.spending.affordable(trial.configuration for trial in trials)
            each = (
                min(runs, runs if affordable is None else affordable) // math.ceil(math.log2(len(field))) // len(field)
            )
            each -= each % len(context.order) if each > 4 * len(context.order) else 0
            if context.history.header.profile.deterministic:
                each = min(each if len(field) > 2 else runs // 2, len(context.order) - sequences[field[0]].runs)
            runs -= each * len(field)
            _run_stage(context, ranking, {number: sequences[number].next_runs(each) for number in field if each})
            field, staying = ranking.best_first(field), -(-len(field) // 2)
            field, beaten = field[:staying], field[staying:] + beaten
            context.show(trials if each else [], ranking.estimates, ranking.effects, running=sequences)
    return [context.trials[number] for number in field + beaten]


def _run_stage(context: SearchContext, ranking: Ranking, runs: dict[int, dict[int, range]]) -> None:
    caps, trials = Caps(context, ranking), [context.trials[number] for number in runs]
    requests = [
        context.request("final", trial, runs[trial.number], 0, caps.of(trial.number, runs[trial.number]))
        for trial in trials
    ]
    for trial, request in zip(trials, requests, strict=True):
        context.collect(trial, request, ranking.estimator)
    ranking.update(len(ranking.means))
