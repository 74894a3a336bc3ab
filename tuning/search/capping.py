"""Adaptive capping: a run is stopped once its trial has taken clearly longer than the leader would have."""

from collections.abc import Container, Mapping

import numpy as np

from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.objective import MeanCost

# Times the leader's total. Less saves more time, and cuts off more good trials that had bad luck.
_SLACK = 1.5


class Caps:
    """Gives caps against the present leader of a ranking. It gives none if the objective does not allow capping.

    `met` are the instances that any trial has run on.
    """

    def __init__(self, ranking: Ranking, met: Container[int]) -> None:
        self._met, self._estimator, objective = met, ranking.estimator, ranking.objective
        self._leader = next(iter(ranking.leaders(1)), None) if objective.record.capping else None
        if self._leader is not None and not ranking.keeps[self._leader]:  # all that keep the constraints may be slower
            self._leader = None
        if self._leader is not None and isinstance(objective, MeanCost):
            instances = list(self._estimator.columns)
            self._weights, self._prices = objective.weights(instances), objective.prices(instances)
            self._expected = ranking.estimates.by_instance(ranking.effects[[self._leader]])[:, 0]

    def of(self, trial: int, runs: Mapping[int, range]) -> dict[int, float]:
        """Returns the seconds that each of a trial's next runs may take, by instance.

        Each may use up all that the trial has left, as they run at once. An instance that is new has no cap.
        """
        if self._leader in (None, trial):
            return {}
        weights, expected, column = self._weights, self._expected, self._estimator.columns
        earlier, costs = self._estimator.runs_of(trial)
        used = weights[earlier] @ np.where(np.isnan(costs), self._prices[earlier], costs)
        known = [instance for instance in runs if instance in self._met]
        columns = [*earlier, *(column[instance] for instance in known for _ in runs[instance])]
        left = _SLACK * weights[columns] @ expected[columns] - used
        caps = {each: max(left / weights[column[each]], _SLACK * expected[column[each]]) for each in known}
        return {instance: float(f"{cap:.3g}") for instance, cap in caps.items() if cap > 0}
