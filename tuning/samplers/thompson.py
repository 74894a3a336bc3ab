"""The default sampler: Thompson sampling from the search's model, among variations of the best trials.

Optuna's own GPSampler takes every trial to be equally noisy, which trials of 4 and of 400 runs are not.
Figures are rounded before they are compared, so that the last digits of a CPU's linear algebra decide nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.space import Assignment, Point
from mbotune.tuning.model.aim import Aim
from mbotune.tuning.model.encoding import Encoder
from mbotune.tuning.model.feasibility import Feasibility
from mbotune.tuning.model.gaussian_process import Posterior
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.run_table import Floats
from mbotune.tuning.samplers.untried import LAST_PLACE, Proposal, Untried

_CANDIDATES = 200  # more find the best of a draw more surely, at a cubic cost in the driver's time
_ELITES = 16  # the trials that are varied; fewer close in sooner, and more keep several valleys alive
_SHORTEST_STEP, _LONGEST_STEP = 0.03, 1.0  # along an axis; the long ones can reach another valley
_CLIMBS = 2  # towards the model's optimum; more follow the model further, and its errors too
_MOST_DOUBT = 2.0  # some trials take the model at its word, and some doubt it twice as much as it does itself
# The standard deviations that a proposal keeps inside a constraint. A trial on the very edge could never lead, and the
# edge moves inwards when a rare bad run shows, so some must lie well within it.
_LEAST_MARGIN, _MOST_MARGIN = 1.0, 30.0
_FOR_A_WISH, _FOR_CANDIDATES = 0, 1  # streams of random numbers


class _Knowledge(NamedTuple):
    """What the sampler was last told."""

    aim: Aim
    encode: Encoder
    feasibilities: list[Feasibility]  # those that have a model
    elites: Floats  # the best trials' points, by [trial][axis]

    def expected_excess(self, features: Floats) -> Floats:
        """Returns how far the models put each point beyond the constraints, which is zero within them."""
        total = np.zeros(len(features))
        for feasibility in self.feasibilities:
            total += np.maximum(feasibility.excess_at(features).means, 0)
        return total.round(6)


class _Draws:
    """Draws values for all candidates at once from a model's posterior."""

    def __init__(self, posterior: Posterior) -> None:
        self._means = posterior.means
        self._factor = np.linalg.cholesky(posterior.covariance + 1e-6 * np.eye(len(posterior.means)))
        self.deviations: Floats = np.linalg.norm(self._factor, axis=1)

    def draw(self, doubt: float, rng: np.random.Generator) -> Floats:
        """Returns one draw, in which the model's uncertainty is multiplied by `doubt`."""
        luck = doubt * self._factor @ rng.standard_normal(len(self._means))
        return np.asarray((self._means + luck).round(6))


class _Candidates(NamedTuple):
    """The allowed configurations among which the trials of a round are chosen."""

    proposals: list[Proposal]
    aim: Aim
    objectives: list[_Draws]  # from each of its models
    excesses: list[_Draws]  # over each constraint

    def best_first(self, rng: np.random.Generator) -> list[Proposal]:
        """Returns them in the order of one draw from each model: by their excess, and then by the aim."""
        doubt = rng.uniform(0, _MOST_DOUBT)
        losses = self.aim.losses([each.draw(doubt, rng) for each in self.objectives], rng)
        excess = self._drawn_excess(doubt, rng)
        return [self.proposals[index] for index in np.lexsort((losses, excess))]

    def _drawn_excess(self, doubt: float, rng: np.random.Generator) -> Floats:
        """Returns how far each candidate lies beyond a random margin inside the constraints."""
        total = np.zeros(len(self.proposals))
        for excess in self.excesses:
            drawn = excess.draw(doubt, rng)
            margin = np.exp(rng.uniform(np.log(_LEAST_MARGIN), np.log(_MOST_MARGIN)))
            # Where the model is unsure, a wide margin would rule out the very candidates that it could learn from.
            deviations = np.minimum(excess.deviations, np.quantile(excess.deviations, 0.25))
            total += np.maximum(drawn + margin * deviations, 0)
        return total.round(6)


