"""The metrics of a search's runs, by trial."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from mbotune.tuning.results import COST


class Measured(NamedTuple):
    """One run's value of a metric."""

    trial: int
    column: int  # of its instance
    value: float


class MetricRuns:
    """Collects each metric's values. The cost is one of them."""

    def __init__(self) -> None:
        self.values: defaultdict[str, list[Measured]] = defaultdict(list)
        self._of_trial: defaultdict[int, defaultdict[str, list[float]]] = defaultdict(lambda: defaultdict(list))

    def add(self, trial: int, column: int, runs: Iterable[Mapping[str, float]]) -> None:
        for numbers in runs:
            for name, value in numbers.items():
                self.values[name].append(Measured(trial, column, value))
                self._of_trial[trial][name].append(value)

    def of_trial(self, trial: int) -> Mapping[str, list[float]]:
        """Returns a trial's values by metric."""
        return self._of_trial.get(trial, {})

    def means(self, trial: int) -> dict[str, float]:
        """Returns the plain mean of each of a trial's metrics but its cost, by name in alphabetical order."""
        return {name: sum(own) / len(own) for name, own in sorted(self.of_trial(trial).items()) if name != COST}
