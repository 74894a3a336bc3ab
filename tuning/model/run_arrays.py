"""The runs of a search as arrays, and the figures that the model works out from them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbotune.tuning.records.run_table import Floats

Whole = NDArray[np.int64]
Flags = NDArray[np.bool_]


class Noisy(NamedTuple):
    """A figure for each trial, with its standard error."""

    effects: Floats
    errors: Floats


class RunArrays(NamedTuple):
    """The runs of a search. Each has an entry in the first four arrays."""

    trial: Whole
    column: Whole  # the place of its instance in `instances`
    costs: Floats  # NaN if it is unsolved
    capped: Flags
    trials: int
    instances: list[int]
    classes: Whole  # by column

    def by_trial(self, values: Floats | Flags) -> Floats:
        """Returns the sums of a value of each run, by trial."""
        return np.asarray(np.bincount(self.trial, values, self.trials), np.float64)

    def by_cell(self, values: Floats) -> Floats:
        """Returns the sums of a value of each run, by [trial][column]."""
        columns = len(self.instances)
        sums = np.bincount(self.trial * columns + self.column, values, self.trials * columns)
        return np.asarray(sums, np.float64).reshape(self.trials, columns)

    def runs_by_trial(self) -> Whole:
        return np.bincount(self.trial, minlength=self.trials)

    def runs_by_column(self) -> Whole:
        return np.bincount(self.column, minlength=len(self.instances))

    def runs_by_cell(self) -> Floats:
        return self.by_cell(np.ones(len(self.costs)))
