"""Each trial's *level*: its mean of the metric that the study trades off against its objective."""

from collections.abc import Sequence

import numpy as np

from mbotune.tuning.definition.schema import TradeOff
from mbotune.tuning.model.encoding import Encoder
from mbotune.tuning.model.gaussian_process import EvenGaussianProcess
from mbotune.tuning.model.kernel import Hyperparameters
from mbotune.tuning.model.metric_runs import Measured
from mbotune.tuning.model.performance_estimates import PerformanceEstimator
from mbotune.tuning.model.run_arrays import Noisy, RunArrays
from mbotune.tuning.model.two_way_fit import TwoWayFit
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.run_table import Floats


class Levels:
    """A model of the levels, from the runs that an `estimator` has. It has an entry for each of the `trials` in:

    - `effects`: the logarithm of its level, signed so that lower is better, or NaN if it has no finite level;
    - `errors`: the standard error of that, by its own runs.

    Times span magnitudes, and instances multiply them, hence the logarithms. It has no `model` before the first run.
    """

    def __init__(
        self,
        trade_off: TradeOff,
        estimator: PerformanceEstimator,
        trials: Sequence[Trial],
        encode: Encoder,
        earlier: Hyperparameters | None = None,
    ) -> None:
        self._sign = trade_off.sign
        self.model: EvenGaussianProcess | None = None
        self.effects, self.errors = np.full(len(trials), np.nan), np.full(len(trials), np.inf)
        measured = estimator.metrics.measured(trade_off.metric)
        if measured is None or (finite := measured.of_finite_trials()) is None:
            return
        self._floor = _floor_of(finite.values)
        logs, self.errors = _log_means(finite, self._floor, len(trials))
        self.effects = (self._sign * logs).round(6)

        inside = [trial for trial in trials if trial.point is not None and np.isfinite(logs[trial.number])]
        if inside:
            known = np.array([trial.number for trial in inside])
            features = encode([trial.configuration for trial in inside])
            self.model = EvenGaussianProcess(encode, features, Noisy(self.effects, self.errors), known, earlier)
            self.effects[known] = self.model.as_effects(self.model.means).round(6)

    def means(self) -> Floats:
        """Returns the levels in the metric's own unit and sign. A trial without one gets the worst of the others."""
        is_known = np.isfinite(self.effects)
        if not is_known.any():
            return np.zeros(len(self.effects))
        return self._sign * self.as_losses(np.where(is_known, self.effects, self.effects[is_known].max()))

    def as_losses(self, effects: Floats) -> Floats:
        """Returns effects in the metric's own unit, signed so that lower is better."""
        return np.asarray(self._sign * (self._floor + np.exp(self._sign * effects)))


def _floor_of(values: Floats) -> float:
    """Returns a number below all values, which is zero if they are positive."""
    least = float(values.min())
    if least > 0:
        return 0.0
    heights = values[values > least] - least
    return least - (float(np.quantile(heights, 0.25)) if len(heights) else 1.0)


def _log_means(measured: Measured, floor: float, trials: int) -> Noisy:
    """Returns the logarithm of each trial's mean height above the floor, as if it had met all instances."""
    instances, column = np.unique(measured.column, return_inverse=True)
    heights = measured.values - floor
    runs = RunArrays(
        trial=measured.trial,
        column=column,
        costs=heights,
        capped=np.zeros(len(heights), np.bool_),
        trials=trials,
        instances=instances.tolist(),
        classes=np.zeros(len(instances), np.int64),
    )
    fit, counts = TwoWayFit(runs, np.log(heights)), runs.runs_by_cell()
    logs = fit.levels + np.outer(fit.effects, fit.sensitivities)
    expected = np.exp(logs + fit.residuals.var() / 2)
    by_instance = np.where(counts > 0, runs.by_cell(heights) / np.maximum(counts, 1), expected)
    errors = fit.errors
    if not measured.has_noise:  # only the instances that a trial has not met leave any doubt
        errors = errors * np.sqrt((counts == 0).mean(axis=1))
    return Noisy(np.log(by_instance.mean(axis=1)), errors.round(9))
