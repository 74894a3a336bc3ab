"""The objective of a solver whose instances have reference costs."""

from collections.abc import Sequence

import numpy as np

from mbotune.tuning.objective.base import Objective
from mbotune.tuning.records.history import History
from mbotune.tuning.records.run_table import Floats


class Deviation(Objective):
    """The mean deviation from each instance's reference, in %. A gain is a difference of deviations, in points."""

    name = noun = "deviation"
    unit = "%"
    column = "deviation %"
    decimals = 2
    gain_unit = " points"
    gain_title = "Gain"
    gain_scale = "points of deviation"
    is_stated = False

    def __init__(self, history: History) -> None:
        super().__init__(history)
        self._references = np.array(
            [[history.references.get(index)] for index in range(len(self.header.instances))], np.float64
        )
        self.runs_can_fail = self.header.traits.can_fail
        self.price_note = f"counted as {self.record.penalty:g} times their instance's reference"

    @property
    def legend(self) -> str:
        are_best_known = all(record.reference_kind == "best known" for record in self.header.instances)
        references = "best-known" if are_best_known else "reference"
        figures = f"The figures are % above the {references} {self.header.wording.cost}s."
        return f"{figures} A gain is the points that the winner saves."

    def scores(self, costs: Floats, instances: Sequence[int]) -> Floats:
        references = self._references[np.asarray(instances)]
        if self.runs_can_fail:
            costs = np.where(np.isnan(costs), self.record.penalty * references, costs)
        return np.asarray(100 * (costs - references) / references)

    def mean_score(self, costs: Sequence[float], instance: int) -> float:
        return 100 * (sum(costs) / len(costs) / float(self._references[instance, 0]) - 1)

    def observe(self, instance: int, costs: Sequence[float | None]) -> None:
        """The references serve in place of scales."""

    def gains(self, theirs: Floats, ours: Floats, instances: Sequence[int]) -> Floats:
        return theirs - ours
