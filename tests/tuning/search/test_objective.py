"""Whole studies of formulas: what wins is what is best by the objective, and the budgets hold."""

import math
import statistics

import numpy as np
import pytest

import mbotune
from mbotune import InputError
from mbotune.tuning.objective import AGGREGATES, Objective
from support.commands import Commands
from support.simulated import X, orders_of_magnitude, simulate

FOUR = {name: {"min": 0.0, "max": 1.0, "default": 0.6} for name in "abcd"}
TIME = {"measure": "reported-time", "cutoff": 100}


def with_losses(loss, where=lambda number, rng: number % 4 == 0):
    """A larger x is cheaper, but above 0.5 some runs cost `loss`."""

    def cost(parameters, number, rng):
        x = parameters["x"]
        return loss if x > 0.5 and where(number, rng) else (20 - 12 * x) * (0.9 + rng.random() / 5)

    return cost


def tuning_and_rest(study, column):
    runs = study.runs().assign(run=1)
    tuned = runs.instance.isin(runs.instance[runs.phase.isin(["search", "final"])])
    tuning = runs.phase.isin(["search", "final"]) | ((runs.phase == "reference") & tuned)
    return runs[column][tuning].sum(), runs[column][~tuning].sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cost", "keys"),
    [
        (with_losses(600), {}),
        (with_losses(None), {}),
        (with_losses(None), {"objective": {"aggregate": "mean"}}),
        (with_losses(None, lambda number, _: number % 10 == 0), {"instances": 30}),
        (with_losses(1000), {"objective": TIME}),
    ],
)
def test_a_rare_large_loss_counts_in_full(cost, keys):
    winners = [simulate(cost, runs=500, seed=seed, **keys).winner["x"] for seed in range(3)]
    assert all(0.3 < x <= 0.5 for x in winners)


def test_ranks_seek_the_typical_cost_and_the_verdict_then_owns_up_to_the_mean():
    study = simulate(with_losses(600), runs=500, objective={"aggregate": "rank"})
    verdict = mbotune.compare(study)
    assert study.winner["x"] > 0.8 and "is better" not in verdict
    assert (
        "The mean and the typical instance disagree: the winner is ahead on 9 tuning instances and behind on 3"
        in verdict
    )


@pytest.mark.parametrize(("aggregate", "best"), [("relative", 0.8), ("mean", 0.0)])
def test_one_instance_with_large_costs_decides_the_plain_mean_only(aggregate, best):
    def cost(parameters, number, rng):
        x = parameters["x"]
        return (1e6 * (10 + x) if number == 1 else 1 + 5 * (x - 0.8) ** 2) * rng.uniform(0.99, 1.01)

    study = simulate(cost, runs=400, objective={"aggregate": aggregate})
    assert study.winner["x"] == pytest.approx(best, abs=0.1)
    assert ("Its plain mean cost is worse" in mbotune.compare(study)) == (aggregate == "relative")
    assert "The mean and the typical instance disagree" in mbotune.compare(study)


@pytest.mark.parametrize("aggregate", ["relative", "mean", "rank"])
@pytest.mark.parametrize(("offset", "sampler"), [(50, "gp"), (-50, "tpe")])
def test_a_score_is_maximised_in_the_users_own_sign(aggregate, offset, sampler):
    def score(parameters, number, rng):
        return None if parameters["x"] > 0.95 else offset - 40 * (parameters["x"] - 0.7) ** 2 + rng.gauss(0, 0.2)

    study = simulate(score, runs=300, sampler=sampler, objective={"direction": "maximize", "aggregate": aggregate})
    figures = study.export()["configurations"][0]["validation"]
    assert study.winner["x"] == pytest.approx(0.7, abs=0.1) and figures["mean_cost"] == pytest.approx(offset, abs=0.6)
    assert figures["gain_interval"][0] > 0 and "The winner is better" in mbotune.compare(study)


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_new_objective_is_a_class_and_its_name(monkeypatch, tmp_path, direction, sign):
    class DistanceFromTen(Objective):
        def scores(self, costs, instances):
            return sign * np.abs(self.priced(costs, instances) - 10)

        def gains(self, theirs, ours, instances):
            return self.sign * (theirs - ours)

    def cost(values, instance, rng):
        return None if values["x"] > 0.9 else 3 + 10 * values["x"] + rng.gauss(0, 0.1)

    commands = Commands(tmp_path, cost, space=X, runs=120, objective={"aggregate": "distance", "direction": direction})
    with pytest.raises(InputError, match="aggregate must be one of relative, mean, rank, not 'distance'"):
        commands.run()
    monkeypatch.setitem(AGGREGATES, "distance", DistanceFromTen)
    study = commands.run()
    assert study.winner["x"] == pytest.approx(0.7, abs=0.1) and "The winner is better" in mbotune.compare(study)
    assert study.export()["baselines"][0]["validation"]["mean_cost"] == pytest.approx(5 * sign, abs=0.2)


def test_a_failed_run_has_the_stated_price_in_the_verdict():
    study = simulate(lambda _, number, __: None if number == 1 else 7.0, 4, runs=60, objective={"penalty": 3})
    assert study.export()["configurations"][0]["validation"]["mean_cost"] == pytest.approx((3 * 7 + 21) / 4)
    assert "counted as 3 times their instance's scale" in mbotune.compare(study)


