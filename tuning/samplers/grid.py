"""Covering the space evenly, whatever the results."""

import itertools
from collections.abc import Iterator, Sequence

from mbotune.tuning.definition.space import Point, Space
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.records.events import Trial
from mbotune.tuning.samplers.protocol import Proposal


class GridSampler:
    """Wishes for nothing, so the proposer takes the `evenly_spread` points, and at last every one that is left."""

    def __init__(self, space: Space, seed: int) -> None:
        pass

    def add(self, number: int, proposal: Proposal) -> None:
        pass

    def learn(self, ranking: Ranking, trials: Sequence[Trial]) -> None:
        pass

    def wish(self, number: int) -> None:
        return None


def evenly_spread(axes: Sequence[str]) -> Iterator[Point]:
    """Yields points without end, of which any first few cover the unit cube evenly.

    Each axis is walked in steps of an irrational length, from Roberts's generalisation of the golden ratio.
    """
    dimensions = max(len(axes), 1)
    ratio = 2.0
    for _ in range(60):  # converges to the root of x ** (dimensions + 1) = x + 1
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    for step in itertools.count(1):
        yield {name: (0.5 + step / ratio**power) % 1 for power, name in enumerate(axes, 1)}
