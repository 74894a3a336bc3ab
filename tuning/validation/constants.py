"""Choosing between a search's best rule and its best constant. The one that loses is validated beside the winner."""

import math
from typing import NamedTuple

from mbotune.tuning.definition.profile import Named
from mbotune.tuning.model.leaders import stored_ranking
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.model.value_model import Terms, ValueModel
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.history import History

BEST_CONSTANT, BEST_RULE = "the best constant", "the best rule"
# The standard errors by which a rule that has won the final race must lead. The best constant may have had few runs,
# so more would give up large gains in a small study.
_LEAST_LEAD = 0.5


class Weighed(NamedTuple):
    """A search's finalists, and the best trial of the other kind than the first, if it has tried any."""

    ranking: list[int]  # trial numbers, best first
    rivals: list[Named]


def weighed(history: History, finalists: list[int], group: str | None = None) -> Weighed:
    """Puts the best constant ahead of the finalists, unless the runs that chose them show a rule to be better."""
    scaling, trials = history.header.scaling, history.trials(group)
    if scaling is None or history.header.objective.trade_off:  # a front's points differ in more than their kind
        return Weighed(finalists, [])
    ranking, best_first = stored_ranking(history, group)
    first = finalists[0]
    rules = {trial.number for trial in trials if scaling.used_exponents(trial.configuration)}
    other = next((number for number in best_first if (number in rules) != (first in rules)), None)
    if other is None:
        return Weighed(finalists, [])
    if first in rules and not _is_shown_better(ranking, trials, first, other):
        finalists = [other, *(number for number in finalists if number != other)]
        other = first
    name = BEST_RULE if other in rules else BEST_CONSTANT
    return Weighed(finalists, [Named(name=name, configuration=trials[other].configuration)])


def _is_shown_better(ranking: Ranking, trials: list[Trial], rule: int, constant: int) -> bool:
    """The evidence may be in the two trials' means, or in how all runs depend on their instances' features."""
    if ranking.model is None or not ranking.keeps[constant]:
        return True
    terms = Terms(ranking.objective.header, ranking.runs.instances)
    ours, theirs = (terms.of(trials[number].configuration) for number in (rule, constant))
    if ValueModel(terms, trials, ranking.runs).prefers(ours, theirs, _LEAST_LEAD):
        return True
    deviations = dict(zip(ranking.model.known.tolist(), ranking.model.deviations().tolist(), strict=True))
    doubt = math.hypot(deviations.get(rule, 0), deviations.get(constant, 0))
    return bool(round(ranking.means[constant] - ranking.means[rule] - _LEAST_LEAD * doubt, 6) > 0)