@pytest.mark.parametrize("unsolved", [None, 1000])
def test_defaults_that_solve_nothing_do_not_stop_the_study(unsolved):
    study = simulate(lambda parameters, *_: unsolved if parameters["x"] < 0.5 else 1.0, runs=100, objective=TIME)
    assert study.winner["x"] >= 0.5 and study.export()["baselines"][0]["validation"]["mean_cost"] == 1000


def test_a_study_in_which_every_run_times_out_names_no_winner():
    verdict = mbotune.compare(simulate(lambda *_: 1000, runs=60, objective=TIME))
    assert " timed out" in verdict and verdict.startswith("There is no winner")


@pytest.mark.slow
def test_capping_tries_more_configurations_in_the_same_time_and_never_caps_the_validation():
    def studies(capping):
        keys = {"space": FOUR, "time_budget": 2000, "objective": TIME | {"capping": capping}}
        return [simulate(orders_of_magnitude, 30, seed=seed, **keys) for seed in range(1, 5)]

    def trials(studies):
        return statistics.geometric_mean(study.export()["trials"] for study in studies)

    with_caps, without = studies(True), studies(False)
    assert trials(with_caps) > 1.15 * trials(without)
    capped, plain = max(with_caps, key=lambda study: study.export()["trials"]), without[0]
    stopped = capped.runs().query("status == 'capped'")
    assert set(stopped.phase) <= {"search", "final"} and len(stopped) > 20 and stopped.error.isna().all()
    assert "capped" not in set(plain.runs().status) and "that is a speed-up of" in mbotune.compare(capped)
    for study in (capped, plain):
        tuning, rest = tuning_and_rest(study, "seconds")
        assert 0.85 * 2000 < tuning <= 2000 and rest <= tuning / 2


def test_a_study_of_times_depends_on_its_runs_and_not_on_their_order():
    keys = {"space": FOUR, "time_budget": 1000, "objective": TIME}
    one, other = (simulate(orders_of_magnitude, 9, 4, shuffle_seed=n, workers=n, **keys) for n in (1, 40))
    assert one.export() == other.export() and one.runs().equals(other.runs())


def test_a_time_budget_holds_when_runs_are_far_slower_than_the_defaults():
    objective = TIME | {"capping": False}
    study = simulate(
        lambda values, *_: 0.01 if values == {"x": 0.2} else 50, time_budget=300, workers=1, objective=objective
    )
    assert tuning_and_rest(study, "seconds")[0] <= 300 + 2 * 50


def test_a_time_budget_that_one_run_exceeds_is_named():
    with pytest.raises(InputError, match="were spent before one configuration was measured"):
        simulate(lambda *_: 5.0, time_budget=0.5)


@pytest.mark.parametrize(
    ("instances", "unseen", "runs", "keys", "sampled"),
    [
        (2000, 0, 300, {}, True),
        (300, 200, 300, {}, True),
        (6, 0, 100, {}, False),
        (3, 0, 80, {}, False),
        (50, 5, 400, {"objective": TIME}, True),
    ],
)
def test_all_on_top_of_the_tuning_takes_at_most_half_as_much_again(instances, unseen, runs, keys, sampled):
    study = simulate(lambda values, _, rng: 2 - values["x"] + rng.random(), instances, unseen, runs=runs, **keys)
    assert study.runs().phase.isin(["search", "final"]).sum() <= runs and len(study.runs()) <= 1.5 * runs
    validated = study.runs().query("phase == 'validation'").instance.nunique()
    assert (validated < instances + unseen) == sampled == ("The validation drew" in mbotune.compare(study))


def test_the_exports_counts_repeat_a_sampled_validation():
    def cost(values, number, rng):
        return number * (2 - values["x"] + rng.random())

    export = simulate(cost, 100, 80, runs=300).export()
    assert len(export["validated_instances"]) < 60
    assert simulate(cost, 100, 80, runs=300, validation=export["counts"]["validation"]).export() == export


@pytest.mark.parametrize("cost", [lambda *_: 0.0, lambda values, *_: float(values["x"] > 0.5), lambda *_: -3.0])
@pytest.mark.parametrize("keys", [{}, {"strategy": "one-at-a-time"}, {"objective": {"aggregate": "mean"}}])
def test_costs_that_are_zero_or_all_alike_give_a_plain_verdict(cost, keys):
    study = simulate(cost, 3, space=X, runs=120, **keys)
    figures = study.export()["configurations"][0]["validation"]
    assert math.isfinite(figures["gain_over_defaults"]) and not figures["difference_shown"]
    assert "nan" not in mbotune.compare(study)


@pytest.mark.parametrize(("instances", "runs"), [(5, 200), (10, 500), (30, 300)])
def test_a_deterministic_study_spends_nearly_all_its_runs(instances, runs):
    def cost(parameters, number, _):
        return 1 + (parameters["x"] - 0.5 - number / 100) ** 2

    calls = simulate(cost, instances, runs=runs, solver={"deterministic": True}).runs(details=True)
    assert 0.93 * runs <= calls.phase.isin(["reference", "search", "final"]).sum() <= runs
