"""What the search asks of a sampler."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from mbotune.tuning.definition.space import Assignment, Point
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.records.events import Trial

LAST_PLACE = 0.999999  # an axis of the unit cube ends just before 1, and places on it have six decimals


class Proposal(NamedTuple):
    """An allowed configuration, and a point of the unit cube that stands for it."""

    configuration: Assignment
    point: Point


class Sampler(Protocol):
    """Says where in the unit cube the next trial should lie.

    It has no state to store: a resumed search tells it everything again, and its randomness comes from its seed.
    """

    def add(self, number: int, proposal: Proposal) -> None:
        """Is told of each trial in the space, in order. That may be a given or a stored one, which it never wished."""

    def learn(self, ranking: Ranking, trials: Sequence[Trial]) -> None:
        """Is told how the trials stand, whenever results have arrived."""

    def wish(self, number: int) -> Point | None:
        """Returns a point for the trial with this number, or None if any will do. It may be forbidden or tried."""
