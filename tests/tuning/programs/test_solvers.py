"""Users' commands and functions, well and badly behaved."""

import contextlib
import json
import math
import re
import shlex
from collections import Counter

import psutil
import pytest

import mbotune
from mbotune import InputError
from mbotune.api.defining.definition import plan_of
from mbotune.tuning.definition.results import Status
from mbotune.tuning.programs.command_line import CommandLine
from mbotune.tuning.programs.cost_reading import read_cost
from support.command_line import cli, refusal
from support.commands import Commands, named
from support.processes import alive, background, listed_in, wait_until, wait_while_running
from support.programs import (
    one_run,
    report_page,
    started,
    tune,
    winners_figures,
)
from support.simulated import simulate
from support.solvers import BOWL, PYTHON, SPACE, shell_study, solver_study
from support.studies import optuna_study

SQUARE = "echo $(( ($1 - 3) * ($1 - 3) + 1 ))"
DEFAULTS = {"x": 8, "y": 0.9}


def test_a_noisy_solver_with_huge_zero_and_negative_costs_is_tuned(tmp_path):
    def cost(values, instance, rng):
        scale, offset = [(1, -40), (2, 0), (0, 0), (1, 7), (-1e7, 1e10)][instance]
        return offset + scale * ((values["x"] - 3) ** 2 + 8 * (values["y"] - 0.25) ** 2 + rng.gauss(0, 0.3))

    study = Commands(tmp_path, cost, instances=named(range(5)), unseen=None, space=SPACE).run(name="mine", runs=400)
    assert abs(study.winner["x"] - 3) <= 1 and type(study.winner["x"]) is int and abs(study.winner["y"] - 0.25) < 0.3
    export = study.export()
    ours, theirs = export["configurations"][0]["validation"], export["baselines"][0]["validation"]
    # The one large instance prefers the defaults, and decides the mean cost but not the verdict.
    assert ours["mean_cost"] > theirs["mean_cost"] and ours["gain_interval"][0] > 30 and ours["failed_runs"] == 0
    assert optuna_study(tmp_path, "mine").best_params == study.winner
    assert export["baselines"][0]["parameters"] == {"x": 8, "y": 0.9}


def test_a_stored_study_needs_none_of_the_users_files_and_its_exports_start_another(tmp_path):
    space = SPACE | {
        "seed": {"values": ["=a", "b c"], "default": "=a"},
        "on": {"values": [True, False], "default": True},
    }
    first = tune(solver_study(tmp_path / "a", space=space, runs=40))
    for format in ("json", "toml", "csv"):
        (tmp_path / f"best.{format}").write_text(first.export_text(format, top=1))
        second = solver_study(tmp_path / format, space=space, start_from=f"../best.{format}")
        assert first.winner in list(plan_of(mbotune.load_definition(second)).first_trials)[:2]
    (tmp_path / "a/solver.py").unlink()
    stored = mbotune.load_study("mine", dir=tmp_path / "a/results")
    assert stored.export() == first.export() and stored.tables()
    assert "for the solver solver:solve" in refusal("solve", "SDST10_ta001", "--config", tmp_path / "best.json")


def test_without_defaults_the_study_says_what_it_compares_with():
    space = {"x": {"min": 0, "max": 10}, "y": {"min": 0.0, "max": 1.0}}
    study = simulate(lambda values, instance, rng: values["x"] + rng.random(), 3, space=space, runs=40)
    assert "compares with the middle of the space: x=5 y=0.5" in mbotune.compare(study)


@pytest.mark.parametrize(
    ("script", "timeout", "cause"),
    [
        ("echo 0; exit 3", None, "exited with code 3"),
        ("echo 0; kill -SEGV $$", None, "signal 11"),
        ("echo 0; sleep 600", 0.1, "timeout of 0.1 s"),
        ("echo NaN", None, "its cost is nan"),
        ("echo -inf", None, "its cost is -inf"),
        ("echo 0; echo done", None, "has no number"),
        ("yes", 0.1, "timeout of 0.1 s"),
    ],
)
def test_a_command_that_misbehaves_has_a_cause_and_no_cost(tmp_path, script, timeout, cause):
    result = one_run(shell_study(tmp_path, script, timeout), DEFAULTS)
    assert result.status == (Status.TIMED_OUT if timeout else Status.FAILED)
    assert math.isnan(result.cost) and cause in result.error and len(result.output) <= 1000


