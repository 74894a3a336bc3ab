"""Which parameters matter, alone and in pairs, by the model that the search's trials fit."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbotune.base.values import distinct
from mbotune.studies.analysis.failure_regions import failure_regions
from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.analysis.statistics import Floats
from mbotune.studies.analysis.verdict import Verdict
from mbotune.tuning.definition.domains import Listed
from mbotune.tuning.definition.space import Point
from mbotune.tuning.model.gaussian_process import GaussianProcess

_LEAST_TRIALS = 8
_SAMPLES = 4096
_BINS = 6
_GRID = 20
_MOST_PAIRS = 10
_MOST_PAIRED = 12


class Slice(NamedTuple):
    """The model over two parameters, with the others at the winner's values."""

    titles: tuple[str, str]
    labels: tuple[list[str], list[str]]
    scores: Floats  # [second][first]; NaN where it is forbidden, or runs fail
    winner: tuple[int, int]


class Effects:
    """The `importances` and `interactions` of a study's parameters, as shares of the model's variance.

    The model is of the solved runs, and leaves out a clear region in which most runs fail.
    """

    def __init__(self, verdict: Verdict, landscape: Landscape, model: GaussianProcess) -> None:
        space = self._space = verdict.header.space
        solved = landscape.of_solved_runs
        self._winner, self._model, self._in_measure = verdict.winner, model, solved.possible_scores
        with np.errstate(invalid="ignore"):
            regions = failure_regions(space, landscape.trials, 1 - solved.estimates.runs / landscape.estimates.runs)
        self._failing = [region for region in regions[:1] if region.is_clear and region.inside > 1 / 2]
        points = np.random.default_rng(0).random((_SAMPLES, len(space.axes)))
        predicted = self._predict([dict(zip(space.axes, point, strict=True)) for point in points.tolist()])
        points, predicted = points[~np.isnan(predicted)], predicted[~np.isnan(predicted)]
        predicted -= predicted.sum() / max(len(predicted), 1)
        bins = {name: self._bins(name, column) for name, column in zip(space.axes, points.T, strict=True)}

        def share(part: Floats) -> float:  # of the variance over the space
            return float(part @ part / (predicted @ predicted or 1.0))

        main = {name: _bin_means(predicted, bins[name]) for name in space.axes}
        rest = predicted - sum(main.values())
        self.importances = _largest_first({name: share(effect) for name, effect in main.items()})
        pairs = itertools.combinations(self._most_important(_MOST_PAIRED), 2)
        interactions = {
            f"{one} × {other}": share(_bin_means(rest, bins[one] * _GRID + bins[other])) for one, other in pairs
        }
        self.interactions = dict(itertools.islice(_largest_first(interactions).items(), _MOST_PAIRS))

    def _most_important(self, count: int) -> list[str]:
        return [name for name in self._space.axes if name in list(self.importances)[:count]]

    def slices(self) -> list[Slice]:
        """Returns a slice for each pair of the four most important parameters."""
        centre, slices = self._space.point_of(self._winner), []
        for one, other in itertools.combinations(self._most_important(4), 2):
            across, down = self._ticks(one), self._ticks(other)
            points = [centre | {one: x, other: y} for y in down.values() for x in across.values()]
            scores = self._in_measure(self._predict(points)).reshape(len(down), len(across))
            x, y = (
                int(np.abs(np.array(list(ticks.values())) - centre[name]).argmin())
                for name, ticks in ((one, across), (other, down))
            )
            slices.append(Slice((self._title(one), self._title(other)), (list(across), list(down)), scores, (x, y)))
        return slices

    def _predict(self, points: list[Point]) -> Floats:
        configurations = [
            None if each is None or any(region.holds(each) for region in self._failing) else each
            for each in map(self._space.at, points)
        ]
        effects = np.full(len(points), np.nan)
        allowed = [each is not None for each in configurations]
        effects[allowed] = self._model.expected_effects([each for each in configurations if each is not None])
        return effects

    def _bins(self, name: str, coordinates: Floats) -> NDArray[np.int64]:
        domain = self._space.parameters[name].fixed_domain
        values = len(domain.values) if isinstance(domain, Listed) else _BINS
        few = values <= _BINS + 2 or (values <= _GRID and not self._space.parameters[name].ordered)
        return (coordinates * (values if few else _BINS)).astype(np.int64)

    def _title(self, name: str) -> str:
        return name if self._space.parameters[name].fixed_domain else f"{name}, as a part of its range"

    def _ticks(self, name: str) -> dict[str, float]:
        domain = self._space.parameters[name].fixed_domain
        if domain is None:
            return {f"{tenth / 10:.1f}": min(tenth / 10, 0.999) for tenth in range(11)}
        few = isinstance(domain, Listed) and len(domain.values) <= _GRID
        values = domain.values if few else [domain.at(step / (_GRID - 1)) for step in range(_GRID)]
        values = distinct(values)
        labels = axis_labels(list(map(self._space.parameters[name].shown, values)))
        return dict(zip(labels, map(domain.place, values), strict=True))


def effects_of(verdict: Verdict, landscape: Landscape) -> Effects | None:
    """Returns the parameters' effects, or None where there are too few trials for a model."""
    model = landscape.of_solved_runs.model
    return Effects(verdict, landscape, model) if model and len(model.known) >= _LEAST_TRIALS else None


def axis_labels(values: list[Any]) -> list[str]:
    """Returns labels for an axis: names as they are, and numbers with the fewest digits that tell them apart."""
    for digits in range(4, 19):
        labels = [f"{value:.{digits}g}" if isinstance(value, float) else str(value) for value in values]
        if len(set(labels)) == len(values):
            return labels
    return list(map(repr, values))


def _bin_means(values: Floats, bins: NDArray[Any]) -> Floats:
    return np.asarray((np.bincount(bins, values) / np.maximum(np.bincount(bins), 1))[bins], np.float64)


def _largest_first(shares: dict[str, float]) -> dict[str, float]:
    return dict(sorted(shares.items(), key=lambda item: -item[1]))
