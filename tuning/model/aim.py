"""What a new configuration should be good at, in the terms of the search's models."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mbotune.tuning.model.gaussian_process import GaussianProcess
from mbotune.tuning.model.run_arrays import Whole
from mbotune.tuning.records.run_table import Floats


class Aim(Protocol):
    """Judges untried configurations by their `values`, which have an array for each of its `models`."""

    @property
    def models(self) -> Sequence[GaussianProcess]:
        """A model for each objective."""

    @property
    def elites(self) -> list[int]:
        """The trials that are worth varying, best first."""

    @property
    def breadth(self) -> int:
        """How many times as many configurations must be looked at as for one optimum."""

    def losses(self, values: Sequence[Floats], rng: np.random.Generator) -> Floats:
        """Returns how bad each configuration would be as the next trial."""

    def best_first(self, values: Sequence[Floats]) -> Whole:
        """Returns the configurations in order. Those with equal values are most likely one, and count once."""


class LowestMean(NamedTuple):
    """The aim of a study with one objective."""

    model: GaussianProcess
    elites: list[int]
    breadth: int = 1

    @property
    def models(self) -> Sequence[GaussianProcess]:
        return [self.model]

    def losses(self, values: Sequence[Floats], rng: np.random.Generator) -> Floats:
        return values[0]

    def best_first(self, values: Sequence[Floats]) -> Whole:
        return np.unique(values[0], return_index=True)[1]
