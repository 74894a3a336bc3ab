"""Solvers and machines that once gave a wrong verdict with full confidence."""

import itertools
import random
import sys

import pytest

import mbotune
from mbotune.tuning.driver.health import outages
from support.clocked import ClockedPool, run_clocked
from support.programs import (
    bare_study,
    copy_case,
    one_run,
    replace,
    report_page,
    shell,
    started,
    tune,
    tune_in_memory,
    winners_figures,
)
from support.simulated import formula_plan, simulate

TIMED = {"measure": "reported-time", "cutoff": 10}


def x_from(default):
    return {"x": {"min": 0.0, "max": 1.0, "default": default}}


def test_a_machine_that_slows_down_favours_nobody():
    calls = itertools.count()

    def seconds(values, instance, rng):
        level = 1 if values["x"] == 0.2 else 0.8
        return level * (1 + next(calls) / 1000) * rng.uniform(0.975, 1.025)

    keys = {"objective": TIMED, "validation": {"runs": 300, "ablation_runs": 0, "top": 1}}
    study = simulate(seconds, 3, runs=60, **keys)
    assert winners_figures(study)["gain_over_defaults"] == pytest.approx(20, abs=1)


def test_a_short_outage_strikes_no_configuration():
    calls = itertools.count(1)

    def cost(values, instance, rng):
        return None if 121 <= next(calls) <= 134 else 10 + 20 * (values["x"] - 0.7) ** 2 + rng.random() / 10

    plan, _ = formula_plan(cost, 3, space=x_from(0.7), shares_luck=True, runs=100)
    study = run_clocked(plan, ClockedPool(plan, 2, lambda *_: 0.01), stored=False)
    assert abs(winners_figures(study)["gain_over_defaults"]) < 1
    assert study.export()["baselines"][0]["validation"]["failed_runs"] == 0
    assert "withdrawn" in set(study.runs(details=True).status) and set(study.runs().status) == {"ok"}


def test_a_long_outage_stops_the_study_with_its_cause_and_it_resumes_as_if_there_was_none(tmp_path, monkeypatch):
    monkeypatch.setattr(outages, "OUTAGE_SECONDS", 0)
    file = copy_case("faults/long-outage", tmp_path)
    with pytest.raises(mbotune.RunError, match=r"failed on every node.*no licence"):
        tune(file)
    file.with_name("outage").write_text("0 0\n")
    assert tune(file).export() | {"study": "sound"} == tune(file, name="sound").export()


@pytest.mark.parametrize("at_the_top", ["import numpy.random", ""], ids=["imported before", "imported by the run"])
def test_each_run_starts_the_global_generators_from_its_seed(tmp_path, at_the_top):
    (tmp_path / "f.py").write_text(
        f"{at_the_top}\nimport random\ndef solve(parameters, instance, seed):\n    import numpy as np\n"
        "    own = random.Random(seed).random() + np.random.RandomState(seed).rand()\n"
        "    return 7 + (random.random() + np.random.rand() - own)\n"
    )
    with started(bare_study(tmp_path, {"function": "f:solve"})) as run:
        assert [run({"x": 1}, seed=seed).cost for seed in (1, 2)] == [7, 7]


def test_a_last_line_with_other_words_stops_the_study_until_cost_is_given(tmp_path):
    file = copy_case("faults/error-line", tmp_path)
    with pytest.raises(mbotune.InputError, match=r"overflow.*Give `cost`"):
        tune(file)
    replace(file, "[solver]", "[solver]\ncost = 'los (\\S+)'")
    with pytest.raises(mbotune.InputError, match="finds no cost in any stored output"):
        tune(file)
    replace(file, "'los ", "'loss ")
    study = tune(file)
    assert study.winner["rate"] == pytest.approx(0.4, abs=0.1)
    assert "failed" in set(study.runs().status) and study.runs().cost.min() >= 10


