"""Solvers and machines that once gave a wrong verdict with full confidence. Each is a folder of fixtures/faults."""

import shutil
import sys
from pathlib import Path

import pytest

import mbotune
from mbotune.tuning.driver.health import outages

CASES = Path(__file__).parents[2] / "fixtures/faults"


@pytest.fixture
def case(tmp_path):
    return lambda name: shutil.copytree(CASES / name, tmp_path / name)


def tune(folder, **options):
    return mbotune.run(folder / "study.toml", workers=0, dir=folder.parent / "results", **options)


def figures(study, where="validation"):
    return study.export()["configurations"][0][where]


def replace(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_a_machine_that_slows_down_favours_nobody(case):
    assert abs(figures(tune(case("drift")))["gain_over_defaults"]) < 1


def test_a_short_outage_strikes_no_configuration(case):
    study = tune(case("short-outage"))
    export, statuses = study.export(), study.runs(details=True).status
    assert abs(figures(study)["gain_over_defaults"]) < 1 and export["baselines"][0]["validation"]["failed_runs"] == 0
    assert "withdrawn" in set(statuses) and set(study.runs().status) == {"ok"}


def test_a_long_outage_stops_the_study_with_its_cause_and_it_resumes_as_if_there_was_none(case, monkeypatch):
    monkeypatch.setattr(outages, "OUTAGE_SECONDS", 0.5)
    folder = case("long-outage")
    with pytest.raises(mbotune.RunError, match=r"failed on every node.*no licence"):
        tune(folder)
    (folder / "outage").write_text("0 0\n")
    study = tune(folder)
    assert study.winner["x"] == pytest.approx(0.7, abs=0.05)
    assert study.export() | {"study": "sound"} == tune(folder, name="sound").export()


def test_each_run_starts_the_global_generators_from_its_seed(case):
    folder = case("numpy-state")
    study = tune(folder, runs=60)
    defaults = study.runs().query("phase == 'validation' and configuration == 'warmup=20'").cost
    assert defaults.nunique() == len(defaults) > 4
    (folder / "f.py").write_text(
        "import random\ndef solve(parameters, instance, seed):\n    import numpy as np\n"
        "    own = random.Random(seed).random() + np.random.RandomState(seed).rand()\n"
        "    return 7 + (random.random() + np.random.rand() - own)\n"
    )
    assert set(tune(folder, name="late import", runs=24).runs().cost) == {7}


def test_a_last_line_with_other_words_stops_the_study_until_cost_is_given(case):
    folder = case("error-line")
    with pytest.raises(mbotune.InputError, match=r"overflow.*Give `cost`"):
        tune(folder)
    replace(folder / "study.toml", "[solver]", "[solver]\ncost = 'los (\\S+)'")
    with pytest.raises(mbotune.InputError, match="finds no cost in any stored output"):
        tune(folder)
    replace(folder / "study.toml", "'los ", "'loss ")
    study = tune(folder)
    assert study.winner["rate"] == pytest.approx(0.4, abs=0.1)
    assert "failed" in set(study.runs().status) and study.runs().cost.min() >= 10


def test_a_last_line_may_repeat_the_instance_and_the_parameters(case):
    folder = case("error-line")
    (folder / "solver.sh").write_text('#!/bin/sh\necho "1$2 $3"\n')
    replace(folder / "study.toml", '{ name = "a" }, { name = "b" }', '{ name = "alpha" }, { name = "beta" }')
    assert set(tune(folder, runs=24).runs().status) == {"ok"}


def test_rounding_noise_on_one_instance_decides_nothing(case):
    study = tune(case("tiny-scale"))
    assert study.winner["x"] == pytest.approx(0.8, abs=0.1)
    assert "The winner is better" in mbotune.compare(study) and "on instance 0, " in mbotune.compare(study)


def test_a_gain_over_zero_is_in_the_scores_own_unit(case):
    study = tune(case("zero-baseline"))
    assert figures(study)["gain_over_defaults"] == pytest.approx(figures(study)["mean_cost"])
    assert "The winner is better" in mbotune.compare(study) and study.export()["gains_in_own_unit"]
    assert "gain in %" not in study.report().read_text()


def test_a_solved_run_that_costs_the_price_of_a_failure_is_none(case):
    study = tune(case("rank-price"))
    assert figures(study)["gain_over_defaults"] == 100 and "100.00% of the runs" in mbotune.compare(study)


@pytest.mark.parametrize("more", ["", "ghi"])
def test_a_space_with_few_allowed_points_is_searched_from_its_defaults(case, more):
    folder = case("increasing")
    for place, (before, name) in enumerate(zip("fgh", more, strict=False), 7):
        replace(folder / "study.toml", "forbidden = [", f'forbidden = ["{before} >= {name}", ')
        with (folder / "study.toml").open("a") as file:
            print(f"{name} = {{ min = 0.0, max = 1.0, default = 0.0{place} }}", file=file)
    study = tune(folder)
    assert len(study.trials()) > 25 and figures(study)["mean_cost"] < (2.2 if more else 1.5)


def test_an_edited_helper_gives_a_verdict_from_the_new_solver_alone(case, caplog):
    folder = case("edited-helper")
    before = tune(folder).export()
    (folder / "helper.py").write_text("LEVEL, BEST = 100, 0.2  # edited\n")
    assert tune(folder).export() == before and "changed since study 'study' finished" in caplog.text
    study = tune(folder, trials=16)
    assert figures(study)["gain_over_defaults"] < 9 and study.runs().query("phase == 'validation'").cost.max() < 200
    assert study.export()["search_saw_another_solver"] and "the search saw another" in mbotune.compare(study)
    assert "search_saw_another_solver" not in before


@pytest.mark.parametrize(("file", "advice"), [("shop", "Restore it"), ("helper.py", "goes on with the new solver")])
def test_a_file_that_changes_under_a_study_stops_it(case, file, advice):
    folder = case("edited-helper")
    (folder / "shop").write_text("1")
    replace(folder / "study.toml", '{ name = "0" }', '"shop"')
    replace(folder / "f.py", "    return", f"    if parameters['x'] > 0.6: open('{file}', 'a').write('#')\n    return")
    with pytest.raises(mbotune.InputError, match=f"{file} has changed while the study ran.*{advice}"):
        tune(folder)


def test_failures_that_no_control_run_could_judge_are_made_again_on_request(case):
    folder = case("edited-helper")
    replace(folder / "f.py", "    return", "    if parameters['x'] > 0.6: open('licence-for-large-x')\n    return")
    assert (crashed := tune(folder)).winner["x"] <= 0.6 and "withdrawn" not in set(crashed.runs(details=True).status)
    (folder / "licence-for-large-x").touch()
    study = tune(folder, redo_failed=True)
    assert study.winner["x"] > 0.6 and set(study.runs().status) == {"ok"}
    assert mbotune.load_study("study", dir=folder.parent / "results").export() == study.export()


def timed_study(folder, seconds):
    (folder / "f.py").write_text(f"def solve(parameters, instance, seed):\n    return {seconds}\n")
    replace(folder / "study.toml", "[solver]", '[objective]\nmeasure = "reported-time"\ncutoff = 10\n[solver]')
    return tune(folder)


def test_a_penalised_mean_is_no_speed_up(case):
    study = timed_study(case("edited-helper"), "1 if parameters['x'] != 0.5 else 9 + 9 * (instance == '0')")
    assert "penalised mean" in (words := mbotune.compare(study)) and "the winner is 9× as fast" in words
    assert "a speed-up of" not in words


def test_a_study_that_solved_nothing_names_no_winner(case):
    study = timed_study(case("edited-helper"), 11)
    assert study.winner is None and study.summary()["winner"] is None and study.export()["configurations"] == []
    assert mbotune.compare(study).startswith("There is no winner") and "no winner" in study.report().read_text()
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
    study = mbotune.run(tmp_path / "study.toml", workers=0, dir=tmp_path / "results")
    assert "count as one, which leaves 2" in mbotune.compare(study)


def test_a_chaotic_solver_that_halves_its_cost_gains_about_a_half(case):
    study = tune(case("chaotic"))
    assert study.winner["x"] < 0.25
    assert figures(study, "unseen")["gain_over_defaults"] == pytest.approx(50 - 100 * study.winner["x"], abs=20)


@pytest.mark.parametrize("solver", ['function = "f:solve"', "scratch"])
def test_the_python_path_of_env_reaches_a_functions_imports_and_a_command_in_a_scratch_folder(case, solver):
    folder = case("python-path")
    if solver == "scratch":
        script = "import sys, extra; print((float(sys.argv[1]) - extra.BEST) ** 2)"
        solver = f"command = {[sys.executable, '-c', script, '{x}', '{instance}']}\nscratch = true"
    replace(folder / "study.toml", 'function = "f:solve"', solver)
    assert set(tune(folder).runs().status) == {"ok"}
