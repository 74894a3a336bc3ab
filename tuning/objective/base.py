"""What every objective can tell."""

import math
import statistics
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from mbotune.base.figure import Basis, Figure
from mbotune.tuning.records.history import History
from mbotune.tuning.records.run_table import Floats


class Objective(ABC):
    """Turns the costs of runs into scores, and two configurations' scores into gains.

    A score is a run's result in the objective's unit, with a price in place of an unsolved run. Tables of costs,
    scores and gains are indexed by [instance][run], and the cost of an unsolved run is NaN.

    A subclass needs only `scores` and `gains`. The class attributes are the words that pages and exports use for them.
    """

    name = "cost"  # of a score in the keys of exports, so one word
    noun = "cost"  # for readers
    unit = ""
    column = "mean cost"  # heads a table's column of mean scores
    decimals: int | None = None  # that a score is shown with; None where scores have any scale
    gain_unit = "%"  # follows a gain
    gain_title = "Gain in %"
    gain_scale = "% of the cost"  # what a gain is counted in
    gain_decimals: int | None = 2
    gain_note: str | None = None  # what a gain is, as a sentence
    runs_can_fail = True
    is_stated = True  # whether the keys of `[objective]` describe it, so that an export gives them
    by_rank = False  # whether the search compares the ranks of runs

    def __init__(self, history: History) -> None:
        self.header = history.header
        self.record = history.header.objective
        self.measure = self.record.judged_by
        self.sign = self.record.sign
        self.scales: dict[int, float] = {}  # by instance
        self.price_note = self.measure.price_note  # what an unsolved run counts as, in words

    @abstractmethod
    def scores(self, costs: Floats, instances: Sequence[int]) -> Floats:
        """Returns the scores of a table of costs, whose rows belong to `instances`. None may be NaN; see `priced`."""

    @abstractmethod
    def gains(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> Floats:
        """Returns what our scores gain over theirs, paired by seed. It is positive where ours are better."""

    def mean_score(self, costs: Sequence[float], instance: int) -> float:
        """Returns the mean score of solved runs on one instance."""
        return float(self.scores(np.array([costs]), [instance]).mean())

    def observe(self, instance: int, costs: Sequence[float | None]) -> None:
        """Takes note of runs that count, and fixes the instance's scale by the first that tell it.

        The scale is the mean absolute cost of the first runs that are solved and not all zero. As a rule those are runs
        of the defaults, made for this purpose alone.
        """
        if instance in self.scales:
            return
        made = [cost for cost in costs if cost is not None]
        sizes = [self.measure.least_if_unsolved if math.isnan(cost) else abs(cost) for cost in made]
        known = [size for size in sizes if size is not None]
        if any(known):
            self.scales[instance] = statistics.fmean(known)

    def scales_of(self, instances: Sequence[int]) -> Floats:
        """Returns the instances' scales. One that has none yet gets the median of the others."""
        usual = statistics.median(self.scales.values()) if self.scales else 1.0
        return np.array([self.scales.get(instance, usual) for instance in instances])

    def prices(self, instances: Sequence[int]) -> Floats:
        """Returns the cost of an unsolved run on each instance."""
        return self.measure.prices(self.scales_of(instances))

    def priced(self, costs: Floats, instances: Sequence[int]) -> Floats:
        """Returns a table of costs with a price in place of each unsolved run."""
        return np.where(np.isnan(costs), self.prices(instances)[:, np.newaxis], costs)

    def base(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> Floats | None:
        """Returns the table by whose mean the mean of `gains` is divided, or None if that mean is the gain itself."""
        return None

    def mean_gain(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> float:
        """Returns the gain of our scores over theirs as one number."""
        base = self.base(theirs, ours, instances)
        return float(self.gains(theirs, ours, instances).mean() / (1 if base is None else base.mean() or math.nan))

    def gains_behind(self, theirs: Floats, ours: Floats, behind: Floats, instances: Sequence[int]) -> list[float]:
        """Returns the gain over their scores of each configuration whose scores are ours plus a column of `behind`."""
        return [self.mean_gain(theirs, ours + column[:, np.newaxis], instances) for column in behind.T]

    @property
    def title(self) -> str:
        """The name of a trial's value."""
        remark = "higher is better" if self.sign < 0 else self.unit.strip()
        return f"mean {self.noun} ({remark})" if remark else f"mean {self.noun}"

    @property
    def heading(self) -> str:
        """The same, to begin a title with."""
        return self.title[0].upper() + self.title[1:]

    @property
    def legend(self) -> str:
        """What the means and the gains in a verdict are, in a few words."""
        better = ", and higher is better" if self.sign < 0 else ""
        return f"The figures are mean {self.noun}s{better}. A gain is in {self.gain_scale}."

    def figure(self, score: float, basis: Basis = Basis.MEASURED, error: float = 0.0) -> Figure:
        """Returns a mean score for a reader. Its standard `error`, if it has one, decides its digits."""
        resolution = max(error, self.measure.finest * abs(score))
        return Figure(score, self.unit, basis, None, self.decimals, resolution, self.price_note)

    def gain_figure(
        self, gain: float, interval: tuple[float, float] | None = None, basis: Basis = Basis.MEASURED
    ) -> Figure:
        """Returns a gain for a reader."""
        if self.by_rank:  # an unsolved run has lost, whatever its price
            basis &= ~Basis.PENALISED
        resolution = (interval[1] - interval[0]) / 4 if interval else 0.0
        return Figure(gain, self.gain_unit, basis, interval, self.gain_decimals, resolution, self.price_note)
