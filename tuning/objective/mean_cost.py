"""The objectives of a user's solver: the mean of its costs or times, plain or relative to scales, and their ranks."""

import statistics
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mbotune.tuning.objective.base import Objective
from mbotune.tuning.records.history import History
from mbotune.tuning.records.run_table import Floats

# An instance whose costs are this much smaller than the others' has only rounding noise, which must not be scaled up.
ROUNDING = 1e-7
# A pair's scale is at least this share of the dearer one's cost, or a cost near zero would outweigh the rest.
_LEAST_SHARE = 1 / 3


class MeanCost(Objective):
    """The mean over the instances of the score times the instance's weight, which is 1 or one over its scale.

    A gain is in % of the objective of what is compared with, and takes its scales from both configurations alike.
    The scores are the costs themselves. The model relies on that, so a subclass must not change them.
    """

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._relative = self.record.aggregate == "relative"
        self.noun = noun = self.measure.noun
        self.unit = self.measure.unit
        self.column = f"{noun} ({self.unit.strip()})" if self.unit else f"mean {noun}"
        self.gain_scale = f"% of the {noun}"
        self.gain_note = f"A gain is the difference of two mean {noun}s, in % of the other side's mean absolute {noun}."
        if self._relative:
            self.gain_note += f" Each instance's {noun}s are first divided by a scale, so that all count alike."

    @property
    def legend(self) -> str:
        if self._relative and self.gain_unit == "%":
            return f"{super().legend} It counts all instances alike, so it need not match the two means."
        return super().legend

    def mean_score(self, costs: Sequence[float], instance: int) -> float:
        return sum(costs) / len(costs)

    def scales_of(self, instances: Sequence[int]) -> Floats:
        return np.maximum(super().scales_of(instances), self.least_scale)

    @property
    def least_scale(self) -> float:
        """Where rounding noise begins. One huge scale, as from a solver's own penalty, does not raise it."""
        if not self._relative or not (scales := self.scales.values()):
            return 0.0
        return ROUNDING * max(statistics.median(scales), min(max(scales), 1))

    def pair_weights(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> Floats:
        """Returns a column of weights that favours neither side: one over the geometric mean of their usual costs."""
        if not self._relative:
            return self.weights(instances)[:, np.newaxis]
        one, other = (self._usual_costs(each, instances) for each in (theirs, ours))
        smaller, larger = np.fmin(one, other), np.fmax(one, other)
        scales = np.maximum(np.sqrt(smaller) * np.sqrt(larger), _LEAST_SHARE * larger)
        scales = np.where(scales > 0, scales, self.scales_of(instances))
        return 1 / np.maximum(scales, self.least_scale)[:, np.newaxis]

    def _usual_costs(self, scores: Floats, instances: Sequence[int]) -> Floats:
        """Returns each row's median absolute cost, so that rare losses count in full; NaN if no run tells it."""
        unsolved = self.measure.least_if_unsolved or np.nan
        costs = np.where(self.are_unsolved(scores, instances), unsolved, np.abs(scores))
        if not np.isnan(costs).any():  # nanmedian takes ten times as long
            return np.asarray(np.median(costs, axis=1))
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            return np.asarray(np.nanmedian(costs, axis=1))

    def are_unsolved(self, scores: Floats, instances: Sequence[int]) -> NDArray[np.bool_]:
        return np.asarray(scores == self._marked_prices(instances))

    def _marked_prices(self, instances: Sequence[int]) -> Floats:
        """Returns a column of prices that differ in their last digit from any cost that merely has the same value."""
        prices = self.prices(instances)[:, np.newaxis]
        return np.asarray(np.nextafter(prices, self.sign * np.inf))

    def weights(self, instances: Sequence[int]) -> Floats:
        """Returns what each instance's scores are multiplied by."""
        return 1 / self.scales_of(instances) if self._relative else np.ones(len(instances))

    def scores(self, costs: Floats, instances: Sequence[int]) -> Floats:
        return np.where(np.isnan(costs), self._marked_prices(instances), costs)

    def gains(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> Floats:
        return np.asarray(100 * self.sign * (theirs - ours) * self.pair_weights(theirs, ours, instances))

    def base(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> Floats | None:
        return np.asarray(np.abs(theirs) * self.pair_weights(theirs, ours, instances))

    def gains_behind(self, theirs: Floats, ours: Floats, behind: Floats, instances: Sequence[int]) -> list[float]:
        """The scales stay those of `ours`, so that a configuration further behind always gains less."""
        if self.by_rank or (base := self.base(theirs, ours, instances)) is None or not base.any():
            return super().gains_behind(theirs, ours, behind, instances)
        lost = 100 * self.sign * behind * self.pair_weights(theirs, ours, instances)
        return list(map(float, self.mean_gain(theirs, ours, instances) - lost.mean(axis=0) / base.mean()))


class MeanRank(MeanCost):
    """The mean rank of a run among those on its instance. A gain is the net share of paired runs that are won."""

    by_rank = True

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self.gain_scale = "% of the runs, won less lost"
        self.gain_unit = "% of the runs"
        self.gain_title = "Runs won less lost, in %,"
        self.gain_note = "A gain is the share of runs that are won less the share that are lost, paired by seed."
        self.price_note = f"ranked last; in means they are {self.price_note}"

    @property
    def legend(self) -> str:
        return (
            f"The figures are mean {self.noun}s. A gain is the share of runs that the winner won, less those it lost."
        )

    def gains(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> Floats:
        their_loss, our_loss = (
            np.where(self.are_unsolved(each, instances), np.inf, self.sign * each) for each in (theirs, ours)
        )
        return np.asarray(100.0 * (their_loss > our_loss) - 100.0 * (their_loss < our_loss))

    def base(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> Floats:
        return np.ones_like(theirs)
