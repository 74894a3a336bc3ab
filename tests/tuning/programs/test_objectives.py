"""Real processes, tuned for a cost or for a time."""

import shutil
import signal
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import mbotune
from mbotune import InputError, StudyDefinition
from mbotune.api.defining.definition import plan_of
from mbotune.studies.analysis.run_table import logged_runs
from mbotune.tuning.definition.results import Status
from mbotune.tuning.workers import blocks
from support.processes import background, wait_until
from support.solvers import PYTHON, solver_study
from support.studies import optuna_study

SAMPLES = Path(__file__).parents[2] / "fixtures/solvers"
BURN = "import time\nwhile time.process_time() < {}: pass"


@pytest.mark.parametrize(
    ("sample", "low", "high"), [("heavy-tail", 0.4, 0.5), ("fails-on-some", 0.4, 0.5), ("default-times-out", 0.5, 1)]
)
def test_the_samples_give_their_right_results(tmp_path, sample, low, high):
    study = mbotune.run(SAMPLES / sample / "study.toml", workers=0, dir=tmp_path)
    assert low <= study.winner["x"] <= high and "The winner is better" in mbotune.compare(study)
    assert "Ablation from the defaults" in study.report().read_text() or sample == "default-times-out"


def one_run(folder, solver, cap=None, **objective):
    keys = {"instances": [{"name": "a"}], "space": {"x": 1}, "solver": solver, "objective": objective}
    plan = plan_of(StudyDefinition(**keys, folder=folder))
    plan.solver.prepare(plan.instances[0])
    try:
        return plan.solver.run({"x": 1}, plan.instances[0], 1, cap, (), None)
    finally:
        plan.solver.close()


def shell(script, **keys):
    return {"command": ["sh", "-c", script.replace("{", "{{").replace("}", "}}"), "{cutoff}", *PYTHON]} | keys


def test_cpu_time_is_that_of_the_whole_tree_even_of_orphans_and_no_waiting_counts(tmp_path):
    script = f'("$@" -c "{BURN.format(0.2)}; " && touch done &); "$@" -c "{BURN.format(0.2)}"; sleep 0.5'
    script += "; until [ -e done ]; do sleep 0.1; done"
    result = one_run(tmp_path, shell(script), measure="cpu-time", cutoff=30)
    assert result.status == Status.OK and 0.4 <= result.cost == result.seconds < 0.8


@pytest.mark.parametrize(("cap", "status"), [(0.2, Status.CAPPED), (None, Status.TIMED_OUT)])
@pytest.mark.parametrize("measure", ["cpu-time", "wall-time"])
def test_a_run_is_told_its_own_cutoff_and_stopped_there(tmp_path, measure, cap, status):
    result = one_run(
        tmp_path, shell(f'echo $0 > told; "$@" -c "{BURN.format(600)}" & wait'), cap, measure=measure, cutoff=0.4
    )
    assert (result.status, float((tmp_path / "told").read_text())) == (status, cap or 0.4)
    assert result.seconds >= (cap or 0.4) and (result.cost == result.seconds) == bool(cap)


@pytest.mark.parametrize(
    ("script", "cap", "cost", "status"),
    [
        ("sleep 0.3; echo 0.01", None, 0.01, Status.OK),  # our clock does not judge it
        ("echo $0", 0.02, 0.02, Status.CAPPED),
        ("echo $0; exit 1", 0.02, 0.02, Status.CAPPED),
        ("echo 600", 0.02, np.nan, Status.TIMED_OUT),
        ("echo -1", None, np.nan, Status.FAILED),
        ("echo 0.01; exit 1", None, np.nan, Status.FAILED),
        ("echo 0", None, 0, Status.OK),
    ],
)
def test_a_reported_time(tmp_path, script, cap, cost, status):
    result = one_run(tmp_path, shell(script), cap, measure="reported-time", cutoff=0.1)
    assert (result.cost, result.status) == (pytest.approx(cost, nan_ok=True), status)


