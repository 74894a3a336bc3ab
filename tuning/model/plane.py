"""The geometry of two objectives. A *place* is a pair of a level and a loss, and in both, lower is better."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from mbotune.tuning.model.run_arrays import Whole
from mbotune.tuning.records.run_table import Floats

_MOST_RATIO = 1000  # between the ends of an axis; with more, the values next to zero would take up half of it
_SLIGHT = 0.01  # of an axis; a point of a front must be so much better than its neighbour in one objective
# The weight of the objective in which a place is further ahead. Without it, any loss in that one would be free.
_AUGMENTATION = 0.05


class Axis(NamedTuple):
    """Puts the values of a front between 0 and 1.

    Some users compare differences and others ratios, so for positive values it mixes a plain and a logarithmic scale.
    An area under a front is then the same mix of its areas on those scales.
    """

    least: float
    most: float
    of_ratios: float  # the share of the logarithmic scale

    @classmethod
    def spanning(cls, of_front: Floats, of_all: Floats, of_ratios: float) -> Self:
        """Returns the axis of a front. For a single point, all trials say what a large difference is."""
        least = float(of_front.min())
        return cls(least, least + float(np.ptp(of_front) or np.ptp(of_all) or abs(least) or 1), of_ratios)

    def __call__(self, values: Floats) -> Floats:
        plain = (values - self.least) / (self.most - self.least)
        if self.least <= 0 or (growth := min(self.most / self.least, _MOST_RATIO) - 1) == 0:
            return plain
        logarithmic = np.sign(plain) * np.log1p(np.abs(plain) * growth) / np.log1p(growth)
        return np.asarray(plain + self.of_ratios * (logarithmic - plain))


def undominated(places: Floats) -> Whole:
    """Returns the places that no other beats in both objectives, by rising level."""
    by_level = np.lexsort((places[:, 1], places[:, 0]))
    losses = places[by_level, 1]
    best_before = np.minimum.accumulate(np.append(np.inf, losses[:-1]))
    return np.asarray(by_level[losses < best_before])


def distinct(front: Floats) -> list[int]:
    """Returns a front in the unit square without the points that gain next to nothing on a neighbour."""
    lower: list[int] = []
    for point in reversed(range(len(front))):
        if not lower or front[point, 0] < front[lower[-1], 0] - _SLIGHT:
            lower.append(point)
    better: list[int] = []
    for point in reversed(lower):
        if not better or front[point, 1] < front[better[-1], 1] - _SLIGHT:
            better.append(point)
    return better


def spread(front: Floats, count: int, wanted: Sequence[int] = ()) -> list[int]:
    """Returns the `count` points of a front that dominate the most area, with the `wanted` ones and its two ends.

    Those come first, and then always the point that is furthest from all before it. So any first few are spread too.
    """
    chosen = list(dict.fromkeys([*wanted, len(front) - 1, 0]))[:count]
    if len(chosen) == count:
        return chosen
    others = [point for point in _most_area(front, min(count, len(front)), chosen) if point not in chosen]
    while others:
        distances = np.abs(front[others][:, np.newaxis] - front[chosen]).sum(axis=2).min(axis=1)
        chosen.append(others.pop(int(distances.round(6).argmax())))
    return chosen


def _most_area(front: Floats, count: int, fixed: Sequence[int]) -> list[int]:
    """Finds the staircase of `count` points through the `fixed` ones, by dynamic programming."""
    points = np.arange(len(front))
    next_fixed = np.array([min((each for each in fixed if each > point), default=point) for point in points])
    can_follow = (points[:, np.newaxis] < points) & (points <= next_fixed[:, np.newaxis])  # by [point][next point]
    widths = front[:, 0] - front[:, [0]]
    steps = np.where(can_follow, widths * (1 - front[:, [1]]), -np.inf)

    areas = np.where(points == 0, 0.0, -np.inf)  # of the best staircase so far that ends at each point
    previous = []
    for _ in range(count - 1):
        extended = (areas[:, np.newaxis] + steps).round(9)
        previous.append(extended.argmax(axis=0))
        areas = extended.max(axis=0)
    staircase = [len(front) - 1]
    for before in reversed(previous):
        staircase.append(int(before[staircase[-1]]))
    return staircase[::-1]


def shortfalls(places: Floats, corners: Floats) -> Floats:
    """Returns how far each place is from dominating each corner, by [corner][place].

    That is the augmented Chebyshev distance. Unlike a weighted sum, it reaches the hollow parts of a front too.
    """
    beyond = places - corners[:, np.newaxis]
    return np.asarray((beyond.max(axis=2) + _AUGMENTATION * beyond.sum(axis=2)).round(6))


def in_turn(places: Floats, corners: Floats) -> Whole:
    """Returns the places in order: the nearest to each corner, then the second nearest to each, and so on."""
    by_turn = np.argsort(shortfalls(places, corners), axis=1, kind="stable").T.ravel()
    return by_turn[np.sort(np.unique(by_turn, return_index=True)[1])]
