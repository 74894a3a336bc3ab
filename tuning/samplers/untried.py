"""Finding configurations that are allowed and have not been tried."""

import itertools
import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mbotune.base.seeds import derive_seed
from mbotune.tuning.definition.space import Assignment, Point, Space

LAST_PLACE = 0.999999  # an axis of the unit cube ends just before 1, and places on it have six decimals
# Tries near a wish, each of which may reach further along every axis. More keep nearer to the wish in a space that is
# nearly used up, and take longer there.
_NUDGES = 60
_NUDGE_REACH = 0.03
_MOST_MISSES = 200  # in a row, after which the evenly spread points are given up
_WALK_STEPS_AN_AXIS = 30  # more spread the first trials further from the known ones, and take longer


class Proposal(NamedTuple):
    """An allowed configuration, and a point of the unit cube that stands for it."""

    configuration: Assignment
    point: Point


class Untried:
    """What is left of a space. Each way to pick from it takes the trial's number, and gives None if nothing is left."""

    def __init__(self, space: Space, seed: int) -> None:
        self._space = space
        self._seed = seed
        self._tried: set[Assignment] = set()
        self._points: list[Point] = []  # of the trials
        self._spread_out = self._untried_spread_out()
        self._in_order = self._untried_in_order()

    def __contains__(self, configuration: Assignment) -> bool:
        """Returns whether it has not been tried. That does not say that the space allows it."""
        return configuration not in self._tried

    def remove(self, proposal: Proposal) -> None:
        """Takes note that it is tried now."""
        self._tried.add(proposal.configuration)
        self._points.append(proposal.point)

    def near(self, wish: Point, number: int) -> Proposal | None:
        """Returns the configuration at a point of the unit cube, or else one that is as near as can be found."""
        rng = self._generator(number)
        return self._untried_near(wish, rng) or self._untried_anywhere(rng)

    def anywhere(self, number: int) -> Proposal | None:
        """Returns the next of configurations that cover the space evenly."""
        return self._untried_anywhere(self._generator(number))

    def _generator(self, number: int) -> random.Random:
        return random.Random(derive_seed(self._seed, number) % 2**32)

    def _untried_anywhere(self, rng: random.Random) -> Proposal | None:
        return next(self._spread_out, None) or self._untried_on_a_walk(rng) or next(self._in_order, None)

    def _untried_at(self, point: Point) -> Proposal | None:
        configuration = self._space.at(point)
        if configuration is None or configuration in self._tried:
            return None
        return Proposal(configuration, point)

    def _untried_near(self, wish: Point, rng: random.Random) -> Proposal | None:
        """Tries the wish itself, and then random points ever further from it."""
        for nudge in range(_NUDGES):
            point = {}
            for name in self._space.axes:
                step = nudge * rng.uniform(-_NUDGE_REACH, _NUDGE_REACH)
                is_held = name in self._space.exponents and nudge < _NUDGES // 2  # a rule gets no exponent by chance
                point[name] = _on_axis(wish[name] + (0 if is_held else step))
            if proposal := self._untried_at(point):
                return proposal
        return None

    def _untried_spread_out(self) -> Iterator[Proposal]:
        misses = 0
        for point in _evenly_spread(self._space.axes):
            if proposal := self._untried_at(point):
                misses = 0
                yield proposal
            else:
                misses += 1
            if misses == _MOST_MISSES:
                return

    def _untried_on_a_walk(self, rng: random.Random) -> Proposal | None:
        """Returns the last untried point of a random walk that starts at a trial and keeps to allowed points.

        It is for spaces whose rules allow so few points that random ones never meet any.
        """
        if not self._points:
            return None
        point = rng.choice(self._points)
        last_untried = None
        for _ in range(_WALK_STEPS_AN_AXIS * len(self._space.axes)):
            moved = self._step_from(point, rng)
            configuration = self._space.at(moved)
            if configuration is None:
                continue
            point = moved
            if configuration not in self._tried:
                last_untried = Proposal(configuration, point)
        return last_untried

    def _step_from(self, point: Point, rng: random.Random) -> Point:
        """Moves one, two or all axes by the same length, as a rule may tie parameters to each other."""
        axes = list(self._space.axes)
        step = rng.choice((-1, 1)) * 10 ** rng.uniform(-2.5, 0)
        count = min(rng.choice((1, 1, 2, len(axes))), len(axes))
        moved = dict(point)
        for name in rng.sample(axes, count):
            moved[name] = _on_axis(moved.get(name, 0.5) + step)
            step *= rng.choice((1, 1, 1, -1))
        return moved

    def _untried_in_order(self) -> Iterator[Proposal]:
        for configuration in self._space:
            if configuration not in self._tried:
                yield Proposal(configuration, self._space.point_of(configuration))


def _on_axis(place: float) -> float:
    return round(min(max(place, 0.0), LAST_PLACE), 6)


def _evenly_spread(axes: Sequence[str]) -> Iterator[Point]:
    """Yields points without end, of which any first few cover the unit cube evenly.

    Each axis is walked in steps of an irrational length, from Roberts's generalisation of the golden ratio.
    """
    dimensions = max(len(axes), 1)
    ratio = 2.0
    for _ in range(60):  # converges to the root of x ** (dimensions + 1) = x + 1
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    for step in itertools.count(1):
        yield {name: (0.5 + step / ratio**power) % 1 for power, name in enumerate(axes, 1)}