def test_a_failing_configuration_is_stored_with_its_error_and_does_not_win(tmp_path):
    script = f'if [ "$1" = 3 ]; then seq 9999; echo broken >&2; exit 3; else {SQUARE}; fi'
    space = {"x": {"values": [3, 4, 8], "default": 8}, "y": {"values": [0]}}
    study = tune(shell_study(tmp_path, script, space=space, runs=24, race={"finalists": 2, "full_runs": 2}))
    failed = study.runs().dropna(subset="error")
    assert set(failed.configuration) == {"x=3 y=0"} and failed.cost.isna().all()
    assert all(re.search("(?s)exited with code 3.*broken", error) and len(error) < 2500 for error in failed.error)
    assert study.winner["x"] == 4
    assert re.search(r"Of the runs of 1 configuration, \d+ failed", mbotune.compare(study))
    assert [t.state.name for t in optuna_study(tmp_path / "results", "mine").trials if t.params["x"] == 3] == ["FAIL"]


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("raise ValueError('no good')", "ValueError: no good"),
        ("import os; os.abort()", "signal 6"),
        ("import sys; sys.exit(0)", "exited with 0"),
        ("return None", "it returned None"),
        ("return float('nan')", "its cost is nan"),
    ],
)
def test_a_function_that_misbehaves_has_a_cause_and_no_cost(tmp_path, statement, cause):
    result = one_run(solver_study(tmp_path, f"def solve(*run):\n    {statement}\n"), DEFAULTS)
    assert result.status == Status.FAILED and math.isnan(result.cost)
    assert cause in result.error + result.error_output


def test_a_function_that_fails_at_once_shows_its_call_and_stores_nothing(tmp_path):
    with pytest.raises(InputError, match=r"(?s)first run failed.*ValueError: no good") as error:
        tune(solver_study(tmp_path, "def solve(*run):\n    raise ValueError('no good')\n"))
    assert "solver:solve({'x': 8, 'y': 0.9}, '" in str(error.value)
    assert mbotune.list_studies(dir=tmp_path / "results") == []


def test_a_failed_first_run_shows_the_command_line_and_its_output(tmp_path):
    file = shell_study(tmp_path, "echo reading; echo 'no licence' >&2; exit 9")
    errors = cli("run", file, "--workers", 0, "--dir", tmp_path, code=2).stderr
    assert re.search(
        r"(?s)error: the first run failed.*code 9.*\./run\.sh 8 0\.9 /\S+ \d+\n.*reading.*no licence", errors
    )


def test_a_configuration_that_fails_now_and_then_loses_to_a_reliable_one():
    def cost(values, instance, rng):
        return None if values["x"] == 3 and rng.random() < 0.25 else 1 + (values["x"] - 3) ** 2

    assert simulate(cost, 3, space={"x": {"values": [3, 8], "default": 8}}, runs=120).winner == {"x": 8}


def test_a_winner_that_fails_now_and_then_is_pointed_out():
    def cost(values, instance, rng):
        return None if rng.random() < 0.25 else 1 + (values["x"] - 3) ** 2

    study = simulate(cost, 3, space=SPACE, shares_luck=True, runs=120)
    assert "\nWarning: of the runs of the winner" in study.verdict()
    assert winners_figures(study)["failed_runs"] > 0
    assert "it crashed" in report_page(study.history)


def test_a_flood_of_output_is_bounded_and_its_last_line_counts(tmp_path):
    script = f"head -c 30000000 /dev/zero | tr '\\0' 7; head -c 3000000 /dev/zero >&2; echo; {SQUARE}; echo"
    result = one_run(shell_study(tmp_path, script), DEFAULTS)
    assert result.cost == 26 and len(result.output) <= 1000 and len(result.error_output) <= 1000


def test_no_child_outlives_its_run(tmp_path):
    script = f"sleep 600 & echo $! >> pids; setsid sh -c 'sleep 600 & echo $! >> pids'; {SQUARE}"
    with started(shell_study(tmp_path, script)) as run:
        for runs in (1, 2, 3):
            assert run(DEFAULTS).cost == 26
            assert len((tmp_path / "pids").read_text().split()) == 2 * runs
            assert not any(map(alive, listed_in(tmp_path / "pids")))


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 2])
def test_a_killed_driver_leaves_no_child_and_its_resume_repeats_only_four_finished_runs(tmp_path, workers):
    """Each of nine runs takes a ticket and all later ones hang, however many cores there are and whenever they come."""
    script = f"""
        take_ticket() {{ for n in $(seq 9); do mkdir ticket-$n 2> /dev/null && return; done; }}
        if [ -e hold ] && ! take_ticket; then
            setsid sleep 6000 & echo $! $$ >> pids; wait
        fi
        echo "$@" >> log; {SQUARE}"""
    file = shell_study(tmp_path, script, runs=60, race={"first_runs": 6})
    for name in ("hold", "pids"):
        (tmp_path / name).touch()
    results = tmp_path / "results"

    with background("run", file, "--workers", workers, "--dir", results, output=None) as driver:
        wait_while_running(driver, lambda: listed_in(tmp_path / "pids"))
        wait_while_running(driver, lambda: [len(each.runs()) for each in mbotune.list_studies(dir=results)] == [9])
        others = driver.children(recursive=True)
        assert any(map(alive, listed_in(tmp_path / "pids")))
        driver.kill()
        wait_until(lambda: not any(map(alive, listed_in(tmp_path / "pids"))))
        for process in others:  # Ray's agents would take a minute
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()

    (tmp_path / "hold").unlink()
    resumed = tune(file)
    calls = Counter((tmp_path / "log").read_text().splitlines())
    assert calls.total() - len(calls) == 4 and len(calls) == len(resumed.runs())
    assert resumed.export() == tune(file, dir=tmp_path / "undisturbed").export()