@pytest.mark.parametrize(("signature", "status"), [(", cutoff=9", Status.CAPPED), ("", Status.OK)])
def test_a_function_is_capped_by_its_reported_time_only_if_it_takes_the_cutoff(tmp_path, signature, status):
    (tmp_path / "mine.py").write_text(f"cutoff = 3\ndef solve(a, b, c{signature}):\n    return min(3, cutoff)\n")
    result = one_run(tmp_path, {"function": "mine:solve"}, 2, measure="reported-time", cutoff=10)
    assert (result.status, result.cost) == (status, 2 if signature else 3)


@pytest.mark.parametrize(("code", "status"), [(10, Status.OK), (20, Status.OK), (0, Status.FAILED)])
def test_exit_codes_say_what_is_success(tmp_path, code, status):
    assert (
        one_run(tmp_path, shell(f"exit {code}", exit_codes=[10, 20]), measure="wall-time", cutoff=60).status == status
    )


def random_formula(rng, variables):
    """A 3-SAT formula with as many clauses as make it hardest."""
    count = round(4.26 * variables)
    clauses = [rng.choice(variables, 3, replace=False) + 1 for _ in range(count)] * rng.choice([-1, 1], (count, 3))
    return f"p cnf {variables} {count}\n" + "".join(f"{a} {b} {c} 0\n" for a, b, c in clauses)


def test_minisat_is_stopped_at_a_cap_below_the_whole_second_that_it_is_told(tmp_path, need):
    need(shutil.which("minisat"), "minisat")
    (tmp_path / "hard.cnf").write_text(random_formula(np.random.default_rng(0), 1000))
    solver = {"command": ["minisat", "-cpu-lim={cutoff}", "hard.cnf"], "exit_codes": [10, 20]}
    result = one_run(tmp_path, solver, 0.1, measure="cpu-time", cutoff=5)
    assert result.status == Status.CAPPED and 0.1 <= result.cost < 0.9


@pytest.mark.slow
def test_minisat_is_tuned_for_cpu_time_from_a_study_file_alone(tmp_path, need):
    need(shutil.which("minisat"), "minisat")
    rng = np.random.default_rng(0)
    formulas = [random_formula(rng, 130) for _ in range(8)]
    command = ["minisat", "-cpu-lim={cutoff}", "-rnd-seed={seed}", "-rnd-freq={random}", "{instance}"]
    keys = {
        "objective": {"measure": "cpu-time", "cutoff": 5},
        "space": {"random": {"min": 0.0, "max": 1.0, "default": 1.0}},
        "validation": {"runs": 48, "instances": 8},  # or it would depend on how long the defaults happen to take
    }
    file = solver_study(tmp_path, instances=formulas, solver={"command": command, "exit_codes": [10, 20]}, **keys)
    study = mbotune.run(file, workers=0, dir=tmp_path)
    assert study.winner["random"] < 0.6 and set(study.runs().status) <= {"ok", "capped"}
    # Runs get caps, but whether one of so few reaches its cap is chance.
    assert any(logged.run.cutoff < 5 for logged in logged_runs(study._history))
    assert "That is a speed-up of" in mbotune.compare(study)
    assert "Instances solved against time" in study.report().read_text()


def timed_study(folder):
    script = """
        if [ -e hold ] && [ "$(cat log | wc -l)" -ge 60 ]; then touch held; sleep 600; fi
        echo "$@" >> log
        awk -v x=$1 -v s=$4 -v c=$0 'BEGIN { t = (1 + (x - 3) ^ 2) * (1 + s % 7 / 9); print t < c ? t : c }'"""
    command = [
        "sh",
        "-c",
        script.replace("{", "{{").replace("}", "}}"),
        "{cutoff}",
        "{x}",
        "{y}",
        "{instance}",
        "{seed}",
    ]
    objective = {"measure": "reported-time", "cutoff": 40}
    return solver_study(folder, solver={"command": command}, objective=objective, runs=10**6, time_budget=900)


