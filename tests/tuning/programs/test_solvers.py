"""Users' commands and functions, well and badly behaved."""

import json
import os
import re
import shlex
import signal
from collections import Counter
from pathlib import Path

import psutil
import pytest

import mbotune
from mbotune import InputError
from mbotune.tuning.programs.command_line import CommandLine
from mbotune.tuning.programs.cost_reading import read_cost
from support.processes import alive, background, cli, refusal, wait_until
from support.solvers import BOWL, PYTHON, SPACE, shell_study, solver_study
from support.studies import optuna_study

ROOT = Path(__file__).parents[3]
SQUARE = "echo $(( ($1 - 3) * ($1 - 3) + 1 ))"


def run(file, **keys):
    return mbotune.run(file, workers=0, dir=file.parent / "results", **keys)


def test_a_noisy_function_with_huge_zero_and_negative_costs_is_tuned(tmp_path):
    study = run(solver_study(tmp_path, instances=["1 -40", "2 0", "0 0", "1 7", "-1e7 1e10"], runs=400))
    assert abs(study.winner["x"] - 3) <= 1 and type(study.winner["x"]) is int and abs(study.winner["y"] - 0.25) < 0.3
    export = study.export()
    ours, theirs = export["configurations"][0]["validation"], export["baselines"][0]["validation"]
    # The one large instance prefers the defaults, and decides the mean cost but not the verdict.
    assert ours["mean_cost"] > theirs["mean_cost"] and ours["gain_interval"][0] > 30 and ours["failed_runs"] == 0
    assert optuna_study(tmp_path / "results", "mine").best_params == study.winner
    assert export["baselines"][0]["parameters"] == {"x": 8, "y": 0.9}


def test_a_stored_study_needs_none_of_the_users_files_and_its_exports_start_another(tmp_path):
    space = SPACE | {
        "seed": {"values": ["=a", "b c"], "default": "=a"},
        "on": {"values": [True, False], "default": True},
    }
    first = run(solver_study(tmp_path / "a", space=space, runs=40))
    for format in ("json", "toml", "csv"):
        (tmp_path / f"best.{format}").write_text(first.export_text(format, top=1))
        second = run(solver_study(tmp_path / format, space=space, runs=40, start_from=f"../best.{format}"))
        assert first.winner in [trial.configuration for trial in second._history.trials()[:2]]
    (tmp_path / "a/solver.py").unlink()
    assert mbotune.load_study("mine", dir=tmp_path / "a/results").report().is_file()
    assert "for the solver solver:solve" in refusal("solve", "SDST10_ta001", "--config", tmp_path / "best.json")


def test_without_defaults_the_study_says_what_it_compares_with(tmp_path):
    study = run(solver_study(tmp_path, space={"x": {"min": 0, "max": 10}, "y": {"min": 0.0, "max": 1.0}}, runs=40))
    assert "compares with the middle of the space: x=5 y=0.5" in mbotune.compare(study)


@pytest.mark.parametrize(
    ("misbehaviour", "cause"),
    [
        ("echo 0; echo broken >&2; exit 3", r"(?s)exited with code 3.*broken"),
        ("echo 0; kill -SEGV $$", "signal 11"),
        ("echo 0; sleep 600", "timeout of 1 s"),
        ("echo NaN", "its cost is nan"),
        ("echo -inf", "its cost is -inf"),
        ("echo 0; echo done", "has no number"),
        ("yes", "timeout of 1 s"),
    ],
)
def test_a_failing_configuration_is_stored_with_its_error_and_does_not_win(tmp_path, misbehaviour, cause):
    script = f'if [ "$1" = 3 ]; then {misbehaviour}; else {SQUARE}; fi'
    space = {"x": {"values": [3, 4, 8], "default": 8}, "y": {"values": [0]}}
    study = run(shell_study(tmp_path, script, timeout=1, space=space, runs=24, race={"finalists": 2, "full_runs": 2}))
    failed = study.runs().dropna(subset="error")
    assert set(failed.configuration) == {"x=3 y=0"} and failed.cost.isna().all()
    assert all(re.search(cause, error) and len(error) < 2500 for error in failed.error)
    assert study.winner["x"] == 4 and re.search(
        r"Of the runs of 1 configuration, \d+ (failed|timed out)", mbotune.compare(study)
    )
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
def test_a_function_that_fails_at_once_shows_its_call_and_stores_nothing(tmp_path, statement, cause):
    source = f"def solve(parameters, instance, seed):\n    {statement}\n"
    with pytest.raises(InputError, match=rf"(?s)first run failed.*(?=.*{cause})") as error:
        run(solver_study(tmp_path, source, solver={"function": "solver:solve", "timeout": 1}))
    assert "solver:solve({'x': 8, 'y': 0.9}, '" in str(error.value)
    assert mbotune.list_studies(dir=tmp_path / "results") == []


def test_a_failed_first_run_shows_the_command_line_and_its_output(tmp_path):
    file = shell_study(tmp_path, "echo reading; echo 'no licence' >&2; exit 9")
    errors = cli("run", file, "--workers", 0, "--dir", tmp_path, code=2).stderr
    assert re.search(
        r"(?s)error: the first run failed.*code 9.*\./run\.sh 8 0\.9 /\S+ \d+\n.*reading.*no licence", errors
    )


