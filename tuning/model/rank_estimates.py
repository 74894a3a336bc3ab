"""Estimates for an objective that compares the ranks of runs, so that neither scale nor outliers matter."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mbotune.tuning.model.fit import Fit, Fitted
from mbotune.tuning.model.run_arrays import Noisy, RunArrays, Whole
from mbotune.tuning.model.two_way_fit import TwoWayFit
from mbotune.tuning.records.run_table import Floats

_FAILURE_MARGIN = 1.0  # in normal scores, above the worst rank; more would shun flaky trials at any price


class _Ranks(NamedTuple):
    """The runs on one instance. A normal score is the quantile of the normal distribution at a run's rank."""

    scores: Floats  # of each run
    solved_scores: Floats  # the distinct ones, ascending
    solved_losses: Floats  # that have those scores


class RankFit(Fit):
    """An effect is a mean normal score (van der Waerden 1952). `sign` is −1 where higher costs are better."""

    def __init__(self, sign: int) -> None:
        self._sign = sign

    def __call__(self, runs: RunArrays) -> Fitted:
        scores = np.zeros(len(runs.costs))
        ranks: dict[int, _Ranks] = {}  # by column
        for column, own in _runs_by_column(runs.column).items():
            ranks[column] = _ranked(self._sign * runs.costs[own])
            scores[own] = ranks[column].scores
        fit = TwoWayFit(runs, scores)

        def by_instance(effects: Floats) -> Floats:
            """Looks up the costs at the expected ranks. An instance without a solved run gets the others' mean."""
            losses = {}
            for column, ranked in ranks.items():
                if len(ranked.solved_scores):
                    expected = fit.levels[column] + fit.sensitivities[column] * effects
                    losses[column] = np.interp(expected, ranked.solved_scores, ranked.solved_losses)
            usual = np.mean(list(losses.values()), axis=0) if losses else effects * 0
            return np.asarray(self._sign * np.array([losses.get(each, usual) for each in range(len(runs.instances))]))

        return Fitted(Noisy(fit.effects, fit.errors), by_instance)


def normal_scores(runs: RunArrays, sign: int) -> Floats:
    """Returns each run's normal score among the runs on its instance."""
    scores = np.zeros(len(runs.costs))
    for own in _runs_by_column(runs.column).values():
        scores[own] = _ranked(sign * runs.costs[own]).scores
    return scores


def _runs_by_column(column: Whole) -> dict[int, Whole]:
    """Returns the indices of the runs on each instance that has any."""
    order = np.argsort(column, kind="stable")
    columns, starts = np.unique(column[order], return_index=True)
    return dict(zip(columns.tolist(), np.split(order, starts[1:]), strict=True))


def _ranked(losses: Floats) -> _Ranks:
    distinct, index_of_run, ties = np.unique(losses, return_inverse=True, return_counts=True)
    middle_ranks = ties.cumsum() - ties / 2
    scores = ndtri(middle_ranks / len(losses))
    is_unsolved = np.isnan(distinct)
    scores[is_unsolved] = ndtri(1 - 0.5 / len(losses)) + _FAILURE_MARGIN
    return _Ranks(scores[index_of_run], scores[~is_unsolved], distinct[~is_unsolved])
