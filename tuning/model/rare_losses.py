"""Where in the space rare large losses occur, such as timeouts and crashes.

They often begin at a sharp edge, and most runs beyond it do not show them. A smooth model would blur the edge, and
believe the trials that were lucky. So a decision tree finds the regions, and each region's runs share their losses.
The tree is our own because Optuna imports scikit-learn wherever that is installed, which adds a second to every study.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from mbotune.tuning.model.two_way_fit import Whole
from mbotune.tuning.records.run_table import Floats

# The least deviance that a split must explain. Less finds an edge sooner, and takes more lucky spots for safe regions.
_LEAST_DEVIANCE = 6.0
_LEAST_DISPERSION = 0.1  # the rates of a region's trials are taken to differ by a third or more


class RareLosses(NamedTuple):
    """Each trial's estimate, taken apart into its ordinary runs and its rare losses."""

    effects: Floats  # with the losses left out
    errors: Floats
    counts: Floats  # of its losses
    exposed: Floats  # its runs on `instances`; a run elsewhere says nothing about losses
    excess: Floats  # what they add to exp(effect)
    unmeasured: Floats  # the share of its objective that its own runs do not settle
    instances: set[int]  # on which any trial had a loss
    deterministic: bool

    @property
    def share(self) -> float:
        """The part that the losses have in the sum of the trials' objectives."""
        lost = np.nansum(self.excess)
        return float(lost / (lost + np.nansum(np.exp(self.effects))))


class LossRegions:
    """Fits regions to the trials `known`, which have these `features`."""

    def __init__(self, features: Floats, losses: RareLosses, known: Whole) -> None:
        self._features, self._counts, self._runs = features, losses.counts[known], losses.exposed[known]
        self._excess, unmeasured = losses.excess[known], losses.unmeasured[known]
        self._regions: list[tuple[Floats, Floats, float]] = []  # the features lie above the first, up to the second
        expected = np.zeros(len(known))  # losses, at the rate of each trial's region
        pending = [
            (np.flatnonzero(self._runs), np.full(features.shape[1], -np.inf), np.full(features.shape[1], np.inf))
        ]
        while pending:
            rows, low, high = pending.pop()
            if split := self._best_split(rows):
                left, on_axis = features[rows, split[0]] <= split[1], np.arange(len(low)) == split[0]
                pending.append((rows[left], low, np.where(on_axis, split[1], high)))
                pending.append((rows[~left], np.where(on_axis, split[1], low), high))
            else:
                expected[rows] = self._runs[rows] * self._counts[rows].sum() / self._runs[rows].sum()
                self._regions.append((low, high, float(np.average(self._excess[rows], weights=self._runs[rows]))))
        if not losses.deterministic:
            unmeasured = np.maximum(unmeasured, _share_of_chance(self._counts, expected))
        self.of_trials: Floats = (1 - unmeasured) * self._excess + unmeasured * self.at(features)

    def at(self, features: Floats) -> Floats:
        """Returns what rare losses are expected to add to the exp(effect) of untried configurations."""
        excess = np.zeros(len(features))
        for low, high, own in self._regions:
            excess[((low < features) & (features <= high)).all(axis=1)] = own
        return excess

    def _best_split(self, rows: Whole) -> tuple[int, float] | None:
        """Returns the feature and the threshold that best part these trials' rates of losses, if one clearly does."""
        if len(rows) < 2 or not self._features.shape[1]:
            return None
        order = np.argsort(self._features[rows], axis=0, kind="stable")
        values = np.take_along_axis(self._features[rows], order, axis=0)
        counts, runs = (each[rows][order].cumsum(axis=0) for each in (self._counts, self._runs))
        parted = _likelihood(counts[:-1], runs[:-1]) + _likelihood(counts[-1] - counts[:-1], runs[-1] - runs[:-1])
        deviance = np.where(values[1:] > values[:-1], 2 * (parted - _likelihood(counts[-1], runs[-1])), 0).round(9)
        place, feature = np.unravel_index(deviance.argmax(), deviance.shape)
        # The best of n features explains about 2 log n more by chance.
        if deviance[place, feature] < _LEAST_DEVIANCE + 2 * np.log(self._features.shape[1]):
            return None
        below, above = values[place : place + 2, feature]
        return int(feature), float(min((below + above) / 2, np.nextafter(above, below)))


def _share_of_chance(counts: Floats, expected: Floats) -> Floats:
    """Returns the share of each trial's departure from its expected losses that is luck, in a gamma-Poisson model."""
    if not expected.any():
        return np.zeros(len(counts))
    dispersion = ((counts - expected) ** 2 - counts).sum() / (expected**2).sum()
    return np.asarray(1 / (1 + max(dispersion, _LEAST_DISPERSION) * expected))


def _likelihood(counts: Floats, runs: Floats) -> Floats:
    """Returns the greatest log-likelihood of so many losses in so many runs."""
    return np.asarray(xlogy(counts, counts / runs) + xlogy(runs - counts, 1 - counts / runs))
