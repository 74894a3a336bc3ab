"""What all the runs of a search say about each trial, although the trials ran on different instances.

A run's score is level[instance] + sensitivity[instance] · effect[trial] + noise. With references the score is the
deviation, and a trial that ran equally on all instances has its mean deviation as its estimate. Without them it is
the run's rank among all on its instance, as a normal score, so that neither the scale nor the sign of costs matters.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtri

from mbotune.tuning.objective import Objective, objective_of
from mbotune.tuning.records import phase_name
from mbotune.tuning.storage.run_history import Floats, RunHistory

Whole = NDArray[np.int64]

_RIDGE = 0.02  # in runs: ties down trials and instances that share no run with the others
_SENSITIVITY_SPREAD = 0.3  # expected within a class of instances
_LEAST_SENSITIVITY = 0.15
_DENSE_ROWS = 1000  # at a time; a dense product is several times quicker than a sparse one
_FAILURE_MARGIN = 1.0  # in normal scores, above the worst rank


class Estimates(NamedTuple):
    """By trial. One without runs has an effect of NaN."""

    effects: Floats  # lower is better
    errors: Floats  # standard
    runs: Whole
    failures: Whole
    # Effects as costs, by [instance][trial]; or as mean deviations, in a single row.
    by_instance: Callable[[Floats], Floats] = lambda effects: effects[np.newaxis]

    def in_measure(self, effects: Floats) -> Floats:
        """As mean deviations or mean costs."""
        return np.asarray(self.by_instance(effects).mean(axis=0))


class PerformanceEstimator:
    """Collects the runs of a search on `instances`, and estimates each trial's objective from them."""

    def __init__(self, objective: Objective, instances: Sequence[int]) -> None:
        self._objective, self._instances = objective, np.array(instances)
        self._columns = {instance: column for column, instance in enumerate(instances)}
        records = [objective.header.instances[instance] for instance in instances]
        self._classes = np.unique([str(each.classes) for each in records], return_inverse=True)[1]
        self._seeds: dict[tuple[str, int, int], int] = {}
        self._table = np.zeros((0, 4))  # a row for each run: trial, column, seed and cost
        self._new: list[tuple[int, int, int, float]] = []

    @classmethod
    def stored(cls, history: RunHistory, group: str | None, phases: Sequence[str] = ("search", "final")) -> Self:
        estimator = cls(objective_of(history), history.header.searched(group))
        for trial in history.trials(group):
            for phase in phases:
                for instance, first, costs, _ in history.pieces(phase_name(phase, group), trial.configuration):
                    estimator.add(trial.number, phase, instance, first, costs)
        return estimator

    def add(self, trial: int, phase: str, instance: int, first_run: int, costs: Sequence[float]) -> None:
        column, seeds = self._columns[instance], self._seeds
        if not self._objective.by_rank:  # such solvers share too little between the runs of a seed to model it
            self._new += [(trial, column, 0, cost) for cost in costs]
        else:
            numbered = enumerate(costs, first_run)
            self._new += [(trial, column, seeds.setdefault((phase, column, run), len(seeds)), c) for run, c in numbered]

    def estimates(self, trials: int) -> Estimates:
        self._table, self._new = np.vstack([self._table, np.reshape(self._new, (-1, 4))]), []
        trial, column, seed = self._table[:, :3].T.astype(np.int64)
        costs = self._table[:, 3]
        counts, failures = (np.bincount(each, minlength=trials) for each in (trial, trial[np.isnan(costs)]))
        if not len(costs):
            return Estimates(np.full(trials, np.nan), np.full(trials, np.inf), counts, failures)
        if not self._objective.by_rank:
            scores = self._objective.scores(costs[:, np.newaxis], self._instances[column])[:, 0]
            fit = _Fit(trial, column, scores, trials, self._classes)
            return Estimates(fit.effects + fit.mean_level, fit.errors, counts, failures)

        scores, costs_by_score = _normal_scores(column, costs)
        fit = _Fit(trial, column, scores, trials, self._classes)
        if (seed_effects := _seed_effects(seed, fit.residuals)).any():
            fit = _Fit(trial, column, scores - seed_effects, trials, self._classes)

        def by_instance(effects: Floats) -> Floats:
            known = {
                at: np.interp(fit.levels[at] + fit.sensitivities[at] * effects, *each)
                for at, each in costs_by_score.items()
            }
            usual = np.mean(list(known.values()), axis=0) if known else effects * 0
            return np.array([known.get(at, usual) for at in self._columns.values()])

        return Estimates(fit.effects, fit.errors, counts, failures, by_instance)


