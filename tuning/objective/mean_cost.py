"""The objectives of a user's solver: the mean of its costs or times, plain or relative to scales, and their ranks."""

import math
import statistics
from collections.abc import Sequence

import numpy as np

from mbotune.tuning.objective.base import Objective
from mbotune.tuning.storage.run_history import Floats, RunHistory


class MeanCost(Objective):
    """The mean over the instances of the score times the instance's weight, which is 1 or one over its scale.

    An instance's scale is the mean absolute cost of the first runs on it that are solved and not all zero. As a
    rule those are runs of the defaults, made for this purpose alone. An unsolved run costs `penalty`
    times the cutoff if time is the aim, and else `penalty` times the scale, on the bad side of zero. A gain is in % of
    the objective of what is compared with.
    """

    def __init__(self, history: RunHistory) -> None:
        super().__init__(history)
        record, self._relative = self.record, self.record.aggregate == "relative"
        noun = record.time_name if record.is_time else "cost"
        self.gain_scale = f"% of the {noun}"
        self.gain_note = f"A gain is in % of the mean {noun} of what the winner is compared with" + (
            ", after each instance's figures are divided by a scale that is fixed for it." if self._relative else "."
        )
        self.price_note = f"counted as {self.sign * record.penalty:g} times their instance's scale of costs"
        if record.is_time:
            self.unit, self.column, self.mean_prefix = " s", f"{noun} (s)", f"mean {noun} "
            self.price_note = f"counted as {record.penalty:g} times the cutoff of {record.cutoff:g} s"

    def observe(self, instance: int, costs: Sequence[float | None]) -> None:
        if instance not in self.scales:
            unsolved = self.record.cutoff if self.record.is_time else None
            known = [abs(cost) if cost == cost else unsolved for cost in costs if cost is not None]
            if any(solved := [cost for cost in known if cost is not None]):
                self.scales[instance] = statistics.fmean(solved)

    def scales_of(self, instances: Sequence[int]) -> Floats:
        """Returns the instances' scales. One that has none yet gets the median of the others."""
        usual = statistics.median(self.scales.values()) if self.scales else 1.0
        return np.array([self.scales.get(instance, usual) for instance in instances])

    def weights(self, instances: Sequence[int]) -> Floats:
        """Returns what each instance's scores are multiplied by."""
        return 1 / self.scales_of(instances) if self._relative else np.ones(len(instances))

    def prices(self, instances: Sequence[int]) -> Floats:
        """Returns the score of an unsolved run on each instance."""
        if self.record.is_time:
            return np.full(len(instances), self.record.penalty * (self.record.cutoff or math.nan))
        return self.sign * self.record.penalty * self.scales_of(instances)

    def scores(self, costs: Floats, instances: Sequence[int]) -> Floats:
        return np.where(np.isnan(costs), self.prices(instances)[:, np.newaxis], costs)

    def gains(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> Floats:
        return np.asarray(100 * self.sign * (theirs - ours) * self.weights(instances)[:, np.newaxis])

    def base(self, theirs: Floats, instances: Sequence[int]) -> Floats:
        return np.asarray(np.abs(theirs) * self.weights(instances)[:, np.newaxis])


class MeanRank(MeanCost):
    """The mean rank of a run among those on its instance. A gain is the net share of paired runs that are won."""

    by_rank = True

    def __init__(self, history: RunHistory) -> None:
        super().__init__(history)
        self.gain_scale = "% of the runs, won less lost"
        self.gain_note = "A gain is the share of runs that are won less the share that are lost, paired by seed."
        self.price_note = f"ranked last; in means they {self.price_note}"

    def gains(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> Floats:
        price = self.prices(instances)[:, np.newaxis]
        their_loss, our_loss = (np.where(each == price, np.inf, self.sign * each) for each in (theirs, ours))
        return np.asarray(100.0 * (their_loss > our_loss) - 100.0 * (their_loss < our_loss))

    def base(self, theirs: Floats, instances: Sequence[int]) -> Floats:
        return np.ones_like(theirs)