def test_a_last_line_may_repeat_the_instance_and_the_parameters(tmp_path):
    solver = shell('echo "loss of $0 on $1: 12"', "{x}", "{instance}")
    keys = {"instances": [{"name": "alpha"}, {"name": "beta"}], "space": {"x": {"values": ["fast", "slow"]}}}
    with started(bare_study(tmp_path, solver, **keys)) as run:
        assert run({"x": "fast"}, instance=0).words == run({"x": "slow"}, instance=1).words is not None


def test_rounding_noise_on_one_instance_decides_nothing():
    def gap(values, instance, rng):
        if instance == 1:  # every configuration is optimal here, up to rounding
            return 10 ** rng.uniform(-16, -12)
        return 1 + 5 * (values["x"] - 0.8) ** 2 + 0.1 * rng.random()

    study = simulate(gap, 10, space=x_from(0.5), runs=300)
    assert study.winner["x"] == pytest.approx(0.8, abs=0.1)
    assert "The winner is better" in mbotune.compare(study) and "on instance 1, " in mbotune.compare(study)


def test_a_gain_over_zero_is_in_the_scores_own_unit():
    def profit(values, instance, rng):
        return max(0, values["x"] - 0.5) * (100 + rng.random())

    study = simulate(profit, 4, objective={"direction": "maximize"}, shares_luck=True, runs=200)
    figures = winners_figures(study)
    assert figures["gain_over_defaults"] == pytest.approx(figures["mean_cost"])
    assert "The winner is better" in mbotune.compare(study) and study.export()["gains_in_own_unit"]
    assert "gain in %" not in report_page(study.history)


def test_a_solved_run_that_costs_the_price_of_a_failure_is_none():
    keys = {"space": {"x": {"values": [5, 9], "default": 9}}, "objective": {"aggregate": "rank", "penalty": 1}}
    study = simulate(lambda values, *_: values["x"], 4, runs=100, **keys)
    assert winners_figures(study)["gain_over_defaults"] == 100 and " 100.00 (" in study.verdict()


@pytest.mark.parametrize(("names", "bound"), [("abcdef", 1.5), ("abcdefghi", 2.2)])
def test_a_space_with_few_allowed_points_is_searched_from_its_defaults(names, bound):
    def cost(values, instance, rng):
        return 1 + sum((value - 0.7) ** 2 for value in values.values()) + 0.02 * rng.random()

    space = {name: {"min": 0.0, "max": 1.0, "default": place / 100} for place, name in enumerate(names, 1)}
    not_increasing = [f"{one} >= {other}" for one, other in itertools.pairwise(names)]
    study = simulate(cost, 4, space=space, forbidden=not_increasing, shares_luck=True, runs=300)
    assert len(study.trials()) > 25 and winners_figures(study)["mean_cost"] < bound


def test_an_edited_helper_gives_a_verdict_from_the_new_solver_alone(tmp_path, caplog):
    file = copy_case("faults/edited-helper", tmp_path)
    before = tune(file).export()
    file.with_name("helper.py").write_text("LEVEL, BEST = 100, 0.2  # edited\n")
    assert tune(file).export() == before and "changed since study 'study' finished" in caplog.text
    study = tune(file, trials=16)
    assert (
        winners_figures(study)["gain_over_defaults"] < 9
        and study.runs().query("phase == 'validation'").cost.max() < 200
    )
    assert study.export()["search_saw_another_solver"] and "the search saw another" in mbotune.compare(study)
    assert "search_saw_another_solver" not in before


@pytest.mark.parametrize(("name", "advice"), [("shop", "Restore it"), ("helper.py", "goes on with the new solver")])
def test_a_file_that_changes_under_a_study_stops_it(tmp_path, name, advice):
    file = copy_case("faults/edited-helper", tmp_path)
    file.with_name("shop").write_text("1")
    replace(file, '{ name = "0" }', '"shop"')
    replace(
        file.with_name("f.py"),
        "    return",
        f"    if parameters['x'] > 0.6: open('{name}', 'a').write('#')\n    return",
    )
    with pytest.raises(mbotune.InputError, match=f"{name} has changed while the study ran.*{advice}"):
        tune(file)


