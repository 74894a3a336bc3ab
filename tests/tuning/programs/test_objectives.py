"""Real processes, tuned for a cost or for a time."""

import shlex
import shutil

import numpy as np
import pytest

import mbotune
from mbotune import InputError
from mbotune.tuning.definition.results import Status
from mbotune.tuning.driver.forecast import planned_spending
from mbotune.tuning.workers import blocks
from support.commands import Commands, named
from support.programs import (
    bare_study,
    one_run,
    report_page,
    shell,
    tune_in_memory,
)
from support.simulated import Formula, FormulaPool, formula_plan, simulate
from support.solvers import PYTHON, SPACE, shell_study, solver_study
from support.studies import optuna_study, stored_history
from support.synthetic import run_synthetic

BURN = "import time\nwhile time.process_time() < {}: pass"


@pytest.mark.parametrize("unsolved", [600, None], ids=["costs its penalty", "fails"])
def test_a_faster_configuration_that_leaves_some_instances_unsolved_does_not_win(unsolved):
    def cost(values, instance, rng):
        if values["x"] > 0.5 and instance % 4 == 0:
            return unsolved
        return (20 - 12 * values["x"]) * rng.uniform(0.9, 1.1)

    study = simulate(cost, shares_luck=True, runs=500)
    assert 0.4 <= study.winner["x"] <= 0.5 and "The winner is better" in mbotune.compare(study)
    assert "Ablation from the defaults" in report_page(study.history)


class TimingOut(Formula):
    """A formula whose None is a timeout."""

    def run(self, *arguments):
        result = super().run(*arguments)
        return result if result.status is Status.OK else result._replace(status=Status.TIMED_OUT)


def test_defaults_that_time_out_on_some_instances_lose_to_a_configuration_of_the_same_cost():
    def cost(values, instance, rng):
        return None if instance % 2 and values["x"] < 0.5 else 0.01

    plan, _ = formula_plan(cost, solver={"timeout": 0.3}, runs=100)
    study = run_synthetic(plan, FormulaPool(TimingOut(cost, plan.header.objective), plan.instances))
    assert study.winner["x"] >= 0.5 and "The winner is better" in mbotune.compare(study)
    assert "timed out" in mbotune.compare(study) and "timed out" in report_page(study.history)


def timed_run(folder, solver, cap=None, **objective):
    return one_run(bare_study(folder, solver, objective=objective), {"x": 1}, cap=cap)


def told_its_cutoff(script, **keys):
    """The script gets its cutoff as $0, and a Python as "$@"."""
    return shell(script, "{cutoff}", *PYTHON, **keys)


def test_cpu_time_is_that_of_the_whole_tree_even_of_orphans_and_no_waiting_counts(tmp_path):
    script = f'("$@" -c "{BURN.format(0.2)}; " && touch done &); "$@" -c "{BURN.format(0.2)}"; sleep 0.5'
    script += "; until [ -e done ]; do sleep 0.1; done"
    result = timed_run(tmp_path, told_its_cutoff(script), measure="cpu-time", cutoff=30)
    assert result.status == Status.OK and 0.4 <= result.cost == result.seconds < 0.8


@pytest.mark.parametrize(("cap", "status"), [(0.05, Status.CAPPED), (None, Status.TIMED_OUT)])
@pytest.mark.parametrize("measure", ["cpu-time", "wall-time"])
def test_a_run_is_told_its_own_cutoff_and_stopped_there(tmp_path, measure, cap, status):
    cutoff = 59.5 if cap else 0.1  # a busy machine may stop a capped run late, but not that late
    solver = told_its_cutoff(f'"$@" -c "{BURN.format(600)}" & wait')
    result = timed_run(tmp_path, solver, cap, measure=measure, cutoff=cutoff)
    assert (result.status, float(shlex.split(result.call)[3])) == (status, cap or cutoff)
    assert result.seconds >= (cap or cutoff) and (result.cost == result.seconds) == bool(cap)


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
    result = timed_run(tmp_path, told_its_cutoff(script), cap, measure="reported-time", cutoff=0.1)
    assert (result.cost, result.status) == (pytest.approx(cost, nan_ok=True), status)


@pytest.mark.parametrize(("signature", "status"), [(", cutoff=9", Status.CAPPED), ("", Status.OK)])
def test_a_function_is_capped_by_its_reported_time_only_if_it_takes_the_cutoff(tmp_path, signature, status):
    (tmp_path / "mine.py").write_text(f"cutoff = 3\ndef solve(a, b, c{signature}):\n    return min(3, cutoff)\n")
    result = timed_run(tmp_path, {"function": "mine:solve"}, 2, measure="reported-time", cutoff=10)
    assert (result.status, result.cost) == (status, 2 if signature else 3)


@pytest.mark.parametrize(("code", "status"), [(10, Status.OK), (20, Status.OK), (0, Status.FAILED)])
def test_exit_codes_say_what_is_success(tmp_path, code, status):
    assert (
        timed_run(tmp_path, told_its_cutoff(f"exit {code}", exit_codes=[10, 20]), measure="wall-time", cutoff=60).status
        == status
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
    result = timed_run(tmp_path, solver, 0.1, measure="cpu-time", cutoff=5)
    assert result.status == Status.CAPPED and 0.1 <= result.cost < 0.9


def test_a_study_of_times_survives_a_kill_and_resumes_from_its_stored_runs(tmp_path):
    def seconds(values, instance, rng):
        return (1 + (values["x"] - 3) ** 2) * rng.uniform(1, 1.7)

    keys = {"instances": named([1, 2, 3]), "unseen": None, "space": SPACE, "name": "mine", "runs": 10**6}
    keys |= {"objective": {"measure": "reported-time", "cutoff": 40}, "time_budget": 600}
    commands = Commands(tmp_path / "killed", seconds, **keys)
    assert not commands.run(killed_after=60).finished
    forecast = planned_spending(stored_history(commands.folder, "mine"))
    assert "The tuning takes at most 1,000,000 runs and 600 s of solver time." in forecast

    resumed = commands.run()
    assert not commands.has_repeated_a_run and not commands.control_calls
    assert resumed.export() == Commands(tmp_path / "undisturbed", seconds, **keys).run().export()
    assert resumed.winner["x"] == 3 and "capped" in set(resumed.runs().status)
    assert mbotune.load_study("mine", dir=commands.folder).runs().equals(resumed.runs())


def test_unlike_nodes_are_pointed_out_where_time_is_the_aim(tmp_path, monkeypatch, caplog):
    names = iter(["one kind"])
    monkeypatch.setattr(blocks, "processor_name", lambda: next(names, "another"))
    file = shell_study(tmp_path, "echo 1$1", objective={"measure": "reported-time", "cutoff": 400}, runs=24)
    study = tune_in_memory(file)
    assert "the nodes differ (another; one kind)" in caplog.text and "unlike nodes" in mbotune.compare(study)


def test_optuna_maximises_a_score_in_the_users_sign_also_after_a_rename(tmp_path):
    def score(values, instance, rng):
        return 90 - (values["x"] - 3) ** 2 + rng.randrange(3)

    keys = {"instances": named([1, 2, 3]), "unseen": None, "space": SPACE, "objective": {"direction": "maximize"}}
    Commands(tmp_path, score, **keys).run(name="mine", runs=120)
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
    assert one_run(file, {"cutoff": 7}).cost == 7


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
