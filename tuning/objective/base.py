"""What every objective can tell."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from mbotune.tuning.records.history import History
from mbotune.tuning.records.run_table import Floats


class Objective(ABC):
    """Turns the costs of runs into scores, and two configurations' scores into gains.

    A score is a run's result in the objective's unit, with a price in place of an unsolved run. Tables of costs,
    scores and gains are indexed by [instance][run], and the cost of an unsolved run is NaN.

    A subclass needs only `scores` and `gains`. The class attributes are the words that pages and exports use for them.
    """

    name = "cost"  # of a score, also in the keys of exports
    noun = "cost"  # for readers
    unit = ""
    column = "mean cost"  # heads a table's column of mean scores
    mean_prefix = "mean cost "  # stands before a mean score in a sentence
    decimals: int | None = None  # that a score is shown with; None for six significant digits
    gain_unit = "%"  # follows a gain
    gain_title = "Gain in %"
    gain_scale = "% of the cost"  # what a gain is counted in
    gain_format = "z.2f"
    gain_note: str | None = None  # what a gain is, as a sentence
    runs_can_fail = True
    price_note = ""  # what an unsolved run counts as, in words
    by_rank = False  # whether the search compares the ranks of runs

    def __init__(self, history: History) -> None:
        self.header = history.header
        self.record = history.header.objective
        self.measure = self.record.judged_by
        self.sign = self.record.sign
        self.scales: dict[int, float] = {}  # by instance

    @abstractmethod
    def scores(self, costs: Floats, instances: Sequence[int]) -> Floats:
        """Returns the scores of a table of costs, whose rows belong to `instances`."""

    @abstractmethod
    def gains(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> Floats:
        """Returns what our scores gain over theirs, paired by seed. It is positive where ours are better."""

    def score_of(self, cost: float, instance: int) -> float:
        """Returns the score of one solved run, or of the mean of several."""
        return cost

    def observe(self, instance: int, costs: Sequence[float | None]) -> None:  # noqa: B027
        """Takes note of runs that count. An objective with scales fixes the instance's by the first that tell it."""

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

    def text(self, score: float) -> str:
        """Returns a score with its unit."""
        return (f"{score:z.6g}" if self.decimals is None else f"{score:.{self.decimals}f}") + self.unit
