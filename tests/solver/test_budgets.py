"""Budgets of work and of time, and several runs at once."""

import json
import shlex
import signal
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mbotune
from mbotune import Configuration, InputError
from mbotune.solver.cost_model import Work, evaluations_for, milliseconds_of
from mbotune.solver.features import Features
from mbotune.solver.solving import solve
from support import reference
from support.marks import slow
from support.processes import background, cli, refusal
from support.shops import random_shop

ALGORITHMS = [
    *map(mbotune.preset, ("paper", "extended", "iterated-greedy")),
    Configuration(3, 2, 1, 1, move="block", candidates=40, shortlist=3, rebuild=0.1, start="lean-neh"),
]


@pytest.mark.parametrize(("given", "milliseconds"), [(20, 20), ("20", 20), ("2.5 * n * m", 250), ("1e-1*m*n", 10)])
def test_work_is_a_number_or_in_proportion_to_the_operations(given, milliseconds):
    work = Work.of(given)
    assert work.on(Features(20, 5, 1.0, 2)) == pytest.approx(milliseconds)
    assert Work.of(work.spelled()) == work


@pytest.mark.parametrize("wrong", [0, -1, True, float("nan"), 1e11, "", "n * m", "2 * n", "1e999", "__import__('os')"])
def test_other_work_is_refused(wrong):
    with pytest.raises(InputError, match="work must be"):
        mbotune.solve("SDST10_ta001", work=wrong)


def test_the_cost_model_is_fixed():
    """Results under a budget of work depend on it."""
    shapes = (Features(20, 5, 1.0, 2), Features(500, 20, 1.0, 4))
    bought = [evaluations_for(each, shape, 100) for shape in shapes for each in ALGORITHMS]
    assert bought == [3048246, 314438, 5485307, 802783, 41540, 156423, 818280, 354355]


@given(
    st.sampled_from(ALGORITHMS),
    st.builds(Features, st.integers(1, 2000), st.integers(1, 200), st.just(1.0), st.sampled_from([2, 4, 8])),
    st.floats(1e-6, 1e10),
)
def test_work_buys_as_many_evaluations_as_it_pays_for(algorithm, shape, work):
    evaluations = evaluations_for(algorithm, shape, work)
    assert evaluations == 1 or milliseconds_of(algorithm, shape, evaluations) <= work
    assert evaluations == 10**14 or milliseconds_of(algorithm, shape, evaluations + 1) > work


def test_a_run_by_work_is_the_run_of_its_evaluations():
    by_work = mbotune.solve("SDST50_ta031", "extended", work="0.01 * n * m", runs=2)
    assert by_work.work == 2.5 and by_work.evaluations != 10_000
    assert by_work.makespans == mbotune.solve("SDST50_ta031", "extended", budget=by_work.evaluations, runs=2).makespans


def test_threads_change_no_result():
    one, three = (mbotune.solve(random_shop(1, 6, 3), budget=40, runs=70, workers=count) for count in (1, 3))
    assert (one.makespans, one.sequence) == (three.makespans, three.sequence)
    assert len(set(one.makespans)) > 1


@pytest.mark.parametrize("flag", [["--time", "0.3"], slow(["--time=0.3"])])
def test_a_timed_solve_prints_the_command_that_repeats_it(flag):
    # On a machine that stalls, the runs would be cut off.
    patient = "from mbotune import cli; import mbotune.solver.solving.solve as s; s.GRACE_SECONDS = 99; cli.main()"
    arguments = ("solve", "SDST50_ta051", "--preset", "auto", *flag, "--runs", 3, "--seed", 5)
    lines = cli(*arguments, command=[sys.executable, "-P", "-c", patient]).stdout.splitlines()
    assert lines[-1].startswith("repeat    mbotune solve SDST50_ta051 --preset auto --work ")
    again = cli(*shlex.split(lines[-1])[2:]).stdout.splitlines()
    assert [line for line in again if not line.startswith("runs")] == [
        line for line in lines[:-1] if not line.startswith("runs")
    ]


def test_runs_that_overrun_their_time_are_cut_off_and_claim_no_repeat(monkeypatch, caplog):
    monkeypatch.setattr(solve, "milliseconds_of", lambda *_: 1e7)  # as if the machine had slowed down after the pilot
    found = mbotune.solve("SDST10_ta031", seconds=0.05)
    assert found.cut_short and found.work is None and "cannot be repeated" in caplog.text


@pytest.mark.parametrize("preset", ["extended", "iterated-greedy"])
def test_ctrl_c_gives_the_best_schedule_so_far_of_a_run_of_days(preset, tmp_path):
    arguments = ("--preset", preset, "--budget", 10**13, "--runs", 3, "--workers", 2, "--json")
    with background("solve", "SDST125_ta051", *arguments, "--schedule", tmp_path / "s.csv") as process:
        assert any("best so far" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        found = json.loads(process.communicate(timeout=60)[0])
    assert process.returncode == 130 and found["cut_short"] and len(found["makespans"]) == 2
    order = [job - 1 for job in found["sequence"]]
    assert sorted(order) == list(range(50))
    assert reference.Shop(mbotune.load_instance("SDST125_ta051")).makespan(order) == found["makespan"]
    assert (tmp_path / "s.csv").read_text().splitlines()[-1].endswith(f",{found['makespan']}")


def test_two_kinds_of_budget_are_refused():
    assert "not several" in refusal("solve", "SDST10_ta001", "--budget", 5, "--time", 1)
    assert "positive number of seconds" in refusal("solve", "SDST10_ta001", "--time", 0)
    with pytest.raises(InputError, match="budget or work"):
        mbotune.StudyDefinition(budget=5, work=1)
