"""How the values that a run had suit the features of its instance.

The search's own model knows a trial by its mean over the instances, so it learns of an exponent only from trials that
differ in it. But every single run, even a constant's, shows how well some values do on an instance of some size. This
model is a regression on those runs: a cubic in each parameter, whose slope changes with the features.
"""

import random
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_triangular

from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.model.encoding import Encoder
from mbotune.tuning.model.rank_estimates import normal_scores
from mbotune.tuning.model.run_arrays import RunArrays
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.run_table import Floats

_MOST_INSTANCES = 32  # on which a rule is predicted; more are more exact, and take longer for each proposal
# The standard deviations of the terms' weights before any run, in normal scores.
_OF_ONE_PARAMETER, _OF_A_PRODUCT = 1.0, 0.5


class Terms:
    """Turns values on instances into the terms of the regression, for a search on these `instances`.

    Attributes:
        sample: Instances that stand for all of them, each with its share in `shares`.
        columns: The column of each scaled parameter in a row of `places`.
    """

    def __init__(self, header: Header, instances: Sequence[int]) -> None:
        assert header.scaling is not None
        space, ranges = header.space, header.scaling.features
        self.header = header
        self._encode = encode = Encoder(space)
        is_own = np.array([name not in space.exponents for name in space.axes])
        self._own_columns, self._own_basis = is_own[encode.axis_of_column], is_own[encode.axis_of_basis]
        scaled = dict.fromkeys(each.parameter for each in space.exponents.values())
        self.columns = {name: encode.axis_of_column.tolist().index(space.axes.index(name)) for name in scaled}

        logs = np.log([[record.features[name] for name in ranges] for record in header.instances])
        logs -= logs[list(instances)].mean(axis=0)
        self._sizes = logs / np.maximum(np.abs(logs[list(instances)]).max(axis=0), 1e-6)  # from -1 to 1, by instance

        drawn = random.Random(0).sample(list(instances), min(len(instances), _MOST_INSTANCES))
        firsts: dict[bytes, int] = {}
        alike = Counter(firsts.setdefault(logs[index].tobytes(), index) for index in drawn)
        self.sample = list(alike)
        self.shares = np.array(list(alike.values())) / len(drawn)
        self.values_on = lru_cache(2**17)(header.values_on)

    def places(self, configurations: Sequence[Assignment], instances: Sequence[int]) -> Floats:
        """Returns where each configuration's values on its instance lie in their ranges, by [pair][column]."""
        return self._encode(list(map(self.values_on, configurations, instances)))

    def __call__(self, places: Floats, instances: Sequence[int]) -> Floats:
        """Returns the terms, by [pair][term]. They are scaled so that all weights have the same prior."""
        centred, sizes = 2 * places - 1, self._sizes[list(instances)]
        own, scaled = centred[:, self._own_columns], centred[:, list(self.columns.values())]
        alone = self._encode.basis(places)[:, self._own_basis]
        products = np.hstack([_products(scaled, own), _products(own, sizes), _products(scaled**2, sizes)])
        return np.hstack([_OF_ONE_PARAMETER * alone, _OF_A_PRODUCT * products])

    def mean(self, places: Floats) -> Floats:
        """Returns the mean terms over the `sample`, from the places on each of its instances."""
        return np.asarray(self.shares @ self(places, self.sample))

    def of(self, configuration: Assignment) -> Floats:
        """Returns a configuration's places on the instances of the `sample`."""
        return self.places([configuration] * len(self.sample), self.sample)


def _products(ones: Floats, others: Floats) -> Floats:
    return (ones[:, :, np.newaxis] * others[:, np.newaxis, :]).reshape(len(ones), -1)


class ValueModel:
    """A Bayesian linear regression of each run's rank on its instance. Ranks suit any objective, and any failure."""

    def __init__(self, terms: Terms, trials: Sequence[Trial], runs: RunArrays) -> None:
        self.terms = terms
        sign = -1 if terms.header.objective.direction == "maximize" else 1
        counts = runs.runs_by_cell()
        numbers, columns = np.nonzero(counts)
        scores = runs.by_cell(normal_scores(runs, sign))[numbers, columns] / counts[numbers, columns]
        instances = [runs.instances[column] for column in columns.tolist()]
        design = terms(
            terms.places([trials[number].configuration for number in numbers.tolist()], instances), instances
        )

        # Repeats lessen the noise, but not what a polynomial misses, so they count for less than other runs.
        trust = np.sqrt(counts[numbers, columns])
        table = np.column_stack([design, scores])
        for column in np.unique(columns):  # each instance has a level of its own
            own = columns == column
            table[own] -= np.average(table[own], axis=0, weights=trust[own])
        table *= np.sqrt(trust)[:, np.newaxis]
        self._fit(table[:, :-1], table[:, -1], freedom=len(scores) - len(np.unique(columns)))

    def _fit(self, design: Floats, scores: Floats, freedom: int) -> None:
        """Finds the weights and the noise in turn."""
        squares, identity = design.T @ design, np.eye(design.shape[1])
        noise = 1.0
        for _ in range(2):
            # Its transpose times itself is the weights' covariance.
            self._root = solve_triangular(np.linalg.cholesky(squares / noise + identity), identity, lower=True)
            self._weights = self._root.T @ (self._root @ (design.T @ scores)) / noise
            used = len(identity) - (self._root**2).sum()
            misses = scores - design @ self._weights
            noise = float((misses @ misses + 1) / (max(freedom - used, 0) + 1))

    def drawn_weights(self, rng: np.random.Generator) -> Floats:
        """Returns weights that the runs make likely. Times the terms, they give a score, of which less is better."""
        return np.asarray(self._weights + self._root.T @ rng.standard_normal(len(self._weights)))

    def prefers(self, places: Floats, others: Floats, errors: float) -> bool:
        """Returns whether some places on the `sample` are ahead of the `others` by so many standard errors."""
        difference = self.terms.mean(others) - self.terms.mean(places)
        lead, error = difference @ self._weights, np.linalg.norm(self._root @ difference)
        return bool(round(lead - errors * error, 6) > 0)
