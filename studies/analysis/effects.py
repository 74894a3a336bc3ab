"""Which parameters matter, alone and in pairs, by the model that the search's trials fit."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbotune.studies.analysis.statistics import Floats
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages.table import Table
from mbotune.tuning.definition.space import Space
from mbotune.tuning.search.surrogate import Surrogate

_LEAST_TRIALS = 8
_SAMPLES = 4096
_BINS = 6
_GRID = 20
_MOST_PAIRS = 10


class Slice(NamedTuple):
    """The model over two parameters, with the others at the winner's values."""

    names: tuple[str, str]
    labels: tuple[list[str], list[str]]
    deviations: Floats  # [second][first]
    winner: tuple[int, int]


class Effects:
    def __init__(self, verdict: Verdict, space: Space) -> None:
        self._space, self._winner = space, verdict.winner
        trials = [trial for trial in verdict.trials if trial.point is not None]
        deviations = [verdict.stored.deviations(trial.makespans, verdict.header.tuning) for trial in trials]
        self._model = Surrogate(space, [trial.configuration for trial in trials], deviations)

        points = np.random.default_rng(0).random((_SAMPLES, len(space.axes)))
        predicted = self._predict([dict(zip(space.axes, point, strict=True)) for point in points.tolist()])
        bins = {name: self._bins(name, column) for name, column in zip(space.axes, points.T, strict=True)}
        total = float(predicted.var()) or 1.0
        main = {name: _bin_means(predicted - predicted.mean(), bins[name]) for name in space.axes}
        rest = predicted - predicted.mean() - sum(main.values())
        # Shares of the variance over the space.
        self.importances = _largest_first({name: float(effect.var()) / total for name, effect in main.items()})
        self.interactions = _largest_first(
            {
                f"{one} × {other}": float(_bin_means(rest, bins[one] * _GRID + bins[other]).var()) / total
                for one, other in itertools.combinations(space.axes, 2)
            }
        )
        self.interactions = dict(itertools.islice(self.interactions.items(), _MOST_PAIRS))

    def table(self) -> Table:
        rows = [(name, 100 * share) for name, share in (self.importances | self.interactions).items()]
        return Table("Importances and interactions, by a model of the trials", ("parameters", "% of variance"), rows, 1)

    def slices(self) -> list[Slice]:
        """For each pair of the four most important parameters."""
        chosen = [name for name in self._space.axes if name in list(self.importances)[:4]]
        centre = self._space.point_of(self._winner)
        slices = []
        for one, other in itertools.combinations(chosen, 2):
            across, down = self._ticks(one), self._ticks(other)
            points = [centre | {one: x, other: y} for y in down.values() for x in across.values()]
            deviations = self._predict(points).reshape(len(down), len(across))
            at = [
                int(np.abs(np.array(list(ticks.values())) - centre[name]).argmin())
                for name, ticks in ((one, across), (other, down))
            ]
            slices.append(Slice((one, other), (list(across), list(down)), deviations, (at[0], at[1])))
        return slices

    def _predict(self, points: list[dict[str, float]]) -> Floats:
        return self._model.predict([self._space.configuration_at(point) for point in points])

    def _bins(self, name: str, coordinates: Floats) -> NDArray[np.int64]:
        values = len(self._space.values[name])
        return (coordinates * (values if values <= _BINS + 2 else _BINS)).astype(np.int64)

    def _ticks(self, name: str) -> dict[str, float]:
        if name == "shared":
            return {f"{tenth / 10:.1f}": min(tenth / 10, 0.999) for tenth in range(11)}
        values = self._space.values[name]
        picks = np.unique(np.linspace(0, len(values) - 1, min(len(values), _GRID)).round().astype(int))
        return {_short(values[index]): self._space.coordinate(name, index, len(values)) for index in picks}


def effects_of(verdict: Verdict) -> Effects | None:
    """None where there are too few trials for a model."""
    space = Space(verdict.header.settings["space"])
    enough = sum(trial.point is not None for trial in verdict.trials) >= _LEAST_TRIALS
    return Effects(verdict, space) if enough else None


def _short(value: object) -> str:
    """A mixture of moves is too long for an axis."""
    parts = str(value).split("+")
    return "+".join(part[:3] for part in parts) if len(parts) > 1 else parts[0]


def _bin_means(values: Floats, bins: NDArray[Any]) -> Floats:
    return np.asarray((np.bincount(bins, values) / np.maximum(np.bincount(bins), 1))[bins], np.float64)


def _largest_first(shares: dict[str, float]) -> dict[str, float]:
    return dict(sorted(shares.items(), key=lambda item: -item[1]))
