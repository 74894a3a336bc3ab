"""Solvers as people write them, and the shipped examples."""

import shutil
import tomllib
from collections import Counter
from pathlib import Path

import pytest

import mbotune
from mbotune import InputError

ROOT = Path(__file__).parents[3]


@pytest.fixture
def sample(tmp_path):
    """Runs a copy of a sample, converted if it is a scenario, with more keys for its solver."""

    def run(name, solver=None, workers=0, **keys):
        for each in ("instances", name):
            shutil.copytree(ROOT / "tests/fixtures/solvers" / each, tmp_path / each, dirs_exist_ok=True)
        if not (file := tmp_path / name / "study.toml").exists():
            mbotune.write_study_file(file, from_irace=file.with_name("scenario.txt"))
        table = tomllib.loads(file.read_text())["solver"] | (solver or {})
        definition = mbotune.load_definition(file).replace(solver=table, **keys)
        return mbotune.run(definition, workers=workers, dir=tmp_path / f"results-{len(list(tmp_path.iterdir()))}")

    return run


def test_retries_show_a_small_gain_that_chance_failures_hide(sample):
    study = sample("flaky", {"retries": 5}, runs=300)
    assert set(study.runs().status) == {"ok"} and "The winner is better" in mbotune.compare(study)


def test_a_deterministic_solver_is_never_called_twice_and_gets_intervals_over_instances(sample, tmp_path, caplog):
    study = sample("deterministic", {"deterministic": True})
    calls = Counter((tmp_path / "deterministic/calls.log").read_text().splitlines())
    assert set(calls.values()) == {1} and len(calls) == len(study.runs()) > 250
    figures = study.export()["configurations"][0]["validation"]
    assert figures["runs"] == 12 and 5 < figures["gain_interval"][1] - figures["gain_interval"][0] < 60
    assert study.winner["x"] == pytest.approx(0.7, abs=0.1) and "looks deterministic" not in caplog.text
    assert "Ablation from" in study.report().read_text()
    assert (
        "looks deterministic" in mbotune.compare(sample("deterministic", runs=100))
        and "looks deterministic" in caplog.text
    )


@pytest.mark.parametrize(
    ("name", "line", "cost"),
    [
        ("json-line", '{"iterations": 280, "cost"', {"json": "cost"}),
        ("log-tail", "Finished in 1.4", r"Best cost: (\S+)"),
    ],
)
def test_the_number_that_is_taken_is_shown_and_a_key_names_the_right_one(sample, caplog, name, line, cost):
    sample(name, runs=24)
    assert line in caplog.text and "solver.cost says where it is" in caplog.text
    assert sample(name, {"cost": cost}, runs=200).winner == pytest.approx({"x": 0.7, "y": 0.7}, abs=0.12)


def test_a_decimal_comma_is_refused_with_its_cause_and_read_by_a_pattern(sample):
    with pytest.raises(InputError, match=r"the comma in 0,\d\d may be a decimal comma"):
        sample("decimal-comma")
    assert 0.1 <= sample("decimal-comma", {"cost": r"\S+"}, runs=24).runs().cost.min() < 0.6


def test_a_long_line_keeps_its_first_number_and_equal_costs_name_no_winner(sample):
    study = sample("long-line")
    assert set(study.runs().cost) == {9_000_000}
    assert "all configurations cost the same" in mbotune.compare(study) and "winner is better" not in mbotune.compare(
        study
    )


def test_a_scratch_folder_keeps_runs_apart_and_is_removed(sample, tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    command = [
        "sh",
        "-c",
        '[ -z "$(ls -A)" ] && "$0" "$@" && [ "$(cat seen.log)" = own ]',
        "./solve",
        "{instance}",
        "{seed}",
        "{x}",
        "{y}",
    ]
    assert set(sample("scratch-file", {"scratch": True, "command": command}, runs=40).runs().status) == {"ok"}
    assert set(sample("scratch-file", {"scratch": True}, runs=24).runs().status) == {"ok"}
    assert not list(temporary.iterdir()) and not (tmp_path / "scratch-file/result.tmp").exists()


def test_a_modules_helper_process_lives_as_long_as_the_module(sample):
    runs = sample("helper-process").runs()
    assert set(runs.status) == {"ok"} and runs.cost.tolist() == [float(each[2:]) for each in runs.configuration]


@pytest.mark.parametrize("name", ["two-lines", "stderr-cost", "inf-middle", "launcher"])
def test_a_target_runners_output_is_read_as_irace_reads_it(sample, name):
    assert sample(name).winner["x"] < 0.05


def test_runs_that_share_their_ids_never_overlap(sample, tmp_path):
    runs = sample("id-clash", instances=["../instances/1"], runs=40).runs()
    assert set(runs.status) == {"ok"} and not (tmp_path / "id-clash/clashes").exists()


def test_no_trial_is_one_that_irace_forbids(sample):
    trials = sample("silent-condition").trials()
    assert len(trials) > 10 and not (trials.a.astype(str) == trials.b).any() and 2 not in set(trials.n)


def test_a_forbidden_start_is_dropped_with_a_notice(sample, caplog):
    assert set(sample("forbidden-start", runs=24).trials().method) == {"a"}
    assert "starts.txt, line 3: the configuration is left out" in caplog.text


def test_a_range_with_more_steps_than_a_float_has_runs(sample):
    assert sample("wide-real", runs=24).trials().growth.between(1e6, 1e14).all()


@pytest.mark.parametrize("name", ["minisat", "knapsack", "irace"])
@pytest.mark.slow
def test_the_examples_run_as_they_stand(tmp_path, need, name):
    need(name != "minisat" or shutil.which("minisat"), "minisat")
    study = mbotune.run(ROOT / "examples" / name / "study.toml", workers=0, dir=tmp_path)
    assert set(study.runs().status) <= {"ok", "capped"}
    assert ("That is a speed-up of" if name == "minisat" else "The winner is better") in mbotune.compare(study) or (
        name == "minisat" and "too few to tell" in mbotune.compare(study)
    )


def test_the_irace_example_is_what_its_scenario_converts_to(tmp_path):
    folder = shutil.copytree(ROOT / "examples/irace", tmp_path / "irace")
    converted = mbotune.write_study_file(folder / "again.toml", from_irace=folder / "scenario.txt")
    assert converted.read_text() == (folder / "study.toml").read_text()
