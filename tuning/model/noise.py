"""What a solver's seeds do to its results. This is all that the model treats differently for a deterministic solver."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from mbotune.tuning.model.metric_runs import Measured
from mbotune.tuning.model.run_arrays import RunArrays
from mbotune.tuning.records.run_table import Floats

_AGREEING_REPEATS = 8  # that must all agree with their first runs, before a metric is taken to ignore the seed


class Variances(NamedTuple):
    """Of the logarithm of a run."""

    of_seeds: float
    of_instances: float  # from how differently the trials suit them


class Noise(ABC):
    """Tells how much a further run of a trial on an instance can add to its first."""

    one_run_settles: bool  # whether no other seed could have ended a run differently

    @abstractmethod
    def parted(self, variance: float, runs: RunArrays, logs: Floats) -> Variances:
        """Parts the variance of the runs' `logs` between seeds and instances."""

    @abstractmethod
    def spares(self, metric: Measured) -> bool:
        """Returns whether more seeds would tell nothing new of this metric."""


class SeedNoise(Noise):
    """The noise of a solver whose results depend on the seed. The repeats on an instance measure it."""

    one_run_settles = False

    def parted(self, variance: float, runs: RunArrays, logs: Floats) -> Variances:
        counts = runs.runs_by_cell()
        repeats = len(logs) - np.count_nonzero(counts)
        if repeats <= 2:  # too few to tell the two apart
            return Variances(of_seeds=variance, of_instances=0.0)
        cell_means = runs.by_cell(logs) / np.maximum(counts, 1)
        of_seeds = float(((logs - cell_means[runs.trial, runs.column]) ** 2).sum() / repeats)
        return Variances(of_seeds, of_instances=max(variance - of_seeds, 0.0))

    def spares(self, metric: Measured) -> bool:
        repeats = len(metric.values) - int(np.count_nonzero(metric.runs))
        return repeats >= _AGREEING_REPEATS and not metric.has_noise


class NoNoise(Noise):
    """A deterministic solver has none, so only the instances that a trial has not met leave any doubt."""

    one_run_settles = True

    def parted(self, variance: float, runs: RunArrays, logs: Floats) -> Variances:
        return Variances(of_seeds=0.0, of_instances=variance)

    def spares(self, metric: Measured) -> bool:
        return True
