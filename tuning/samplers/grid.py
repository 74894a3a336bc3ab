"""Covering the space evenly, whatever the results."""

from collections.abc import Sequence

from mbotune.tuning.definition.header import Header
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.records.events import Trial
from mbotune.tuning.samplers.untried import Proposal, Untried


class GridSampler:
    """Proposes evenly spread configurations, and at last every one that is left."""

    remembers_proposals = False

    def __init__(self, header: Header, seed: int) -> None:
        pass

    def propose(self, number: int, untried: Untried) -> Proposal | None:
        return untried.anywhere(number)

    def add(self, number: int, proposal: Proposal) -> None:
        pass

    def learn(self, ranking: Ranking, trials: Sequence[Trial]) -> None:
        pass
