"""Turning a sampler's wish into a configuration that is allowed and has not been tried."""

import logging
import random
from collections.abc import Iterator, Sequence

from mbotune.base.seeds import derive_seed
from mbotune.tuning.definition.plan import SamplerFactory
from mbotune.tuning.definition.space import Assignment, Point, Space
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.records.events import Trial
from mbotune.tuning.samplers.grid import evenly_spread
from mbotune.tuning.samplers.names import make_sampler
from mbotune.tuning.samplers.protocol import LAST_PLACE, Proposal

_log = logging.getLogger(__name__)
# Tries near a wish, each of which may reach further along every axis. More keep nearer to the wish in a space that is
# nearly used up, and take longer there.
_NUDGES = 60
_NUDGE_REACH = 0.03
_MOST_MISSES = 200  # in a row, after which the evenly spread points are given up
_WALK_STEPS_AN_AXIS = 30  # more spread the first trials further from the known ones, and take longer


class Proposer:
    """Proposes new trials, as near as it can to the wishes of the sampler of this `name`, or of the user's `own`."""

    def __init__(self, space: Space, seed: int, name: str, own: SamplerFactory | None) -> None:
        self._space = space
        self._seed = seed
        self._sampler = make_sampler(space, seed, name, own)
        self._tried: set[Assignment] = set()
        self._points: list[Point] = []  # of the trials
        self._spread_out = self._untried_spread_out()
        self._in_order = self._untried_in_order()
        self._is_used_up = False

    def propose(self, number: int) -> Proposal | None:
        """Returns what the trial with this number should run, or None if the space is used up."""
        if self._is_used_up:
            return None
        proposal = self._best_untried(number)
        if proposal is None:
            self._is_used_up = True
            _log.warning("the search finds no allowed configuration beyond its %s, so it makes no more trials", number)
            return None
        self._add(number, proposal)
        return proposal

    def take(self, trial: Trial) -> None:
        """Takes note of a trial that it did not propose now: a given or a stored one."""
        if trial.point is not None:
            self._add(trial.number, Proposal(trial.configuration, trial.point))

    def learn(self, ranking: Ranking, trials: Sequence[Trial]) -> None:
        """Tells the sampler how the trials stand."""
        self._sampler.learn(ranking, trials)

    def _add(self, number: int, proposal: Proposal) -> None:
        self._tried.add(proposal.configuration)
        self._points.append(proposal.point)
        self._sampler.add(number, proposal)

    def _best_untried(self, number: int) -> Proposal | None:
        """Tries each way of finding an untried configuration, the nearest to the sampler's wish first."""
        rng = random.Random(derive_seed(self._seed, number) % 2**32)
        wish = self._sampler.wish(number)
        if wish is not None and (near := self._untried_near(wish, rng)):
            return near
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
                point[name] = _on_axis(wish[name] + step)
            if proposal := self._untried_at(point):
                return proposal
        return None

    def _untried_spread_out(self) -> Iterator[Proposal]:
        misses = 0
        for point in evenly_spread(self._space.axes):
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