def test_a_winner_that_fails_now_and_then_is_pointed_out(tmp_path):
    study = run(
        shell_study(
            tmp_path,
            f'[ "$1" != 8 ] && [ $(($4 % 4)) = 0 ] && exit 1; {SQUARE}',
            space={"x": {"values": [3, 8], "default": 8}, "y": {"values": [0]}},
        )
    )
    assert study.winner["x"] == 8  # the reliable one
    study = run(shell_study(tmp_path / "b", f"[ -e ran ] && [ $(($4 % 4)) = 0 ] && exit 1; touch ran; {SQUARE}"))
    assert mbotune.compare(study).splitlines()[2].startswith("Warning: of the runs of the winner")
    assert study.export()["configurations"][0]["validation"]["failed_runs"] > 0
    assert "exited with code 1" in study.report().read_text()


def test_a_flood_of_output_is_bounded_and_its_last_line_counts(tmp_path):
    script = f"head -c 30000000 /dev/zero | tr '\\0' 7; head -c 3000000 /dev/zero >&2; echo; {SQUARE}; echo"
    space = {"x": {"values": [3, 8], "default": 8}, "y": {"values": [0]}}
    keys = {"race": {"full_runs": 2, "final_runs": 0}, "validation": {"top": 1, "runs": 2, "ablation_runs": 0}}
    runs = run(shell_study(tmp_path, script, instances=["1"], space=space, **keys)).runs()
    assert dict(zip(runs.configuration, runs.cost, strict=True)) == {"x=3 y=0": 1, "x=8 y=0": 26}


def recorded(folder):
    return [psutil.Process(int(pid)) for pid in (folder / "pids").read_text().split() if psutil.pid_exists(int(pid))]


def test_no_child_outlives_its_run(tmp_path):
    script = f"""
        [ -e "$0.last" ] && [ "$(cat "$0.last")" = "$PPID" ] && kill -0 "$(cat "$0.$PPID")" && exit 1
        sleep 600 & echo $! >> pids
        setsid sh -c 'sleep 600 & echo $! >> pids; echo $! > '"$0.$PPID"
        echo $PPID > "$0.last"; {SQUARE}"""
    study = run(shell_study(tmp_path, script, runs=24))
    assert study.runs().error.isna().all()
    assert len((tmp_path / "pids").read_text().split()) == 2 * len(study.runs()) and not any(
        map(alive, recorded(tmp_path))
    )


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.slow
def test_a_killed_driver_leaves_no_child_and_its_resume_repeats_only_four_finished_runs(tmp_path, workers):
    script = f"""
        if [ -e hold ] && [ "$(cat log | wc -l)" -ge 9 ]; then
            setsid sleep 600 & echo $! $$ >> pids; wait
        fi
        echo "$@" >> log; {SQUARE}"""
    file = shell_study(tmp_path, script, runs=60, race={"first_runs": 6})
    (tmp_path / "hold").touch(), (tmp_path / "log").touch(), (tmp_path / "pids").touch()
    place = {"dir": tmp_path / "results"}
    with background("run", file, "--workers", workers, "--dir", place["dir"]) as driver:
        wait_until(lambda: len(recorded(tmp_path)) >= 2 * min(2, len(os.sched_getaffinity(0))))
        finished = len((tmp_path / "log").read_text().splitlines())
        wait_until(lambda: sum(len(study.runs()) for study in mbotune.list_studies(**place)) == finished, pause=0.1)
        children, others = recorded(tmp_path), driver.children(recursive=True)
        driver.send_signal(signal.SIGKILL)
        wait_until(lambda: not any(map(alive, children)), 30)
        for process in filter(alive, others):  # Ray's agents would take a minute
            process.kill()
    (tmp_path / "hold").unlink()
    resumed = run(file)
    calls = Counter((tmp_path / "log").read_text().splitlines())
    assert calls.total() - len(calls) == 4 and len(calls) == len(resumed.runs())
    assert resumed.export() == mbotune.run(file, workers=0, dir=tmp_path / "undisturbed").export()


def test_names_stay_one_argument_and_reach_no_shell(tmp_path):
    name = "a b; $(touch x) 'c' {x} *.txt"
    code = "import json, sys; open('seen', 'a').write(json.dumps(sys.argv[1:]) + chr(10)); print('cost:', 1.5, 7)"
    command = [*PYTHON, "-c", code, "{instance}", "--{kind}", ["--q", "{q}"], "--x={x}", "{{x}}"]
    space = {"kind": {"values": ["a", "b c"], "default": "a"}, "x": {"min": 1e-7, "max": 1e-6, "default": 1e-7}}
    space["q"] = {"min": 0, "max": 9, "when": "kind == 'b c'"}
    file = solver_study(tmp_path, instances=[], solver={"command": command}, space=space, runs=24)
    (tmp_path / "train" / name).touch()
    assert set(run(file).runs().cost) == {1.5}
    seen = list(map(json.loads, (tmp_path / "seen").read_text().splitlines()))
    assert seen[0] == [str(tmp_path / "train" / name), "--a", "--x=0.0000001", "{x}"]
    assert {(line[1], "--q" in line) for line in seen} == {("--a", False), ("--b c", True)}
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
    line = CommandLine(["p", "{instance}", "{a:split}", "{b:split}"], ["a", "b"])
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
        run(solver_study(tmp_path, BOWL, **keys))
