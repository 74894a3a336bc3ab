"""Estimates for an objective that compares the ranks of runs, so that neither scale nor outliers matter."""

import numpy as np
from scipy.special import ndtri

from mbotune.tuning.model.two_way_fit import Fitted, RunTable, TwoWayFit, Whole, seed_effects
from mbotune.tuning.records.run_table import Floats

_FAILURE_MARGIN = 1.0  # in normal scores, above the worst rank; more would shun flaky trials at any price


def fit_ranks(table: RunTable, sign: int) -> Fitted:
    """Estimates each trial's mean normal score (van der Waerden 1952). `sign` is −1 where higher costs are better."""
    scores, costs_by_score = _normal_scores(table.column, sign * table.costs)
    fit = TwoWayFit(table, scores)
    if (of_seeds := seed_effects(table.seed, fit.residuals)).any():
        fit = TwoWayFit(table, scores - of_seeds)

    def by_instance(effects: Floats) -> Floats:
        known = {
            at: np.interp(fit.levels[at] + fit.sensitivities[at] * effects, *each)
            for at, each in costs_by_score.items()
        }
        usual = np.mean(list(known.values()), axis=0) if known else effects * 0
        return np.asarray(sign * np.array([known.get(at, usual) for at in range(len(table.instances))]))

    return fit.effects, fit.errors, by_instance


def _normal_scores(column: Whole, costs: Floats) -> tuple[Floats, dict[int, tuple[Floats, Floats]]]:
    """Returns the normal score of each run's rank, and for each instance its distinct scores with their costs."""
    scores, costs_by_score = np.zeros(len(costs)), {}
    order = np.argsort(column, kind="stable")
    for runs in np.split(order, np.flatnonzero(np.diff(column[order])) + 1):
        distinct, places, ties = np.unique(costs[runs], return_inverse=True, return_counts=True)
        steps = ndtri((ties.cumsum() - ties / 2) / len(runs))
        failed = np.isnan(distinct)
        steps[failed] = ndtri(1 - 0.5 / len(runs)) + _FAILURE_MARGIN
        scores[runs] = steps[places]
        if not failed.all():
            costs_by_score[int(column[runs[0]])] = steps[~failed], distinct[~failed]
    return scores, costs_by_score
