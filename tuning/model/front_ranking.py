"""How the trials of a study with a trade-off stand. Those lead that are best at their level of the second metric."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from mbotune.tuning.model.aim import Aim
from mbotune.tuning.model.gaussian_process import GaussianProcess
from mbotune.tuning.model.levels import Levels
from mbotune.tuning.model.performance_estimates import Estimates, Observation, PerformanceEstimator
from mbotune.tuning.model.plane import Axis, distinct, in_turn, shortfalls, spread, undominated
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.model.run_arrays import Whole
from mbotune.tuning.objective import Objective
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.run_table import Floats

_DIRECTIONS = 16  # in which the search pushes the front; more than it has points, so that those can move along it
_BEYOND_ENDS = 1.2  # how far the directions reach, where the front's ends are at 1; more would spend more on its ends
# How logarithmic each axis is. Users compare times by their ratio, and scores mostly by their difference.
_LOG_SHARE_OF_LEVELS, _LOG_SHARE_OF_SCORES = 0.75, 0.25
_BREADTH = 3  # more finds better proposals in each direction, and takes more of the driver's time
_CONTENDERS_A_POINT = 2  # in the final race; with more, each would get too few runs to tell them apart
_FURTHEST_LEVEL = 5.0  # that a model may predict beyond those of the trials, as a logarithm
_SAME_LEVEL = 1e-3  # a difference of logarithms that is mere rounding
_CLEAR_ERRORS = 2.0  # standard errors by which a rival's level must be lower


class _Plane(NamedTuple):
    """Turns the effects of the two models into places, where the front lies in the unit square."""

    estimates: Estimates
    sign: int  # of the objective
    levels: Levels
    axes: tuple[Axis, Axis] | None = None  # without them, a place is in the objectives' own units

    def places(self, level_effects: Floats, effects: Floats) -> Floats:
        columns = [self.levels.as_losses(level_effects), self.sign * self.estimates.in_measure(effects)]
        if self.axes is None:
            return np.column_stack(columns)
        return np.column_stack([axis(column) for axis, column in zip(self.axes, columns, strict=True)]).round(6)

    def fitted_to(self, level_effects: Floats, effects: Floats) -> "_Plane":
        """Returns the plane whose unit square holds the front of these trials."""
        places = self.places(level_effects, effects)
        front = places[undominated(np.column_stack([level_effects, effects.round(9)]))]
        across = Axis.spanning(front[:, 0], places[:, 0], _LOG_SHARE_OF_LEVELS)
        down = Axis.spanning(front[:, 1], places[:, 1], _LOG_SHARE_OF_SCORES)
        return self._replace(axes=(across, down))


class _AlongTheFront(NamedTuple):
    """The aim of a study with a trade-off. Each trial is to come near one of the `targets`, chosen at random.

    That is Thompson sampling with random scalarisations (Paria, Kandasamy and Póczos 2019).
    """

    models: Sequence[GaussianProcess]  # of the level, and of the objective
    elites: list[int]
    plane: _Plane
    targets: Floats
    breadth: int = _BREADTH

    def losses(self, values: Sequence[Floats], rng: np.random.Generator) -> Floats:
        target = rng.integers(len(self.targets))
        return np.asarray(shortfalls(self._places(values), self.targets[[target]])[0])

    def best_first(self, values: Sequence[Floats]) -> Whole:
        places, firsts = np.unique(self._places(values), axis=0, return_index=True)
        return firsts[in_turn(places, self.targets)]

    def _places(self, values: Sequence[Floats]) -> Floats:
        levels, effects = (model.as_effects(each) for model, each in zip(self.models, values, strict=True))
        of_trials = self.plane.levels.effects
        levels = levels.clip(np.nanmin(of_trials) - _FURTHEST_LEVEL, np.nanmax(of_trials) + _FURTHEST_LEVEL)
        return self.plane.places(levels, np.minimum(effects, np.nanmax(self.plane.estimates.effects)))


class FrontRanking(Ranking):
    """Its leaders are points that are spread along the front. The first is the best at the standard's level.

    While no trial has a level and surely keeps the constraints, it ranks as if there were no trade-off.
    """

    def __init__(
        self, objective: Objective, estimator: PerformanceEstimator, order: list[int], trials: Sequence[Trial] = ()
    ) -> None:
        self._levels: Levels | None = None
        super().__init__(objective, estimator, order, trials)
        self.winners = objective.header.settings.race.finalists
        self.may_rule_out_all = True

    def update(
        self, trials: Sequence[Trial], rejected: Collection[int] = (), overdue: Sequence[Observation] = ()
    ) -> None:
        super().update(trials, rejected, overdue)
        header, estimates = self.objective.header, self.estimates
        assert header.objective.trade_off is not None
        earlier = self._levels.model.hyperparameters if self._levels and self._levels.model else None
        self._levels = levels = Levels(header.objective.trade_off, self.estimator, trials, self.encode, earlier)

        has_place = np.isfinite(levels.effects) & np.isfinite(self.effects)
        # Failing is the cheapest way to be quick.
        can_lead = has_place & np.isfinite(self.means) & (2 * estimates.failures <= estimates.runs)
        self._surely_feasible = np.flatnonzero(can_lead & self.keeps)
        self._likely_feasible = np.flatnonzero(can_lead & (self.margins > 0))
        standard = (trial.number for trial in trials if trial.configuration == header.standard)
        self._standard = next((number for number in standard if has_place[number]), None)
        self._front: list[int] = []  # by rising level
        if len(self._surely_feasible):
            plane = _Plane(estimates, self.objective.sign, levels)
            self._plane = plane.fitted_to(levels.effects[self._surely_feasible], self.effects[self._surely_feasible])
            self._places = np.full((len(trials), 2), np.nan)
            self._places[has_place] = self._plane.places(levels.effects[has_place], self.effects[has_place])
            front = self._surely_feasible[undominated(self._places[self._surely_feasible])]
            self._front = front[distinct(self._places[front])].tolist()

    def leaders(self, count: int) -> list[int]:
        """Returns at most `count` points of the front, of which any first few are spread along it."""
        if not self._front:
            return super().leaders(count)
        wanted = [self._front.index(number) for number in self._beside_standard()]
        return [self._front[point] for point in spread(self._places[self._front], count, wanted)]

    def _beside_standard(self) -> list[int]:
        """Returns the best point at the standard's level, and the point with the lowest level that is as good as it.

        Each keeps a standard error away, so that its validation is likely to agree.
        """
        if (standard := self._standard) is None:
            return []
        assert self._levels is not None

        def no_worse(effects: Floats, errors: Floats, slack: float = 0.0) -> list[int]:
            highest = effects + np.hypot(errors, errors[standard])
            return [each for each in self._front if each == standard or highest[each] <= effects[standard] + slack]

        at_its_level = no_worse(self._levels.effects, self._levels.errors, _SAME_LEVEL) or self._front[:1]
        as_good = no_worse(self.effects, self.estimates.errors)
        return [at_its_level[-1], *as_good[:1]]

    def _targets(self) -> Floats:
        """Returns what the search tries to dominate: places along the front, and two beside the standard."""
        along = np.linspace(-_BEYOND_ENDS, _BEYOND_ENDS, _DIRECTIONS) / 2
        targets = list(np.column_stack([along, -along]))
        if self._standard is not None:
            level, loss = self._places[self._standard]
            front = self._places[self._front]
            targets.append([level, front[front[:, 0] <= level, 1].min(initial=front[0, 1])])
            targets.append([front[front[:, 1] <= loss, 0].min(initial=front[-1, 0]), loss])
        return np.array(targets)

    def _nearest_first(self, numbers: Whole) -> list[int]:
        return list(numbers[in_turn(self._places[numbers], self._targets())].tolist())

    def finalists(self, count: int) -> list[int]:
        """Returns the leaders, and the trials that are nearest to taking their places."""
        if not self._front or len(self._surely_feasible) <= count:
            return self.leaders(count)
        nearest = dict.fromkeys([*self.leaders(count), *self._nearest_first(self._surely_feasible)])
        return list(nearest)[: _CONTENDERS_A_POINT * count]

    def most_promising(self) -> list[int]:
        """The whole front must be measured, so of the trials near it, those with the fewest runs come first."""
        if not self._front:
            return super().most_promising()
        nearest = self._nearest_first(self._likely_feasible)
        near = [*self.leaders(self.winners), *nearest[: self.winners]]
        if self._standard is not None:
            near.append(self._standard)
        near.sort(key=lambda number: self.estimates.runs[number])
        return list(dict.fromkeys([*near, *nearest, *super().most_promising()]))

    def rival_of(self, number: int) -> int | None:
        """Returns the best point of the front whose level is clearly lower than the trial's, if there is one."""
        if not self._front or number == self._standard:
            return None
        assert self._levels is not None
        effects, errors = self._levels.effects, self._levels.errors
        highest = effects + _CLEAR_ERRORS * np.hypot(errors, errors[number])
        return next((each for each in reversed(self._front) if highest[each] < effects[number]), None)

    def estimated_means(self) -> list[Floats]:
        assert self._levels is not None
        return [*super().estimated_means(), self._levels.means()]

    def aim(self) -> Aim | None:
        if not self._front:
            return super().aim()
        assert self.model and self._levels and self._levels.model
        elites = self._nearest_first(self._likely_feasible)
        return _AlongTheFront([self._levels.model, self.model], elites, self._plane, self._targets())


def ranking_for(
    objective: Objective, estimator: PerformanceEstimator, order: list[int], trials: Sequence[Trial] = ()
) -> Ranking:
    """Returns the kind of ranking that a study's objective calls for."""
    kind = FrontRanking if objective.record.trade_off else Ranking
    return kind(objective, estimator, order, trials)