def test_names_stay_one_argument_and_reach_no_shell(tmp_path):
    name = "a b; $(touch x) 'c' {x} *.txt"
    code = "import json, sys; open('seen', 'a').write(json.dumps(sys.argv[1:]) + chr(10)); print('cost:', 1.5, 7)"
    command = [*PYTHON, "-c", code, "{instance}", "--{kind}", ["--q", "{q}"], "--x={x}", "{{x}}"]
    space = {"kind": {"values": ["a", "b c"], "default": "a"}, "x": {"min": 1e-7, "max": 1e-6, "default": 1e-7}}
    space["q"] = {"min": 0, "max": 9, "when": "kind == 'b c'"}
    file = solver_study(tmp_path, instances=[], solver={"command": command}, space=space, runs=24)
    (tmp_path / "train" / name).touch()
    with started(file) as run:
        assert run({"kind": "a", "x": 1e-7}).cost == run({"kind": "b c", "x": 1e-6, "q": 3}).cost == 1.5
    assert list(map(json.loads, (tmp_path / "seen").read_text().splitlines())) == [
        [str(tmp_path / "train" / name), "--a", "--x=0.0000001", "{x}"],
        [str(tmp_path / "train" / name), "--b c", "--q", "3", "--x=0.000001", "{x}"],
    ]
    assert not (tmp_path / "x").exists()


@pytest.mark.parametrize(
    ("output", "cost"),
    [
        ("9\n-1.5e3 2\n\n", -1500),
        ("best: +.5", 0.5),
        ("x2=7", 7),
        ("info 3", 3),
        ("1\r2\r\n", 2),
        ("", None),
        ("7\nok", None),
    ],
)
def test_the_cost_is_the_first_number_on_the_last_line(output, cost):
    assert read_cost(None, output, "").number == cost


def test_an_argument_can_be_split_on_request():
    line = CommandLine(["p", "{instance}", "{a:split}", "{b:split}"], {"a": {}, "b": {}})
    assert line.filled({"instance": "i", "a": "-x 'y z'", "b": " "}, ["--more"]) == shlex.split("p i --more -x 'y z'")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"solver": {"command": "./run {x}"}}, "list of arguments"),
        ({"solver": {"command": ["./absent", "{x}{y}{instance}"]}}, "there is no file .*absent"),
        ({"solver": {"command": ["absent", "{x}{y}{instance}"]}}, "no program 'absent'"),
        ({"solver": {"command": ["./solver.py", "{x}{y}{instance}"]}}, "not executable"),
        ({"solver": {"command": ["sh", "{x}{y}{instanse}"]}}, "Did you mean 'instance'"),
        ({"solver": {"command": ["sh", "{x}{instance}"]}}, "y is tuned, but"),
        ({"solver": {"command": ["sh", "{x}{y}"]}}, "never names {instance}"),
        ({"solver": {"function": "solver"}}, "module:name"),
        ({"solver": {"function": "absent:solve"}}, "No module named 'absent'"),
        ({"solver": {"function": "solver:absent"}}, "has no attribute 'absent'"),
        ({"solver": {"function": "solver:solve", "files": "data/*"}}, "no file matches"),
        ({"solver": {"function": "solver:solve", "timout": 1}}, "Did you mean 'timeout'"),
        ({"solver": {}}, "either a command or a function"),
        ({"unseen": "test/*.txt"}, "no file matches 'test/"),
        ({"unseen": "train/0.txt"}, "in both"),
        ({"budget": 5}, "key for the built-in MBO"),
        ({"space": {"x": {"min": 0, "max": 5, "default": 9}}}, "default 9 is not among"),
        ({"space": {"x": {"min": 0.0, "max": 5, "log": True}}}, "log needs a min above zero"),
        ({"space": {"x": {"min": 0, "max": 5, "when": "z > 1"}}}, "no parameter 'z'"),
        ({"forbidden": "x == 8"}, "the defaults are forbidden"),
        ({"start_from": {"x": 2.5}}, "x must be a whole number"),
    ],
)
def test_a_bad_study_of_a_users_solver_names_its_cause(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        tune(solver_study(tmp_path, BOWL, **keys))
