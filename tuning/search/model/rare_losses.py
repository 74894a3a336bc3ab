"""Where in the space rare large losses occur, such as timeouts and crashes.

They often begin at a sharp edge, and most runs beyond it do not show them. A smooth model would blur the edge, and
believe the trials that were lucky. So a decision tree finds the regions, and each region's runs share their losses.
"""

import math
from typing import NamedTuple

import numpy as np

from mbotune.tuning.search.model.two_way_fit import Whole
from mbotune.tuning.storage.run_history import Floats

# The deviance that a split must explain. Less finds an edge sooner, and takes more lucky spots for safe regions.
_LEAST_DEVIANCE = 6.0


class RareLosses(NamedTuple):
    """Each trial's estimate, taken apart into its ordinary runs and its rare losses."""

    effects: Floats  # with the losses left out
    errors: Floats
    counts: Floats  # of its losses
    exposed: Floats  # its runs on `instances`; a run elsewhere says nothing about losses
    excess: Floats  # what they add to exp(effect)
    unmeasured: Floats  # the share of its objective that its own runs do not settle
    instances: set[int]  # on which any trial had a loss


class LossRegions:
    """Fits regions to the trials `known`, which have these `features`."""

    def __init__(self, features: Floats, losses: RareLosses, known: Whole) -> None:
        from sklearn.tree import DecisionTreeClassifier  # it is slow to import, and most studies have no losses

        counts, excess, unmeasured = losses.counts[known], losses.excess[known], losses.unmeasured[known]
        runs = losses.exposed[known]
        least = _LEAST_DEVIANCE / (2 * runs.sum() * math.log(2))
        self._tree = DecisionTreeClassifier(criterion="entropy", min_impurity_decrease=least, random_state=0)
        padded = self._padded(features)
        self._tree.fit(np.vstack([padded, padded]), np.repeat([0, 1], len(known)), np.r_[runs - counts, counts])
        leaves = self._tree.apply(padded)
        nodes = self._tree.tree_.node_count
        self._by_leaf = np.bincount(leaves, excess * runs, nodes) / np.maximum(np.bincount(leaves, runs, nodes), 1)
        self.of_trials: Floats = (1 - unmeasured) * excess + unmeasured * self._by_leaf[leaves]

    def at(self, features: Floats) -> Floats:
        """Returns what rare losses are expected to add to the exp(effect) of untried configurations."""
        return np.asarray(self._by_leaf[self._tree.apply(self._padded(features))] if len(features) else [], np.float64)

    @staticmethod
    def _padded(features: Floats) -> Floats:
        return features if features.shape[1] else np.zeros((len(features), 1))  # a space may have nothing to choose