def test_a_study_of_times_survives_a_kill_and_resumes_from_its_stored_runs(tmp_path):
    file = timed_study(tmp_path)
    (tmp_path / "hold").touch(), (tmp_path / "log").touch()
    with background("run", file, "--workers", 0, "--dir", tmp_path / "a") as driver:
        assert "The tuning takes at most 1,000,000 runs and 900 s of solver time." in driver.stderr.readline()
        wait_until(lambda: (tmp_path / "held").exists())
        lines = lambda: len((tmp_path / "log").read_text().splitlines())  # noqa: E731
        wait_until(lambda: sum(len(each.runs()) for each in mbotune.list_studies(dir=tmp_path / "a")) == lines() >= 60)
        driver.send_signal(signal.SIGKILL)
    (tmp_path / "hold").unlink()
    resumed = mbotune.run(file, workers=0, dir=tmp_path / "a")
    assert set(Counter((tmp_path / "log").read_text().splitlines()).values()) == {1}
    assert resumed.export() == mbotune.run(file, workers=0, dir=tmp_path / "b").export() and resumed.winner["x"] == 3
    assert mbotune.load_study("mine", dir=tmp_path / "a").runs().equals(resumed.runs())
    assert "capped" in set(resumed.runs().status)


def test_unlike_nodes_are_pointed_out_where_time_is_the_aim(tmp_path, monkeypatch, caplog):
    names = iter(["one kind"])
    monkeypatch.setattr(blocks, "processor_name", lambda: next(names, "another"))
    study = mbotune.run(timed_study(tmp_path), trials=3, workers=0, dir=tmp_path)
    assert "the nodes differ (another; one kind)" in caplog.text and "unlike nodes" in mbotune.compare(study)


def test_optuna_maximises_a_score_in_the_users_sign_also_after_a_rename(tmp_path):
    source = "def solve(parameters, instance, seed):\n    return 90 - (parameters['x'] - 3) ** 2 + seed % 3\n"
    mbotune.run(solver_study(tmp_path, source, objective={"direction": "maximize"}), workers=0, dir=tmp_path)
    best = mbotune.rename_study("mine", "new", dir=tmp_path).export()["configurations"][0]
    shown = optuna_study(tmp_path, "new")
    assert (
        shown.direction.name == "MAXIMIZE" and shown.best_params == best["parameters"] and shown.best_params["x"] == 3
    )
    assert shown.best_value == pytest.approx(best["validation"]["mean_cost"]) and shown.trials[0].value < 70
    assert max(trial.user_attrs["gain"] for trial in shown.trials) == shown.best_trial.user_attrs["gain"] > 0


def test_a_parameter_may_still_be_called_cutoff(tmp_path):
    keys = {"space": {"cutoff": {"values": [7, 9], "default": 9}}, "objective": {"cutoff": 60}, "runs": 24}
    file = solver_study(tmp_path, instances=["1"], solver={"command": ["echo", "{cutoff}"]}, **keys)
    assert set(mbotune.run(file, workers=0, dir=tmp_path).runs().cost) == {7, 9}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"objective": {"measure": "cpu-time"}}, "needs a cutoff"),
        ({"objective": {"measure": "cpu"}}, "objective.measure"),
        ({"objective": {"measure": "wall-time", "cutoff": 1, "direction": "maximize"}}, "always minimized"),
        ({"objective": {"capping": True}}, "capping needs a time"),
        ({"objective": {"cutoff": 0}}, "greater than 0"),
        ({"objective": {"penalti": 2}}, "Did you mean 'penalty'"),
        ({"cutoff": 5}, r"belongs under \[objective\]"),
        ({"time_budget": 5, "strategy": "one-at-a-time"}, "needs the joint strategy"),
        ({"solver": {"command": ["sh", "{x}{y}{instance}{cutoff}"]}}, "has no cutoff"),
        ({"solver": {"command": ["sh", "{x:whole}{y}{instance}"]}}, "only the run's {cutoff}"),
        ({"solver": {"function": "solver:solve", "exit_codes": [1]}}, "go with a command"),
    ],
)
def test_a_bad_objective_names_its_cause(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        mbotune.run(solver_study(tmp_path, **keys), workers=0, dir=tmp_path)
