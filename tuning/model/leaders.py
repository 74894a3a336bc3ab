"""The trials that are ahead in a search that may not have ended."""

from collections.abc import Sequence

from mbotune.tuning.model.front_ranking import ranking_for
from mbotune.tuning.model.performance_estimates import Estimates, PerformanceEstimator
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.events import Leader
from mbotune.tuning.records.history import History
from mbotune.tuning.records.run_table import Floats


def as_leaders(numbers: Sequence[int], estimates: Estimates, effects: Floats) -> list[Leader]:
    """Returns the trials with these numbers as leaders, without those that have no solved run."""
    solved = [number for number in numbers if estimates.runs[number] > estimates.failures[number]]
    scores = estimates.in_measure(effects[solved]).tolist() if solved else []
    return [
        Leader(number, int(estimates.runs[number]), score, estimates.metrics.level(number))
        for number, score in zip(solved, scores, strict=True)
    ]


def leaders_of(history: History, group: str | None = None) -> list[Leader]:
    """Returns a stored study's leaders, best first. Where its log names none, they are estimated from its runs."""
    if group in history.leaders:
        return history.leaders[group].best
    ranking, best_first = stored_ranking(history, group)
    return as_leaders(best_first[: history.header.settings.race.finalists], ranking.estimates, ranking.effects)


def stored_ranking(history: History, group: str | None = None) -> tuple[Ranking, list[int]]:
    """Returns the model of a search's stored runs, and the numbers of the trials that may win, best first."""
    trials, header = history.trials(group), history.header
    rejecting = {failure.configuration for failure in history.runs.failures if failure.rejects}
    estimator = PerformanceEstimator.stored(history, group)
    ranking = ranking_for(objective_of(history), estimator, list(header.searched(group)), trials)
    allowed = [number for number in ranking.leaders(len(trials)) if trials[number].configuration not in rejecting]
    return ranking, allowed
