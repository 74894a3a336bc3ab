"""Solvers as people write them, and the shipped examples."""

import shutil
import tomllib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import mbotune
from mbotune.studies.analysis.run_table import logged_runs
from support.commands import Commands, named
from support.programs import (
    FIXTURES,
    bare_study,
    one_run,
    report_page,
    shell,
    started,
    tune_in_memory,
    winners_figures,
)
from support.studies import stored_history

ROOT = Path(__file__).parents[3]
XY = {"x": 0.2, "y": 0.2}


@pytest.fixture
def sample(tmp_path):
    """Gives the definition of a copy of a sample, converted if it is a scenario, with more keys for its solver."""

    def definition(name, solver=None, **keys):
        for each in ("instances", name):
            shutil.copytree(FIXTURES / "solvers" / each, tmp_path / each, dirs_exist_ok=True)
        if not (file := tmp_path / name / "study.toml").exists():
            mbotune.write_study_file(file, from_irace=file.with_name("scenario.txt"))
        table = tomllib.loads(file.read_text())["solver"] | (solver or {})
        return mbotune.load_definition(file).replace(solver=table, **keys)

    return definition


@pytest.mark.parametrize(("retries", "status", "tries"), [(1, "failed", 2), (5, "ok", 3)])
def test_a_run_that_fails_by_chance_is_tried_again_with_its_seed(tmp_path, retries, status, tries):
    script = 'echo $0 >> seeds; [ "$(wc -l < seeds)" -ge 3 ] && echo 7'
    result = one_run(bare_study(tmp_path, shell(script, "{seed}", retries=retries)), {"x": 1})
    assert result.status == status and (tmp_path / "seeds").read_text().split() == [str(result.seed)] * tries


def without_noise(values, instance, rng):
    return 10 * instance + 100 * ((values["x"] - 0.7) ** 2 + (values["y"] - 0.6 - instance / 50) ** 2)


def test_a_deterministic_solver_is_never_called_twice_and_gets_intervals_over_instances(tmp_path, caplog):
    space = {name: {"min": 0.0, "max": 1.0, "default": 0.2} for name in "xy"}
    commands = Commands(tmp_path, without_noise, instances=named(range(1, 13)), unseen=None, space=space)
    study = commands.run(name="said", solver={"function": "unused:solve", "deterministic": True}, runs=400)
    calls = Counter(call[:2] for call in commands.calls + commands.control_calls)
    assert set(calls.values()) == {1} and len(calls) == len(study.runs()) > 250
    figures = winners_figures(study)
    assert figures["runs"] == 12 and 5 < figures["gain_interval"][1] - figures["gain_interval"][0] < 60
    assert study.winner["x"] == pytest.approx(0.7, abs=0.1) and "looks deterministic" not in caplog.text
    assert "Ablation from" in report_page(stored_history(tmp_path, "said"))

    assert "looks deterministic" in mbotune.compare(commands.run(name="unsaid", runs=100))
    assert "looks deterministic" in caplog.text


@pytest.mark.parametrize(
    ("name", "line", "cost"),
    [
        ("json-line", '{"iterations": 280, "cost"', {"json": "cost"}),
        ("log-tail", "Finished in 1.4", r"Best cost: (\S+)"),
    ],
)
def test_the_number_that_is_taken_is_shown_and_a_key_names_the_right_one(sample, caplog, name, line, cost):
    tune_in_memory(sample(name, runs=24))
    assert line in caplog.text and "solver.cost says where it is" in caplog.text
    assert 150 <= one_run(sample(name, {"cost": cost}), XY).cost <= 151


def test_a_decimal_comma_is_refused_with_its_cause_and_read_by_a_pattern(sample):
    assert "the comma in 0,50 may be a decimal comma" in one_run(sample("decimal-comma"), XY).error
    assert one_run(sample("decimal-comma", {"cost": r"\S+"}), XY).cost == 0.5


def test_a_long_line_keeps_its_first_number_and_equal_costs_name_no_winner(sample):
    study = tune_in_memory(sample("long-line"))
    assert set(study.runs().cost) == {9_000_000}
    words = mbotune.compare(study)
    assert "all configurations cost the same" in words and "winner is better" not in words


