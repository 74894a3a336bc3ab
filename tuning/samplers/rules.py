"""Proposals for a space with rules. They begin as constants, and get exponents where the runs support them."""

import enum
from collections.abc import Sequence

import numpy as np

from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.space import Assignment, Point
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.model.run_arrays import RunArrays
from mbotune.tuning.model.value_model import Terms, ValueModel
from mbotune.tuning.records.events import Trial
from mbotune.tuning.samplers.protocol import Sampler
from mbotune.tuning.samplers.rule_fitting import RuleFitter
from mbotune.tuning.samplers.thompson import ThompsonSampler
from mbotune.tuning.samplers.untried import Proposal, Untried


class _Turn(enum.Enum):
    CONSTANT = enum.auto()  # so that the verdict has a good one to compare with
    AS_PROPOSED = enum.auto()  # which can find what the model of values is too coarse for
    FITTED_EXPONENTS = enum.auto()
    FITTED_RULES = enum.auto()  # with the parameters' own values


_TURNS = (_Turn.FITTED_EXPONENTS, _Turn.AS_PROPOSED, _Turn.FITTED_RULES, _Turn.CONSTANT)
# The model of values knows one objective alone, so its rules would break a constraint or leave a front.
_UNFITTED_TURNS = (_Turn.AS_PROPOSED, _Turn.AS_PROPOSED, _Turn.AS_PROPOSED, _Turn.CONSTANT)
_FIRST_CONSTANTS = 8  # trials; the first rules are then variations of good constants


class RuleSampler:
    """Takes turns between constants, the proposals of a `sampler`, and those with their rules fitted to the runs."""

    remembers_proposals = True  # the sampler's own proposals are not all stored

    def __init__(self, sampler: Sampler, header: Header, seed: int) -> None:
        self._sampler = sampler
        self._header = header
        self._seed = seed
        domains = {name: header.space.parameters[name].fixed_domain for name in header.space.exponents}
        self._zeros = {name: domain.place(0.0) for name, domain in domains.items() if domain}
        self._of_constants = ThompsonSampler(header, seed + 1, held=self._zeros)
        self._turns = _UNFITTED_TURNS if header.objective.constraints or header.objective.trade_off else _TURNS
        self._added = 0
        self._terms: Terms | None = None
        self._trials: Sequence[Trial] = ()
        self._runs: RunArrays | None = None  # that it was last told of
        self._model: ValueModel | None = None  # of those, from the first proposal that needs it

    def add(self, number: int, proposal: Proposal) -> None:
        self._added += 1
        self._sampler.add(number, proposal)
        self._of_constants.add(number, proposal)

    def learn(self, ranking: Ranking, trials: Sequence[Trial]) -> None:
        self._sampler.learn(ranking, trials)
        self._of_constants.learn(ranking, trials)
        if ranking.model is not None:
            self._trials, self._runs, self._model = trials, ranking.runs, None
            self._terms = self._terms or Terms(self._header, self._runs.instances)

    def propose(self, number: int, untried: Untried) -> Proposal | None:
        turn = _Turn.CONSTANT if self._added < _FIRST_CONSTANTS else self._turns[self._added % len(self._turns)]
        has_nothing_to_fit = self._runs is None and turn is not _Turn.AS_PROPOSED
        if turn is _Turn.CONSTANT or has_nothing_to_fit:
            return self._of_constants.propose(number, untried)
        proposal = self._sampler.propose(number, untried)
        if proposal is None or self._terms is None or self._runs is None:
            return proposal
        point = proposal.point
        if turn is not _Turn.AS_PROPOSED:
            self._model = self._model or ValueModel(self._terms, self._trials, self._runs)
            rng = np.random.default_rng([self._seed, self._added])
            point = RuleFitter(self._model, proposal.configuration, turn is _Turn.FITTED_RULES, rng).fitted()
        point = self._without_idle_exponents(point, self._terms)
        return proposal if point == proposal.point else untried.near(point, number)

    def _without_idle_exponents(self, point: Point, terms: Terms) -> Point:
        """An exponent that changes no value, as at the end of a range, would make a rule longer and no better."""
        if (configuration := self._header.space.at(point)) is None:
            return point
        for name in filter(configuration.get, self._zeros):
            plainer = Assignment(configuration | {name: 0.0})
            if all(terms.values_on(plainer, at) == terms.values_on(configuration, at) for at in terms.sample):
                configuration, point = plainer, point | {name: self._zeros[name]}
        return point
