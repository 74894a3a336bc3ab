"""What a configuration's validation runs say of its *level*, which is its mean of the metric that is traded off."""

import math

import numpy as np

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective.constraint_checks import Validating, ignores_seed
from mbotune.tuning.objective.mean_evidence import MeanEvidence
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import VALIDATION
from mbotune.tuning.records.run_table import Floats

_MOST_BY_CHANCE = 0.1  # of the standard's level; a larger excess counts, even if the runs are too few to show it
_ROUNDING = 1e-9


class ValidatedLevels:
    """Reads the levels of a study with a trade-off from its validation `on` one set of instances."""

    def __init__(self, history: History, on: Validating) -> None:
        assert history.header.objective.trade_off is not None
        self._history, self._on = history, on
        self.trade_off = history.header.objective.trade_off
        # Whether the runs leave no doubt about a level on these instances.
        self.are_exact = ignores_seed(history, self.trade_off.metric) and not on.is_sample

    def values(self, configuration: Assignment) -> Floats:
        """Returns the metric by [instance][run], which is NaN where a run did not give it."""
        table = np.full((len(self._on.instances), self._on.runs), np.nan)
        for row, instance in enumerate(self._on.instances):
            runs = self._history.runs.stretch(VALIDATION, configuration, instance, range(self._on.runs))
            for run, numbers in enumerate(runs.numbers()):
                table[row, run] = numbers.get(self.trade_off.metric, np.nan)
        return table

    def level(self, configuration: Assignment) -> float | None:
        """Returns a mean in which each instance counts alike, or None if that is no finite number."""
        values = self.values(configuration)
        return None if np.isinf(values).any() or np.isnan(values).all() else mean_of(values)

    def is_worse_than_standard(self, configuration: Assignment) -> bool:
        """Returns whether its level is worse than the standard's by more than chance explains."""
        standard = self._history.header.standard
        theirs, ours = self.level(standard), self.level(configuration)
        if theirs is None or ours is None:
            return theirs is not None
        excess = self.trade_off.sign * (ours - theirs)
        if excess <= _ROUNDING * abs(theirs):
            return False
        if self.are_exact or excess > _MOST_BY_CHANCE * abs(theirs):
            return True
        differences = given_values(self.values(configuration) - self.values(standard))
        if not self._on.is_sample and min(map(len, differences), default=0) > 1:
            return MeanEvidence.over_seeds(excess, differences).low > 0
        return len(differences) < 2 or MeanEvidence.over_instances(excess, differences).low > 0


def given_values(table: Floats) -> list[Floats]:
    """Returns the numbers in each row of a table that has any."""
    return [row[~np.isnan(row)] for row in table if not np.isnan(row).all()]


def mean_of(table: Floats) -> float:
    """Returns the mean over the rows of their own means."""
    rows = given_values(table)
    return math.fsum(row.mean() for row in rows) / len(rows)
