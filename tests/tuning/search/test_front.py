"""The parts of a search with a trade-off, on numbers."""

import itertools
import random

import numpy as np
import pytest

from mbotune.tuning.definition.results import Status
from mbotune.tuning.model.front_ranking import ranking_for
from mbotune.tuning.model.performance_estimates import PerformanceEstimator
from mbotune.tuning.model.plane import distinct, in_turn, spread, undominated
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.records.run_table import Ending, StoredRuns
from support.simulated import formula_plan

INSTANCES = 8
SPACE = {"steps": {"min": 1, "max": 100, "log": True, "default": 10}, "waste": {"min": 0, "max": 9, "default": 2}}


def area(front, points):
    chosen = front[sorted(points)]
    return float(np.diff(chosen[:, 0]) @ (1 - chosen[:-1, 1]))


@pytest.mark.parametrize("seed", range(5))
def test_the_spread_points_dominate_the_most_area_that_the_wanted_one_allows(seed):
    rng = np.random.default_rng(seed)
    front = np.column_stack([np.sort(rng.random(11)), np.sort(rng.random(11))[::-1]])
    chosen = spread(front, 6, wanted=[4])
    best = max(area(front, {0, 4, 10, *more}) for more in itertools.combinations({*range(1, 10)} - {4}, 3))
    assert chosen[:3] == [4, 10, 0] and len(set(chosen)) == 6
    assert area(front, chosen) == pytest.approx(best)
    assert sorted(spread(front, 20)) == list(range(11)) and spread(front[:1], 5) == [0]


def test_a_front_has_no_beaten_point_and_none_that_gains_next_to_nothing():
    places = np.array([[0.5, 0.3], [0.0, 1.0], [0.5, 0.4], [0.001, 0.8], [1.0, 0.299], [0.7, 0.9]])
    front = undominated(places)
    assert front.tolist() == [1, 3, 0, 4]
    assert front[distinct(places[front])].tolist() == [3, 0]


def test_a_hollow_part_of_a_front_gets_its_turn():
    places = np.array([[0.0, 1.0], [0.7, 0.7], [1.0, 0.0], [0.1, 1.0]])
    corners = np.array([[-0.5, 0.5], [0.0, 0.0], [0.5, -0.5]])
    assert in_turn(places, corners).tolist() == [0, 1, 2, 3]


def ranked(values, figures, objective="effort", met=lambda number: range(INSTANCES)):
    """Returns the ranking of trials with these (steps, waste), each of which has run on the instances that it `met`."""
    plan, _ = formula_plan(None, INSTANCES, space=SPACE, objective={"aggregate": "mean", "trade_off": objective})
    aim, space = objective_of(History.begun("study", plan.header), replaying=True), plan.header.space
    estimator, trials = PerformanceEstimator(aim, range(INSTANCES)), []
    for number, (steps, waste) in enumerate(values):
        configuration = space.completed({"steps": steps, "waste": waste})
        trials.append(Trial(number=number, configuration=configuration, point=space.point_of(configuration)))
        for instance in met(number):
            cost, effort = figures(steps, waste, instance)
            ending = Ending(1.0, Status.FAILED if np.isnan(cost) else Status.OK)
            estimator.add(number, StoredRuns(instance, 0, [cost], [ending], [{"effort": effort}]))
    return ranking_for(aim, estimator, list(range(INSTANCES)), trials)


def returns(steps, waste, instance):
    return (1 + 9 / steps) * (1 + waste / 4) * (1 + instance % 2), steps * (1 + instance)


GRID = [(10, 2), *itertools.product((1, 3, 9, 30, 100), (0, 5))]


def test_the_best_at_each_level_lead_and_first_the_best_within_that_of_the_defaults():
    ranking = ranked(GRID, returns)
    leaders = [GRID[number] for number in ranking.leaders(10)]
    assert leaders[0] == (9, 0) and sorted(leaders) == [(steps, 0) for steps in (1, 3, 9, 30, 100)]


def test_a_metric_can_be_maximized():
    def negated(steps, waste, instance):
        cost, effort = returns(steps, waste, instance)
        return cost, 1000 - effort

    ranking = ranked(GRID, negated, {"metric": "effort", "direction": "maximize"})
    leaders = [GRID[number] for number in ranking.leaders(10)]
    assert leaders[0] == (9, 0) and sorted(leaders) == [(steps, 0) for steps in (1, 3, 9, 30, 100)]


def test_a_trial_has_to_fear_only_those_with_a_lower_level():
    ranking = ranked(GRID, returns)
    assert GRID[ranking.rival_of(GRID.index((30, 5)))] == (9, 0)
    assert ranking.rival_of(GRID.index((1, 5))) is None and ranking.rival_of(0) is None


def test_a_trial_that_is_quick_by_failing_or_has_no_finite_level_does_not_lead():
    def flawed(steps, waste, instance):
        cost, effort = returns(steps, waste, instance)
        return np.nan if steps == 1 and instance else cost, np.inf if steps == 100 else effort

    assert sorted(GRID[number] for number in ranked(GRID, flawed).leaders(10)) == [(3, 0), (9, 0), (30, 0)]


def test_a_metric_of_the_instance_alone_is_the_same_for_all_trials_whatever_instances_they_met():
    def met(number):
        return range(INSTANCES) if number == 0 else random.Random(number).sample(range(INSTANCES), 2)

    ranking = ranked(GRID, lambda steps, waste, at: (returns(steps, waste, at)[0], 2.0**at), met=met)
    shown = [ranking.estimates.metrics.level(number) for number in range(len(GRID))]
    assert shown == pytest.approx([255 / 8] * len(GRID), rel=1e-3)
    assert ranking.estimated_means()[1] == pytest.approx(255 / 8, rel=1e-3)
    assert [GRID[number] for number in ranking.leaders(10)] == [(100, 0)]
