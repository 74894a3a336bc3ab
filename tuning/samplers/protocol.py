"""What the search asks of a sampler."""

from collections.abc import Sequence
from typing import Protocol

from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.records.events import Trial
from mbotune.tuning.samplers.untried import Proposal, Untried


class Sampler(Protocol):
    """Says what the next trial should run.

    Nothing of it is stored: a resumed search tells it everything again, and its randomness comes from its seed.
    """

    remembers_proposals: bool  # if so, a search that is replayed also asks it again for each stored trial

    def propose(self, number: int, untried: Untried) -> Proposal | None:
        """Returns an allowed, untried configuration for the trial with this number, or None if it has no more."""

    def add(self, number: int, proposal: Proposal) -> None:
        """Is told of each trial in the space, in order. That may be a given or a stored one, and no proposal."""

    def learn(self, ranking: Ranking, trials: Sequence[Trial]) -> None:
        """Is told how the trials stand, whenever results have arrived."""
