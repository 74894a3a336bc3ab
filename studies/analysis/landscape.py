"""The search's model of a stored study, fitted again to its runs."""

import numpy as np

from mbotune.tuning.search.model.encoding import Encoder
from mbotune.tuning.search.model.gaussian_process import GaussianProcess
from mbotune.tuning.search.model.performance_estimates import PerformanceEstimator
from mbotune.tuning.storage.run_history import Floats, RunHistory


class Landscape:
    """The trials of a study or of one `group`, with their estimates and the Gaussian process over them."""

    def __init__(self, history: RunHistory, group: str | None = None) -> None:
        self.group, self.trials = group, history.trials(group)
        self.estimates = PerformanceEstimator.stored(history, group).estimates(len(self.trials))
        known = np.flatnonzero(np.array([each.point is not None for each in self.trials]) & (self.estimates.runs > 0))
        encode = Encoder(history.header.space)
        features = encode([self.trials[number].configuration for number in known])
        self.model = GaussianProcess(encode, features, self.estimates, known) if len(known) else None

    def effects(self) -> Floats:
        """Returns each trial's effect, with chance taken out as far as the other trials show it."""
        effects = self.estimates.effects.copy()
        if self.model:
            effects[self.model.known] = self.model.as_effects(self.model.means)
        return effects

    def scores(self) -> Floats:
        """Returns the effects as mean scores, in the objective's unit."""
        return self.estimates.in_measure(self.effects())
