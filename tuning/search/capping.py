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
        self._met = met
        self._estimator = ranking.estimator
        self._leader: int | None = None
        objective = ranking.objective
        if not objective.record.capping or not isinstance(objective, MeanCost):
            return
        leaders = ranking.leaders(1)
        if not leaders or not ranking.keeps[leaders[0]]:  # all that keep the constraints may be slower
            return
        self._leader = leaders[0]
        instances = list(self._estimator.columns)
        self._weights = objective.weights(instances)
        self._prices = objective.prices(instances)
        self._expected = ranking.estimates.by_instance(ranking.effects[leaders])[:, 0]  # the leader's times

    def of(self, trial: int, runs: Mapping[int, range]) -> dict[int, float]:
        """Returns the seconds that each of a trial's next runs may take, by instance.

        Each may use up all that the trial has left, as they run at once. An instance that is new has no cap.
        """
        if self._leader in (None, trial):
            return {}
        columns = {instance: self._estimator.columns[instance] for instance in runs if instance in self._met}
        earlier, times = self._estimator.runs_of(trial)
        used = self._weights[earlier] @ np.where(np.isnan(times), self._prices[earlier], times)
        coming = [column for instance, column in columns.items() for _ in runs[instance]]
        all_runs = [*earlier, *coming]
        left = _SLACK * self._weights[all_runs] @ self._expected[all_runs] - used
        caps = {}
        for instance, column in columns.items():
            cap = max(left / self._weights[column], _SLACK * self._expected[column])
            if cap > 0:
                caps[instance] = float(f"{cap:.3g}")
        return caps
