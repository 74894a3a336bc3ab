"""Ordinary use that must not end in a false verdict. benchmarks/mishaps.py measures the rates more finely."""

import random

import pytest

import mbotune
from support import mishaps
from support.commands import Commands, bowl, named
from support.flawed import says_better
from support.simulated import X


def runs_of(study, phase):
    return study.runs(details=True).query("phase == @phase and status != 'withdrawn'")


@pytest.mark.parametrize("repeats", [True, False])
def test_a_rebuilt_solver_is_validated_anew(tmp_path, caplog, repeats):
    solver = mishaps.Rebuilt(gain=0, jitter=None if repeats else random.Random(1))
    commands = Commands(tmp_path, solver, space=X, runs=100)
    commands.run()
    solver.level = 50
    study = commands.run(runs=300)
    compared = runs_of(study, "validation").groupby("x").cost.mean()
    assert abs(compared[study.winner["x"]] - compared[0.2]) < 2
    assert ("the solver's results have changed" in caplog.text) == repeats


def test_a_rebuilt_solver_is_noticed_in_a_validation_that_was_killed(tmp_path):
    solver = mishaps.Rebuilt(gain=0)
    commands = Commands(tmp_path, solver, space=X, runs=100)
    commands.run(killed_after=120)
    solver.level = 50
    assert runs_of(commands.run(), "validation").cost.max() < 60


def test_an_unchanged_study_repeats_a_handful_of_runs_and_a_finished_one_none(tmp_path):
    commands = Commands(tmp_path, runs=200)
    commands.run(killed_after=100)
    resumed = commands.run()
    assert len(commands.control_calls) == 4 and not commands.has_repeated_a_run
    assert commands.run().export() == resumed.export() and len(commands.control_calls) == 4
    assert resumed.export() == commands.run(name="whole").export() | {"study": "study"}


def test_retuning_a_new_version_tries_the_earlier_leaders_and_trusts_none_of_their_runs(tmp_path):
    commands = Commands(tmp_path, runs=200)
    first = commands.run(name="first")
    commands.cost = lambda *run: 2 * bowl(*run)
    second = commands.run(continue_from="first", runs=60)
    assert runs_of(second, "earlier").empty
    assert second.trials().iloc[1][["x", "y"]].to_dict() == first.winner


def test_a_solver_that_ignores_its_seed_is_judged_over_instances(tmp_path):
    commands = Commands(tmp_path, mishaps.luck(1, gain=0), space=X, runs=200, instances=named(range(1, 13)), unseen=[])
    study = commands.run()
    best = study.export()["configurations"][0]["validation"]
    low, high = best["gain_interval"]
    assert best["speaks_for"] == "new instances" and high - low > 2
    assert "It is judged as one" in mbotune.compare(study)


@pytest.mark.slow
@pytest.mark.parametrize("mishap", [mishaps.ignores_its_seed, mishaps.evaluated_on_its_own_instances, mishaps.redone])
def test_luck_is_seldom_called_better_and_a_clear_gain_is(tmp_path, mishap):
    assert sum(mishap(tmp_path / str(seed), seed, 0) for seed in range(3)) <= 1
    assert mishap(tmp_path / "gain", 0, 0.3)


def test_each_verdict_on_new_runs_takes_more_evidence(tmp_path):
    def cost(values, instance, rng):
        return rng.gauss(100 - 10 * values["x"], 4)

    def verdict(**keys):
        export = commands.run(**keys).export()
        return export.get("verdict_number", 1), export["configurations"][0]["validation"]["p_value"]

    commands = Commands(tmp_path, cost, space=X, runs=100, unseen=[])
    numbers = [verdict(validation={"runs": runs})[0] for runs in (24, 24, 36)]
    number, p_value = verdict(validation={"runs": 48})
    assert [*numbers, number] == [1, 1, 2, 3]
    assert p_value == pytest.approx(6 * verdict(validation={"runs": 48}, name="at once")[1], rel=0.01)


def test_redoing_failed_runs_keeps_a_crash_that_still_strikes(tmp_path, caplog):
    chance = random.Random(1)

    def cost(values, instance, rng):
        return None if values["x"] > 0.5 and chance.random() < 0.3 else rng.gauss(100, 1)

    commands = Commands(tmp_path, cost, space=X, runs=120)
    failed = commands.run().runs().query("status == 'failed'")
    redone = commands.run(redo_failed=True).runs().query("status == 'failed'")
    assert len(failed) > 3 and redone.equals(failed) and "still strikes at random" in caplog.text


@pytest.mark.parametrize("seed", range(6))
def test_a_study_that_is_resumed_in_an_outage_is_charged_none_of_its_failures(seed):
    study = mishaps.resumed_in_an_outage(seed, gain=0.2)
    assert set(study.runs().status) == {"ok"} and "withdrawn" in set(study.runs(details=True).status)
    assert says_better(study)


def test_a_sample_of_instances_gets_breadth_before_repeats(tmp_path):
    study = Commands(tmp_path, runs=300, instances=named(range(1, 201)), unseen=[]).run()
    best = study.export()["configurations"][0]["validation"]
    assert best["runs_per_instance"] == 1 and best["runs"] > 40 and best["speaks_for"] == "new instances"


def test_redoing_failed_runs_keeps_the_crashes_of_the_study_that_it_continues_from(tmp_path):
    def cost(values, instance, rng):
        return None if values["x"] > 0.5 else rng.gauss(100, 1)

    commands = Commands(tmp_path, cost, space=X, runs=40)
    commands.run(name="first")
    crashes = runs_of(commands.run(continue_from="first"), "earlier").query("status == 'failed'")
    redone = runs_of(commands.run(continue_from="first", redo_failed=True), "earlier").query("status == 'failed'")
    assert len(redone) == len(crashes) > 0
