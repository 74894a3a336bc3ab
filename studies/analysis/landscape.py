"""The search's model of a stored study, fitted again to its runs."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mbotune.tuning.model.encoding import Encoder
from mbotune.tuning.model.feasibility import Feasibility
from mbotune.tuning.model.performance_estimates import PerformanceEstimator
from mbotune.tuning.model.ranking import model_of
from mbotune.tuning.records.history import History
from mbotune.tuning.records.run_table import Floats


class Landscape:
    """The trials of a study or of one `group`, with their estimates and the Gaussian process over them.

    An unsolved run counts at its price, as in the search. If `unpriced`, see `of_solved_runs`.
    """

    def __init__(self, history: History, group: str | None = None, unpriced: bool = False) -> None:
        self._history, self.group, self.trials = history, group, history.trials(group)
        self._estimator = PerformanceEstimator.stored(history, group, unpriced=unpriced)
        self.estimates = self._estimator.estimates(len(self.trials))
        self.model = model_of(self.trials, self.estimates, Encoder(history.header.space))

    @cached_property
    def of_solved_runs(self) -> "Landscape":
        """The same without the failed runs, whose prices would drown all else. A timeout counts as the cutoff."""
        return Landscape(self._history, self.group, unpriced=True) if self.estimates.failures.any() else self

    @cached_property
    def breaks(self) -> NDArray[np.bool_]:
        """Whether each trial is likely to break a constraint, by the search's models."""
        header = self._history.header
        encode = Encoder(header.space)
        breaks = np.zeros(len(self.trials), np.bool_)
        for constraint in header.objective.bounds:
            breaks |= Feasibility(constraint, self._estimator, self.trials, encode).breaks
        return breaks

    def possible_scores(self, effects: Floats) -> Floats:
        """Returns effects as mean scores, but none beyond the best and the worst solved run."""
        if not (self.estimates.runs > self.estimates.failures).any():
            return np.full(len(effects), np.nan)
        return np.clip(self.estimates.in_measure(effects), *self._estimator.score_range())

    def effects(self) -> Floats:
        """Returns each trial's effect, with chance taken out as far as the other trials show it."""
        effects = self.estimates.effects.copy()
        if self.model:
            effects[self.model.known] = self.model.as_effects(self.model.means)
        return effects

    def scores(self) -> Floats:
        """Returns the effects as mean scores, in the objective's unit."""
        return self.estimates.in_measure(self.effects())
