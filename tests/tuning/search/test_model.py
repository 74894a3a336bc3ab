"""The estimates and the ranking, on runs that are given."""

import numpy as np
import pytest

from mbotune import StudyDefinition
from mbotune.api.defining.definition import plan_of
from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.model.performance_estimates import PerformanceEstimator
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.records.run_table import Ending, StoredRuns
from support.simulated import X
from support.studies import small
from support.synthetic import REFERENCE, synthetic_plan


def objective(instances=4, **table):
    named = [{"name": str(number)} for number in range(instances)]
    plan = plan_of(StudyDefinition(instances=named, solver={"function": "a:b"}, space=X, objective=table))
    return objective_of(History.begun("any", plan.header))


def filled(estimator, costs):
    """`costs` has a dictionary for each trial, of the costs by instance."""
    for trial, own in enumerate(costs):
        for instance, each in own.items():
            estimator.add(trial, StoredRuns(instance, 0, each))
    return estimator


def test_deviations_on_different_instances_are_compared_fairly():
    header = synthetic_plan(small(instances="SDST*_ta001", unseen=[])).header
    levels, sensitivities, truths = [2, 4, 10, 20], [0.5, 0.5, 1, 2], [0, 1, 2, 3, 1.5, 1.5]
    costs = [
        {at: [REFERENCE * (1 + (levels[at] + sensitivities[at] * truth) / 100)] * 20 for at in met}
        for truth, met in zip(truths, [range(4)] * 4 + [[0], [3]], strict=True)
    ]
    estimates = filled(PerformanceEstimator(objective_of(History.begun("any", header)), range(4)), costs).estimates(6)
    assert estimates.effects == pytest.approx(np.mean(levels) + np.array(truths), abs=0.1)


def test_a_trial_that_met_every_instance_has_its_measured_mean_and_others_are_scaled_to_all():
    sizes = [1, 10, 100, 1000]
    costs = [{at: [factor * size] * 2 for at, size in enumerate(sizes)} for factor in (1, 2, 4)]
    costs += [{0: [3, 3]}, {0: [1, 1], 1: [10, 10], 2: [100, 100], 3: [1000, float("nan")]}]
    estimates = filled(PerformanceEstimator(objective(measure="wall-time", cutoff=5000), range(4)), costs).estimates(5)
    means = np.mean(sizes) * np.array([1, 2, 4, 3, 1]) + [0, 0, 0, 0, (50_000 - 1000) / 8]
    assert estimates.in_measure(estimates.effects)[[0, 1, 2, 4]] == pytest.approx(means[[0, 1, 2, 4]])
    assert estimates.in_measure(estimates.rare_losses.ordinary.effects)[3] == pytest.approx(means[3], rel=0.25)
    assert estimates.failures.tolist() == [0, 0, 0, 0, 1] and estimates.rare_losses.instances == {3}


def test_a_capped_run_is_a_lower_bound_and_neither_a_time_nor_a_failure():
    costs = [{at: [factor * (1 + at % 2 / 5), factor] for at in range(4)} for factor in (1.0, 2.0, 3.0)]
    estimator = filled(PerformanceEstimator(objective(measure="wall-time", cutoff=100), range(4)), costs)
    for trial, status in ((3, Status.OK), (4, Status.CAPPED)):
        estimator.add(trial, StoredRuns(0, 0, [2.0], [Ending(2.0, status)]))
    estimates = estimator.estimates(5)
    measured, capped = estimates.in_measure(estimates.effects)[3:]
    assert 1.1 * measured < capped < 100 and not estimates.failures.any()


def ranked(objective, costs_at):
    space = objective.header.space
    trials = [
        Trial(number=number, configuration=Assignment(x=x), point=space.point_of({"x": x}))
        for number, x in enumerate(costs_at)
    ]
    instances = objective.header.tuning
    ranking = Ranking(objective, PerformanceEstimator(objective, instances), instances)
    filled(ranking.estimator, list(costs_at.values()))
    ranking.update(trials)
    return ranking


def ranking_of(objective, costs_at):
    return [list(costs_at)[number] for number in ranked(objective, costs_at).leaders(len(costs_at))]


@pytest.mark.parametrize(("losing", "factor", "places"), [(1, 3, []), (10, 30, [2])])
def test_trials_begin_on_an_instance_with_losses_only_if_those_weigh_in_the_objective(losing, factor, places):
    runs = {step / 20: {at: [10 + step / 10 + at / 7] for at in range(4)} for step in range(20)}
    for x in list(runs)[-losing:]:
        runs[x][2] = [factor * runs[x][2][0]]
    ranking = ranked(objective(), runs)
    assert ranking.estimates.rare_losses.instances == {2} and ranking.decisive_places() == places


@pytest.mark.parametrize(("size", "places"), [(5, []), (100, [7])])
def test_trials_begin_on_a_large_instance_only_if_it_makes_up_most_of_the_mean(size, places):
    sizes = [size if at == 7 else 1 for at in range(20)]
    runs = {x: {at: [(1 + x) * each] for at, each in enumerate(sizes)} for x in (0.1, 0.2, 0.3)}
    assert ranked(objective(20, aggregate="mean"), runs).decisive_places() == places


def test_a_trial_that_missed_the_losses_of_its_region_does_not_lead():
    def costs(x, met):
        return {at: [float("nan") if x > 0.5 and at == 0 else 20 - 12 * x + at / 100] for at in met}

    runs = {step / 20: costs(step / 20, range(4)) for step in range(20)} | {0.93: costs(0.93, (1, 2))}
    assert ranking_of(objective(), runs)[:3] == [0.5, 0.45, 0.4]


@pytest.mark.parametrize(("direction", "best"), [("minimize", 0.0), ("maximize", 0.9)])
@pytest.mark.parametrize("aggregate", ["relative", "mean", "rank"])
def test_the_leader_is_the_best_in_the_objectives_direction(direction, best, aggregate):
    runs = {step / 10: {at: [(1 + at) * (5 + step)] for at in range(4)} for step in range(10)}
    assert ranking_of(objective(direction=direction, aggregate=aggregate), runs)[0] == best


@pytest.mark.parametrize(("failures", "leader"), [(1, 0.1), (4, 0.9)])
def test_by_rank_failures_count_as_the_last_ranks(failures, leader):
    flaky = {at: [1.0] * (8 - failures) + [float("nan")] * failures for at in range(4)}
    steady = {at: [2.0] * 8 for at in range(4)}
    assert ranking_of(objective(aggregate="rank"), {0.1: flaky, 0.9: steady})[0] == leader


def test_losses_that_strike_at_random_do_not_decide_the_lead():
    def leader(seed):
        rng = np.random.default_rng(seed)

        def costs(x, runs):
            return ((2 - x) * rng.lognormal(0, 0.1, runs) * np.where(rng.random(runs) < 0.05, 30, 1)).tolist()

        xs = np.linspace(0, 1, 21).tolist()
        return ranking_of(objective(aggregate="mean"), {x: {at: costs(x, 8) for at in range(4)} for x in xs})[0]

    assert np.mean([leader(seed) for seed in range(20)]) > 0.85


def test_heavy_costs_that_follow_the_parameters_are_no_rare_losses():
    def costs(x):
        if x <= 0.3:
            return {at: [1 + at / 50] for at in range(12)}
        return {at: [0.2 + at / 500 if at % 3 else 0.8 * 60 ** (1 - x)] for at in range(6)}

    ranking = ranked(objective(12, aggregate="mean"), {step / 20: costs(step / 20) for step in range(21)})
    assert ranking.estimates.rare_losses is None and ranking.leaders(1) == [20]