def test_a_scratch_folder_keeps_runs_apart_and_is_removed(sample, tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    script = '[ -z "$(ls -A)" ] && "$0" "$@" && [ "$(cat seen.log)" = own ]'
    watched = shell(script, "./solve", "{instance}", "{seed}", "{x}", "{y}")
    for solver in (watched, {}):
        with started(sample("scratch-file", solver | {"scratch": True})) as run, ThreadPoolExecutor(2) as threads:
            results = list(threads.map(lambda seed: run(XY, seed=seed), range(6)))
        assert {result.status for result in results} == {"ok"}
    assert not list(temporary.iterdir()) and not (tmp_path / "scratch-file/result.tmp").exists()


def test_a_modules_helper_process_lives_as_long_as_the_module(sample):
    with started(sample("helper-process")) as run:
        assert [run({"x": x}).cost for x in (0.1, 0.2, 0.3)] == [0.1, 0.2, 0.3]


@pytest.mark.parametrize(("name", "cost"), [("two-lines", 25), ("stderr-cost", 0.25), ("launcher", 0.25)])
def test_a_target_runners_output_is_read_as_irace_reads_it(sample, name, cost):
    assert one_run(sample(name), {"x": 0.25}).cost == cost


def test_a_target_runner_that_prints_inf_in_most_of_the_space_is_tuned(sample):
    assert tune_in_memory(sample("inf-middle")).winner["x"] < 0.05


def test_runs_that_share_their_ids_never_overlap(sample, tmp_path):
    runs = tune_in_memory(sample("id-clash", instances=["../instances/1"], runs=40)).runs()
    assert set(runs.status) == {"ok"} and not (tmp_path / "id-clash/clashes").exists()


def test_no_trial_is_one_that_irace_forbids(sample):
    trials = tune_in_memory(sample("silent-condition")).trials()
    assert len(trials) > 10 and not (trials.a.astype(str) == trials.b).any() and 2 not in set(trials.n)


def test_a_forbidden_start_is_dropped_with_a_notice(sample, caplog):
    assert set(tune_in_memory(sample("forbidden-start", runs=24)).trials().method) == {"a"}
    assert "starts.txt, line 3: the configuration is left out" in caplog.text


def test_a_range_with_more_steps_than_a_float_has_runs(sample):
    assert tune_in_memory(sample("wide-real", runs=24)).trials().growth.between(1e6, 1e14).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["knapsack", "irace"])
def test_the_examples_gain_as_they_stand(name):
    study = tune_in_memory(ROOT / "examples" / name / "study.toml")
    assert set(study.runs().status) == {"ok"} and "The winner is better" in mbotune.compare(study)


MINISAT = ROOT / "examples/minisat/study.toml"


def test_the_minisat_example_solves_a_formula_as_it_stands(need):
    need(shutil.which("minisat"), "minisat")
    defaults = {name: entry["default"] for name, entry in tomllib.loads(MINISAT.read_text())["space"].items()}
    assert one_run(MINISAT, defaults).status == "ok"


@pytest.mark.slow
def test_the_minisat_example_finds_a_speed_up_over_poor_defaults(need):
    """minisat's own defaults are hard to beat in seconds. Deciding at random is not."""
    need(shutil.which("minisat"), "minisat")
    space = tomllib.loads(MINISAT.read_text())["space"]
    space["rnd-freq"] |= {"max": 0.7, "default": 0.7}
    validation = {"runs": 32, "instances": 16, "top": 1, "ablation_runs": 0}
    study = tune_in_memory(
        MINISAT,
        space=space,
        unseen=[],
        objective={"measure": "cpu-time", "cutoff": 20},
        time_budget=5,
        validation=validation,
    )
    assert study.winner["rnd-freq"] < 0.6 and "that is a speed-up of" in mbotune.compare(study)
    # Runs get caps, but whether one of so few reaches its cap is chance.
    assert any(logged.run.cutoff < 20 for logged in logged_runs(study.history))
    assert "failed" not in set(study.runs().status)
    assert "Instances solved against time" in report_page(study.history)


def test_the_irace_example_is_what_its_scenario_converts_to(tmp_path):
    folder = shutil.copytree(ROOT / "examples/irace", tmp_path / "irace")
    converted = mbotune.write_study_file(folder / "again.toml", from_irace=folder / "scenario.txt")
    assert converted.read_text() == (folder / "study.toml").read_text()
