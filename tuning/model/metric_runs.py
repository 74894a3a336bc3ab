"""The metrics of a search's runs, by trial."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mbotune.tuning.definition.objective_record import ObjectiveRecord
from mbotune.tuning.definition.results import COST
from mbotune.tuning.model.run_arrays import Whole
from mbotune.tuning.records.run_table import Floats

_MOST_PASSES, _CONVERGED = 60, 1e-9  # of the fit that fills in the instances which a trial has not met


class Measured:
    """One metric's runs. Each has an entry in `trial`, in `column`, which stands for its instance, and in `values`."""

    def __init__(self, trial: Whole, column: Whole, values: Floats) -> None:
        self.trial, self.column, self.values = trial, column, values
        self._place = np.unique(column, return_inverse=True)[1]  # among the instances that have any run
        self._shape = (int(trial.max()) + 1, int(self._place.max()) + 1)

    @cached_property
    def runs(self) -> Floats:
        """The number of runs, by [trial][instance]."""
        return self._sums(np.ones(len(self.values)))

    @cached_property
    def by_instance(self) -> Floats:
        """Each trial's mean on each instance, by [trial][instance]. Where it has no run, the other trials tell it."""
        with np.errstate(invalid="ignore"):
            own = self._sums(self.values) / self.runs
        return np.where(self.runs > 0, own, self._expected())

    @cached_property
    def squares(self) -> Floats:
        """The runs' squared distances from their trial's mean on their instance, summed by [trial][instance]."""
        return self._sums((self.values - self.by_instance[self.trial, self._place]) ** 2)

    @cached_property
    def has_noise(self) -> bool:
        """Whether any two runs of a trial on an instance differ."""
        last = np.empty(self._shape)
        last[self.trial, self._place] = self.values
        return not np.array_equal(last[self.trial, self._place], self.values, equal_nan=True)

    def of_finite_trials(self) -> "Measured | None":
        """Returns the runs of the trials whose values are all finite, or None if there is no such trial."""
        kept = ~np.isin(self.trial, self.trial[~np.isfinite(self.values)])
        return Measured(self.trial[kept], self.column[kept], self.values[kept]) if kept.any() else None

    def _sums(self, values: Floats) -> Floats:
        cells = np.ravel_multi_index((self.trial, self._place), self._shape)
        return np.asarray(np.bincount(cells, values, np.prod(self._shape)), np.float64).reshape(self._shape)

    def _expected(self) -> Floats:
        """Fits a factor to each trial and each instance, by iterative proportional fitting of the finite values."""
        is_finite = np.isfinite(self.values)
        if not is_finite.any():
            return np.full(self._shape, np.nan)
        trial, place, values = self.trial[is_finite], self._place[is_finite], self.values[is_finite]
        floor = min(values.min(), 0)  # factors need values of one sign
        trial_sums = np.bincount(trial, values - floor, self._shape[0])
        instance_sums = np.bincount(place, values - floor, self._shape[1])
        of_instances = np.ones(self._shape[1])
        for _ in range(_MOST_PASSES):
            before = of_instances
            of_trials = _ratios(trial_sums, np.bincount(trial, before[place], self._shape[0]), unknown=0)
            of_instances = _ratios(instance_sums, np.bincount(place, of_trials[trial], self._shape[1]), unknown=1)
            if np.abs(of_instances - before).max() < _CONVERGED:
                break
        return np.asarray(np.clip(floor + np.outer(of_trials, of_instances), values.min(), values.max()))


def _ratios(sums: NDArray[Any], weights: NDArray[Any], unknown: float) -> Floats:
    return np.asarray(np.divide(sums, weights, out=np.full(len(sums), float(unknown)), where=weights > 0))


class MetricRuns:
    """Collects each metric's values. The cost is one of them. A solved run that lacks a bounded metric has NaN."""

    def __init__(self, objective: ObjectiveRecord) -> None:
        self._constraints, self._trade_off = objective.bounds, objective.trade_off
        self._rows: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))  # trial, column, value, trial, ...
        self._of_trial: defaultdict[int, defaultdict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        self._measured: dict[str, Measured] = {}  # until the metric's next run

    def add(self, trial: int, column: int, runs: Iterable[Mapping[str, float]]) -> None:
        for numbers in runs:
            bounded = {each.metric: each.value_in(numbers) for each in self._constraints}
            for name, value in {**numbers, **bounded}.items():
                if value is not None:
                    self._rows[name].extend((trial, column, value))
                    self._of_trial[trial][name].append(value)
                    self._measured.pop(name, None)

    def measured(self, metric: str) -> Measured | None:
        """Returns a metric's runs, or None if it has none."""
        if metric in self._rows and metric not in self._measured:
            trial, column, values = np.array(self._rows[metric]).reshape(-1, 3).T
            self._measured[metric] = Measured(trial.astype(np.int64), column.astype(np.int64), values)
        return self._measured.get(metric)

    def of_trial(self, trial: int) -> Mapping[str, list[float]]:
        """Returns a trial's values by metric."""
        return self._of_trial.get(trial, {})

    def figure(self, trial: int, metric: str, statistic: str) -> float | None:
        """Returns a trial's mean, max or min as if it had met all instances, or None if that is no finite number."""
        own, measured = self.of_trial(trial).get(metric), self.measured(metric)
        if not own or measured is None or not np.isfinite(own).all():
            return None
        by_instance = measured.by_instance[trial]
        if statistic == "mean":
            return float(by_instance.mean())
        worst = max if statistic == "max" else min
        return float(worst([*own, *by_instance[measured.runs[trial] == 0]]))

    def level(self, trial: int) -> float | None:
        """Returns that mean of the metric that the study trades off, if it has one."""
        return self.figure(trial, self._trade_off.metric, "mean") if self._trade_off else None

    def means(self, trial: int) -> dict[str, float]:
        """Returns that mean of each of a trial's metrics but its cost, by name in alphabetical order."""
        means = {name: self.figure(trial, name, "mean") for name in sorted(self.of_trial(trial)) if name != COST}
        return {name: mean for name, mean in means.items() if mean is not None}