class ThompsonSampler:
    """Proposes the candidate that is best in one draw from the model, and random points until it has a model.

    It keeps to the places in `held` on those axes.
    """

    remembers_proposals = False

    def __init__(self, header: Header, seed: int, held: Point | None = None) -> None:
        self._space = space = header.space
        self._held = np.array([(held or {}).get(name, np.nan) for name in space.axes])
        self._seed = seed
        self._is_category = np.array([not space.parameters[name].ordered for name in space.axes])
        self._tried: set[Assignment] = set()
        self._trials = 0  # in the space
        self._lessons = 0
        self._knowledge: _Knowledge | None = None
        self._candidates: _Candidates | None = None  # from the first wish after a lesson

    def add(self, number: int, proposal: Proposal) -> None:
        self._tried.add(proposal.configuration)
        self._trials += 1

    def learn(self, ranking: Ranking, trials: Sequence[Trial]) -> None:
        if (aim := ranking.aim()) is None:
            return
        self._lessons += 1
        if not aim.elites:
            return
        points = [trials[number].point or {} for number in aim.elites[:_ELITES]]
        elites = np.array([[point.get(name, 0.5) for name in self._space.axes] for point in points])
        feasibilities = [each for each in ranking.feasibilities.values() if each.model]
        self._knowledge = _Knowledge(aim, ranking.encode, feasibilities, elites)
        self._candidates = None

    def propose(self, number: int, untried: Untried) -> Proposal | None:
        return untried.near(self._wish(), number)

    def _wish(self) -> Point:
        if not self._space.axes:
            return {}
        rng = np.random.default_rng([self._seed, _FOR_A_WISH, self._trials])
        anywhere = self._as_point(self._kept(rng.random(len(self._space.axes))))
        return self._centred(self._best_untried(rng) or anywhere)

    def _best_untried(self, rng: np.random.Generator) -> Point | None:
        if self._knowledge is None:
            return None
        if self._candidates is None:
            self._candidates = self._new_candidates(self._knowledge)
        for candidate in self._candidates.best_first(rng):
            if candidate.configuration not in self._tried:
                return candidate.point
        return None

    def _kept(self, places: Floats) -> Floats:
        return np.where(np.isnan(self._held), places, self._held)

    def _as_point(self, places: Floats) -> Point:
        return dict(zip(self._space.axes, places.tolist(), strict=True))

    def _centred(self, point: Point) -> Point:
        """Moves each category's place to the middle of its value's stretch of the axis."""
        centred = dict(point)
        for name, place in point.items():
            parameter = self._space.parameters[name]
            if not parameter.ordered:
                count = len(parameter.values or ())
                centred[name] = (int(place * count) + 0.5) / count
        return centred

    def _new_candidates(self, knowledge: _Knowledge) -> _Candidates:
        rng = np.random.default_rng([self._seed, _FOR_CANDIDATES, self._lessons])
        varied = self._varied(knowledge.elites, _CANDIDATES, rng)
        climbed = self._climbed(knowledge, rng)
        allowed: dict[Assignment, Proposal] = {}
        for places in [*varied, *climbed]:
            point = self._as_point(places)
            if (configuration := self._space.at(point)) is not None:
                allowed.setdefault(configuration, Proposal(configuration, point))
        features = knowledge.encode(list(allowed))
        return _Candidates(
            proposals=list(allowed.values()),
            aim=knowledge.aim,
            objectives=[_Draws(model.posterior_at(features)) for model in knowledge.aim.models],
            excesses=[_Draws(each.excess_at(features)) for each in knowledge.feasibilities],
        )

    def _climbed(self, knowledge: _Knowledge, rng: np.random.Generator) -> list[Floats]:
        """Returns points towards the model's optimum. Each climb varies the best points of the one before.

        They are for spaces of many parameters, in which one variation seldom improves several at once.
        """
        aim, best = knowledge.aim, knowledge.elites
        climbed: list[Floats] = []
        for _ in range(_CLIMBS):
            varied = self._varied(best, aim.breadth * _CANDIDATES, rng)
            features = knowledge.encode.approximately(varied)
            by_mean = aim.best_first([model.mean_at(features).round(6) for model in aim.models])
            excess = knowledge.expected_excess(features)[by_mean]
            best_first = by_mean[np.argsort(excess, kind="stable")]
            best = varied[best_first[: aim.breadth * _ELITES // 2]]
            climbed.extend(best)
        return climbed

    def _varied(self, originals: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Returns `count` variations of these points. Each has a step of its own, which moves half of its numbers.

        A category is drawn anew instead, and the more often, the longer the step is.
        """
        points = originals[rng.integers(len(originals), size=count)]
        steps = np.exp(rng.uniform(np.log(_SHORTEST_STEP), np.log(_LONGEST_STEP), (count, 1)))
        moved = points + steps * rng.standard_normal(points.shape)
        reflected = np.abs((moved + 1) % 2 - 1)  # at the ends, where clipped ones would pile up
        changed = np.where(self._is_category, rng.random(points.shape), reflected)
        chance = np.where(self._is_category, steps, 1) / 2
        varied = np.where(rng.random(points.shape) < chance, changed, points)
        return np.asarray(self._kept(varied).round(6).clip(0, LAST_PLACE))