def test_failures_that_no_control_run_could_judge_are_made_again_on_request(tmp_path):
    file = copy_case("faults/edited-helper", tmp_path)
    replace(
        file.with_name("f.py"), "    return", "    if parameters['x'] > 0.6: open('licence-for-large-x')\n    return"
    )
    assert (crashed := tune(file)).winner["x"] <= 0.6 and "withdrawn" not in set(crashed.runs(details=True).status)
    file.with_name("licence-for-large-x").touch()
    study = tune(file, redo_failed=True)
    assert study.winner["x"] > 0.6 and set(study.runs().status) == {"ok"}
    assert mbotune.load_study("study", dir=file.with_name("results")).export() == study.export()


def test_a_penalised_mean_is_no_speed_up():
    def seconds(values, instance, rng):
        if values["x"] != 0.2:
            return 1
        return 18 if instance == 1 else 9

    study = simulate(seconds, 4, objective=TIMED, trials=12)
    assert "* Penalised: " in (words := mbotune.compare(study)) and "the winner is 9.00× as fast" in words
    assert "a speed-up of" not in words


def test_a_study_that_solved_nothing_names_no_winner():
    study = simulate(lambda *_: 11, 4, objective=TIMED, trials=12)
    assert study.winner is None and study.summary()["winner"] is None and study.export()["configurations"] == []
    assert mbotune.compare(study).startswith("There is no winner") and "no winner" in report_page(study.history)
    assert study.export_text("csv").strip() == "" and "baselines" in study.export_text("toml")


@pytest.mark.parametrize("arguments", ["", ', arguments = ["--fast"]'])
def test_copies_among_the_instances_count_as_one(tmp_path, arguments):
    for name, content in {"t": 0, "a": 1, "b": 1, "c": 1, "d": 2}.items():
        (tmp_path / name).write_text(str(content))
    unseen = ", ".join(f'{{ file = "{name}"{arguments} }}' for name in "abcd")
    (tmp_path / "study.toml").write_text(
        f'instances = ["t"]\nunseen = [{unseen}]\ntrials = 3\n[validation]\nunseen_runs = 8\nunseen_instances = 4\n'
        '[solver]\ncommand = ["echo", "{x}", "{instance}"]\n[space]\nx = { min = 1, max = 9, default = 5 }\n'
    )
    study = tune_in_memory(tmp_path / "study.toml")
    assert "unseen instances count as 2" in mbotune.compare(study)


def test_a_chaotic_solver_that_halves_its_cost_gains_about_a_half():
    def cost(values, instance, rng):
        """As in a SAT solver, any change of a parameter reshuffles the search."""
        return random.Random(f"{instance - 1} {values['x']}").lognormvariate(5, 1) * (0.5 + values["x"])

    study = simulate(cost, 40, unseen=200, space=x_from(0.5), solver={"deterministic": True}, runs=1000)
    assert study.winner["x"] < 0.25
    gain = winners_figures(study, "unseen")["gain_over_defaults"]
    assert gain == pytest.approx(50 - 100 * study.winner["x"], abs=20)


@pytest.mark.parametrize("solver", ['function = "f:solve"', "scratch"])
def test_the_python_path_of_env_reaches_a_functions_imports_and_a_command_in_a_scratch_folder(tmp_path, solver):
    file = copy_case("faults/python-path", tmp_path)
    if solver == "scratch":
        script = "import sys, extra; print((float(sys.argv[1]) - extra.BEST) ** 2)"
        solver = f"command = {[sys.executable, '-c', script, '{x}', '{instance}']}\nscratch = true"
    replace(file, 'function = "f:solve"', solver)
    assert one_run(file, {"x": 0.8}).cost < 0.03