class _Fit:
    def __init__(self, trial: Whole, column: Whole, scores: Floats, trials: int, classes: Whole) -> None:
        columns = len(classes)
        runs, sums = (sparse.csr_array((each, (trial, column)), (trials, columns)) for each in (scores * 0 + 1, scores))
        on_column = np.bincount(column, minlength=columns)
        seen = on_column > 0
        self.sensitivities = np.ones(columns)
        for learning in (True, True, False):
            effects = self._fit_levels(runs, sums, on_column)
            self.residuals = scores - self.levels[column] - self.sensitivities[column] * effects[trial]
            if learning:
                self._fit_sensitivities(column, effects[trial], classes, seen)
        self.mean_level = float(self.levels[seen].mean())

        # A ratio, not least squares: that would count the sensitive instances for more than the objective does.
        counts, weights = np.bincount(trial, minlength=trials), runs @ self.sensitivities
        with np.errstate(divide="ignore", invalid="ignore"):
            self.effects: Floats = (sums.sum(axis=1) - runs @ self.levels) / weights
            # Poor trials are noisier, and it is the good ones that must be told apart.
            good = (self.effects <= np.nanmedian(self.effects))[trial] & (counts[trial] > 1)
            freedom = good.sum() - len(np.unique(trial[good])) - seen.sum() * good.mean()
            variance = (self.residuals[good] ** 2).sum() / freedom if freedom >= 1 else scores.var()
            self.errors: Floats = np.where(counts > 0, np.sqrt(variance * counts) / weights, np.inf)

    def _fit_levels(self, runs: sparse.csr_array, sums: sparse.csr_array, on_column: Whole) -> Floats:
        """Least squares for levels and effects, with the effects eliminated. Returns the effects."""
        weights = runs @ self.sensitivities**2 + _RIDGE
        linked, totals = runs @ sparse.diags_array(self.sensitivities), sums @ self.sensitivities
        system, scaled = np.diag(on_column + 1e-9), sparse.diags_array(weights**-0.5) @ linked
        for first in range(0, len(weights), _DENSE_ROWS):
            rows = scaled[first : first + _DENSE_ROWS].toarray()
            system -= rows.T @ rows
        self.levels: Floats = np.linalg.solve(system, sums.sum(axis=0) - linked.T @ (totals / weights))
        return np.asarray((totals - linked @ self.levels) / weights)

    def _fit_sensitivities(self, column: Whole, effects: Floats, classes: Whole, seen: NDArray[np.bool_]) -> None:
        """Each instance's slope, drawn towards that of its class, and that towards 1."""
        count = len(classes)
        centred = (
            effects - (np.bincount(column, effects, count) / np.maximum(np.bincount(column, None, count), 1))[column]
        )
        spread = np.bincount(column, centred**2, count)
        pull = np.bincount(column, centred * self.residuals, count) + spread * self.sensitivities
        prior = float(self.residuals.var()) / _SENSITIVITY_SPREAD**2 + 1e-12
        of_class = ((np.bincount(classes, pull) + prior) / (np.bincount(classes, spread) + prior))[classes]
        slopes = np.maximum((pull + prior * of_class) / (spread + prior), _LEAST_SENSITIVITY)
        self.sensitivities = slopes / slopes[seen].mean()


def _normal_scores(column: Whole, costs: Floats) -> tuple[Floats, dict[int, tuple[Floats, Floats]]]:
    """Of each run; and for each instance its distinct scores with their costs."""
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


def _seed_effects(seed: Whole, residuals: Floats) -> Floats:
    """The part of each run's score that all configurations get from its seed."""
    counts, sums = np.bincount(seed), np.bincount(seed, residuals)
    pairs = float((counts * (counts - 1)).sum())
    shared = float((sums**2).sum() - (residuals**2).sum()) / pairs if pairs else 0.0
    if shared <= 0:
        return np.zeros(len(seed))
    own = max(float(residuals.var()) - shared, 0.01 * shared)
    return np.asarray((sums / (counts + own / shared))[seed])
