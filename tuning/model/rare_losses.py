"""Where in the space rare large losses occur, such as timeouts and crashes.

They often begin at a sharp edge, and most runs beyond it do not show them. A smooth model would blur the edge, and
believe the trials that were lucky. So a decision tree finds the regions, and each region's runs share their losses.
The tree is our own because Optuna imports scikit-learn wherever that is installed, which adds a second to every study.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from mbotune.tuning.model.run_arrays import Flags, Noisy, Whole
from mbotune.tuning.records.run_table import Floats

# The least deviance that a split must explain. Less finds an edge sooner, and takes more lucky spots for safe regions.
_LEAST_DEVIANCE = 6.0
_LEAST_DISPERSION = 0.1  # the rates of a region's trials are taken to differ by a third or more


class RareLosses(NamedTuple):
    """Each trial's estimate, taken apart into its ordinary runs and its rare losses."""

    ordinary: Noisy  # with the losses left out
    counts: Floats  # of its losses
    exposed: Floats  # its runs on `instances`; a run elsewhere says nothing about losses
    excess: Floats  # what they add to exp(effect)
    unmeasured: Floats  # the share of its objective that its own runs do not settle
    instances: set[int]  # on which any trial had a loss
    can_be_luck: bool  # whether another seed might have gone otherwise

    @property
    def share(self) -> float:
        """The part that the losses have in the sum of the trials' objectives."""
        lost = np.nansum(self.excess)
        return float(lost / (lost + np.nansum(np.exp(self.ordinary.effects))))


class _Split(NamedTuple):
    feature: int
    threshold: float


class _Region(NamedTuple):
    """A box of features, with the trials in it that were exposed to losses."""

    low: Floats  # the features lie above these
    high: Floats  # and up to these
    rows: Whole

    def holds(self, features: Floats) -> Flags:
        return np.asarray(((self.low < features) & (features <= self.high)).all(axis=1))


class LossRegions:
    """Fits regions to the trials `known`, which have these `features`.

    `of_trials` is what losses are expected to add to the exp(effect) of each: partly its own, and partly its region's.
    """

    def __init__(self, features: Floats, losses: RareLosses, known: Whole) -> None:
        self._features = features
        self._counts = losses.counts[known]
        self._runs = losses.exposed[known]
        self._excess = losses.excess[known]
        self._regions = list(self._leaves())

        regions_share = losses.unmeasured[known]
        if losses.can_be_luck:
            regions_share = np.maximum(regions_share, self._share_of_luck())
        self.of_trials: Floats = (1 - regions_share) * self._excess + regions_share * self.at(features)

    def at(self, features: Floats) -> Floats:
        """Returns what rare losses are expected to add to the exp(effect) of untried configurations."""
        excess = np.zeros(len(features))
        for region in self._regions:
            excess[region.holds(features)] = np.average(self._excess[region.rows], weights=self._runs[region.rows])
        return excess

    def _leaves(self) -> Iterator[_Region]:
        """Splits the whole space for as long as a split is clear, and yields the regions that are left."""
        unbounded = np.full(self._features.shape[1], np.inf)
        pending = [_Region(low=-unbounded, high=unbounded, rows=np.flatnonzero(self._runs))]
        while pending:
            region = pending.pop()
            if (split := self._best_split(region.rows)) is None:
                yield region
                continue
            is_below = self._features[region.rows, split.feature] <= split.threshold
            below = _Region(region.low, region.high.copy(), region.rows[is_below])
            above = _Region(region.low.copy(), region.high, region.rows[~is_below])
            below.high[split.feature] = split.threshold
            above.low[split.feature] = split.threshold
            pending += [below, above]

    def _best_split(self, rows: Whole) -> _Split | None:
        """Returns the split that best parts these trials' rates of losses, if one clearly does."""
        features = self._features.shape[1]
        if len(rows) < 2 or not features:
            return None
        # The tables are by [place][feature], with the trials in the order of that feature.
        order = np.argsort(self._features[rows], axis=0, kind="stable")
        values = np.take_along_axis(self._features[rows], order, axis=0)
        counts = self._counts[rows][order].cumsum(axis=0)
        runs = self._runs[rows][order].cumsum(axis=0)

        together = _likelihood(counts[-1], runs[-1])
        below = _likelihood(counts[:-1], runs[:-1])
        above = _likelihood(counts[-1] - counts[:-1], runs[-1] - runs[:-1])
        can_part = values[1:] > values[:-1]
        deviance = np.where(can_part, 2 * (below + above - together), 0).round(9)

        place, feature = np.unravel_index(deviance.argmax(), deviance.shape)
        by_chance = 2 * np.log(features)  # what the best of so many features explains more than one
        if deviance[place, feature] < _LEAST_DEVIANCE + by_chance:
            return None
        lower, upper = values[place : place + 2, feature]
        middle = min((lower + upper) / 2, np.nextafter(upper, lower))  # rounding must not lift it to `upper`
        return _Split(int(feature), float(middle))

    def _share_of_luck(self) -> Floats:
        """Returns the share of each trial's departure from its region's rate that is luck, in a gamma-Poisson model.

        Without it, where losses strike all configurations at random, the trial that has met the fewest would lead.
        """
        expected = np.zeros(len(self._counts))
        for region in self._regions:
            rows = region.rows
            expected[rows] = self._runs[rows] * self._counts[rows].sum() / self._runs[rows].sum()
        if not expected.any():
            return np.zeros(len(expected))
        dispersion = ((self._counts - expected) ** 2 - self._counts).sum() / (expected**2).sum()
        return np.asarray(1 / (1 + max(dispersion, _LEAST_DISPERSION) * expected))


def _likelihood(counts: Floats, runs: Floats) -> Floats:
    """Returns the greatest log-likelihood of so many losses in so many runs."""
    return np.asarray(xlogy(counts, counts / runs) + xlogy(runs - counts, 1 - counts / runs))
