"""A search's side of its sampler: asking for trials, and telling of those that came another way."""

import logging
from collections.abc import Sequence

from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.records.events import Trial
from mbotune.tuning.samplers.protocol import Sampler
from mbotune.tuning.samplers.untried import Proposal, Untried

_log = logging.getLogger(__name__)


class Proposer:
    """Gets new trials from a sampler until that is used up, and keeps it informed of all trials."""

    def __init__(self, sampler: Sampler, untried: Untried) -> None:
        self._sampler = sampler
        self._untried = untried
        self._is_used_up = False

    def propose(self, number: int) -> Proposal | None:
        """Returns what the trial with this number should run, or None if the sampler has nothing left."""
        if self._is_used_up:
            return None
        proposal = self._sampler.propose(number, self._untried)
        if proposal is None:
            self._is_used_up = True
            _log.warning("the search finds no allowed configuration beyond its %s, so it makes no more trials", number)
            return None
        self._add(number, proposal)
        return proposal

    def replay(self, trial: Trial) -> None:
        """Takes note of a stored or given trial, at the very step of the search at which it first came."""
        if trial.origin is None and self._sampler.remembers_proposals:
            self._sampler.propose(trial.number, self._untried)
        self.take(trial)

    def take(self, trial: Trial) -> None:
        """Takes note of a trial that the search begins with."""
        if trial.point is not None:
            self._add(trial.number, Proposal(trial.configuration, trial.point))

    def learn(self, ranking: Ranking, trials: Sequence[Trial]) -> None:
        """Tells the sampler how the trials stand."""
        self._sampler.learn(ranking, trials)

    def _add(self, number: int, proposal: Proposal) -> None:
        self._untried.remove(proposal)
        self._sampler.add(number, proposal)
