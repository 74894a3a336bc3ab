"""What every way of estimating the trials' objectives from their runs can tell."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mbotune.tuning.model.rare_losses import RareLosses
from mbotune.tuning.model.run_arrays import Noisy, RunArrays
from mbotune.tuning.records.run_table import Floats


class Fitted(NamedTuple):
    """Each trial's effect: its objective on a scale of the fit's own, where lower is better."""

    figures: Noisy
    by_instance: Callable[[Floats], Floats]  # turns effects into scores, by [instance][trial]
    rare_losses: RareLosses | None = None


class Fit(ABC):
    """Estimates one kind of objective, although the trials ran on different instances."""

    estimates_seconds = False  # whether a score on an instance is the mean time of a run there

    @abstractmethod
    def __call__(self, runs: RunArrays) -> Fitted:
        """Fits these runs, of which there is at least one."""

    def dominant_instances(self, instances: Sequence[int]) -> set[int]:
        """Returns those few of the instances that make up most of the objective, if there are such."""
        return set()


def unfitted(runs: RunArrays) -> Fitted:
    """Returns what is known before the first run."""
    unknown = Noisy(effects=np.full(runs.trials, np.nan), errors=np.full(runs.trials, np.inf))
    return Fitted(unknown, alike_on_all(runs))


def alike_on_all(runs: RunArrays) -> Callable[[Floats], Floats]:
    """Returns a `by_instance` for effects that are scores already."""
    instances = len(runs.instances)
    return lambda effects: np.broadcast_to(effects, (instances, len(effects)))
