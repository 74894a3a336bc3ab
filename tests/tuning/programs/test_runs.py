"""How a run's cost is read, and what a run gets."""

import json
import os
import shlex
import subprocess
from pathlib import Path

import pytest

import mbotune
from mbotune import InputError
from mbotune.tuning.programs.cost_reading import CostTable, read_cost
from support.processes import cli
from support.solvers import PYTHON, solver_study

JSON, IRACE = CostTable(json="result.costs.1"), CostTable(format="irace")
TWO = {"space": {"x": {"values": [1, 2], "default": 2}}, "runs": 24, "instances": ["1", "2"]}


@pytest.mark.parametrize(
    ("rule", "output", "errors", "expected"),
    [
        *((None, text, "", "comma") for text in ("12,5", "cost: 1,234", "1.234,5 s", "1,234,567.8", "-0,5e3")),
        *((None, text, "", 12) for text in ("12, 5", "12,5,7", "12,0.5", "12.0,5", "12;5")),
        (r"cost = (\S+)", "cost = 1\ncost = 2.5,\nbye 7", "cost = 9", 2.5),
        (r"^cost (\S+)$", "", "cost 3\r\n", 3),
        (r"cost (\S+)", "cost 12,5", "", 12.5),
        (r"cost (\S+)", "cost 1,250", "", "may part thousands"),
        (r"cost (\S+)", "cost none", "", "no number"),
        (r"cost (\S+)", "5", "", "nothing in its output matches"),
        (JSON, '{"result": {"costs": [1, 2]}}\n{"result": {"costs": [3, "4"]}}\n{"bye": 1}\n[done]', "", 4),
        (JSON, 'log\n{\n  "result": {\n    "costs": [1, 2e3]\n  }\n}\nbye', "", 2000),
        (JSON, '{"result.costs.1": 5}', "", 5),
        (JSON, '{"result": {"costs": [1, null]}}', "", "no number"),
        (JSON, "7", "", "no JSON with the key"),
        (IRACE, "5\n", "0.5\n", 5),
        (IRACE, "5 1 2", "", "and nothing else"),
        (IRACE, "5", "a warning", "and nothing else"),
        (IRACE, "Inf", "", "rejects its configuration"),
    ],
)
def test_reading_a_cost(rule, output, errors, expected):
    reading = read_cost(rule, output, errors)
    assert (
        (reading.number is None and expected in reading.remark)
        if isinstance(expected, str)
        else reading.number == expected
    )


def run(file, **keys):
    return mbotune.run(file, **({"workers": 0, "dir": file.parent / "results"} | keys))


def script_study(folder, script, solver=None, **keys):
    command = ["sh", "-c", script.replace("{", "{{").replace("}", "}}"), "{instance}", "{x}", "{seed}"]
    return solver_study(folder, solver={"command": command} | (solver or {}), **(TWO | keys))


def test_the_first_number_of_a_line_of_30_mb_is_the_cost(tmp_path):
    script = "echo 5; printf '%s ' $1; head -c 30000000 /dev/zero | tr '\\0' 7"
    study = run(script_study(tmp_path, script, {"deterministic": True}, instances=["1"]))
    assert sorted(study.runs().cost) == [1, 2]


def test_inf_on_one_instance_rules_a_configuration_out(tmp_path):
    script = '[ $1 = 1 ] && [ $(cat "$0") = 1 ] && echo Inf || echo $(($1 * $1 * 10))'
    keys = {"instances": list("12345678"), "runs": 200, "objective": {"aggregate": "mean", "penalty": 1}}
    assert run(script_study(tmp_path, script, {"cost": {"format": "irace"}}, **keys)).winner == {"x": 2}


def test_a_deterministic_study_extends_with_only_a_few_repeated_calls(tmp_path):
    space = {"x": {"min": 0, "max": 99, "default": 50}}
    file = script_study(
        tmp_path, 'echo "$0 $1" >> log; echo $(($1 + 1))', {"deterministic": True}, space=space, runs=200
    )
    run(file, trials=6)
    longer = run(file, trials=12).export()
    calls = (tmp_path / "log").read_text().splitlines()
    assert len(calls) - len(set(calls)) == 4
    direct = run(file, trials=12, dir=tmp_path / "direct").export()
    assert longer["configurations"][0]["parameters"] == direct["configurations"][0]["parameters"]
    assert longer["baselines"] == direct["baselines"]


SURROUNDINGS = """
import json, os, signal, sys, time
names = ("OMP_NUM_THREADS", "MINE", "CUDA_VISIBLE_DEVICES")
started = time.time()
time.sleep(0.03)
seen = [os.nice(0), list(signal.pthread_sigmask(signal.SIG_BLOCK, ())), str(signal.getsignal(signal.SIGINT))]
seen += [os.getcwd(), *map(os.environ.get, names[:2])]
open("seen", "a").write(json.dumps([seen, os.environ.get(names[2]), started, time.time()]) + chr(10))
hoard = bytearray(b"x") * (200 * 10**6 if sys.argv[1] == "1" else 1)
print(sys.argv[1])
"""


@pytest.mark.parametrize("workers", [0, 2])
def test_a_run_gets_its_share_and_the_same_surroundings_on_ray_as_without(tmp_path, monkeypatch, workers):
    """The GPUs are only declared; none is used."""
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,6,7")
    (tmp_path / "look.py").write_text(SURROUNDINGS)
    command = [*PYTHON, "look.py", "{x}", "{instance}"]
    solver = {"command": command, "gpus": 2, "memory": "100MB", "env": {"MINE": "a b"}}
    study = run(solver_study(tmp_path, solver=solver, **TWO), workers=workers)
    assert set(zip(study.runs().configuration, study.runs().status, strict=True)) == {
        ("x=1", "out of memory"),
        ("x=2", "ok"),
    }
    seen = list(map(json.loads, (tmp_path / "seen").read_text().splitlines()))
    expected = [os.nice(0), [], "<built-in function default_int_handler>", str(tmp_path), "1", "a b"]
    assert all(each[0] == expected for each in seen)
    gpus = [(set(each[1].split(",")), *each[2:]) for each in seen]
    assert all(len(own) == 2 and own < set("4567") for own, *_ in gpus)
    assert not [1 for one in gpus for other in gpus if one[1] < other[1] < one[2] and one[0] & other[0]]


@pytest.mark.slow
def test_the_sample_that_stops_itself_by_sigint_does_so_on_ray(tmp_path):
    file = Path(__file__).parents[2] / "fixtures/solvers/interrupted/study.toml"
    study = mbotune.run(file, trials=2, workers=2, dir=tmp_path)
    assert set(study.runs().cost.dropna()) == {1}


@pytest.mark.skipif(len(os.sched_getaffinity(0)) != 2, reason="two runs must not fit")
def test_a_run_with_all_cpus_runs_alone_with_as_many_threads(tmp_path):
    script = "mkdir running || exit 1; sleep 0.01; rmdir running; echo $OMP_NUM_THREADS"
    assert set(run(script_study(tmp_path, script, {"cpus": 2})).runs().cost) == {2}


def test_a_tree_that_grows_past_its_memory_is_stopped(tmp_path):
    hoard = shlex.join([*PYTHON, "-c", "import time; hoard = bytearray(b'x') * 60 * 10**6; time.sleep(600)"])
    solver = {"memory": "100MB", "deterministic": True}
    study = run(script_study(tmp_path, f"[ $1 = 2 ] || {{ {hoard} & {hoard}; }}; echo $1", solver, instances=["1"]))
    assert study.winner == {"x": 2} and "more than its memory of 100 MB" in study.runs().error.dropna().iloc[0]


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.parametrize("demand", [{"cpus": 4000}, {"gpus": 60}, {"memory": "900TB"}])
def test_a_demand_that_no_computer_can_meet_is_refused_at_once(tmp_path, demand, workers):
    with pytest.raises(InputError, match="no computer of this study has that"):
        run(script_study(tmp_path, "echo 1", demand), workers=workers)


@pytest.mark.parametrize(
    ("solver", "cause"),
    [
        ({"cost": "("}, "no regular expression"),
        ({"cost": "(a)(b)"}, "one group"),
        ({"cost": {"jsn": "a"}}, "solver.cost"),
        ({"memory": "lots"}, "such as"),
        ({"memory": 300}, "with its unit"),
        ({"pip": ["--index-url=x"]}, "neither a requirement"),
        ({"pip": ["lost-1.0-py3-none-any.whl"]}, "solver.pip: there is no file"),
        ({"pip": ["numpy<1", "numpy"]}, "first run: pip install 'numpy<1'$"),
        ({"env": {"A=B": "1"}}, "without an equals sign"),
    ],
)
def test_a_bad_key_of_the_solver_names_its_cause(tmp_path, solver, cause):
    with pytest.raises(InputError, match=cause):
        run(script_study(tmp_path, "echo 1", solver))


def test_the_winners_command_line_is_quoted_for_a_shell(tmp_path):
    odd = "a b; $(touch x) 'c'"
    command = [
        *PYTHON,
        "-c",
        "import os, sys; print(len(sys.argv[1]), sys.argv[1:], os.environ['A'])",
        "{x}",
        "{instance}",
    ]
    space = {"x": {"values": [odd, odd * 2], "default": odd * 2}}
    run(solver_study(tmp_path, solver={"command": command, "env": {"A": "$b"}}, space=space, runs=24))
    line = cli("export", "mine", "--dir", tmp_path / "results", "--format", "command").stdout
    assert (
        subprocess.check_output(line, shell=True, text=True, cwd=tmp_path) == f"{len(odd)} {[odd, '{instance}']} $b\n"
    )


def test_mbos_command_line_solves_with_the_winner(finished):
    words = shlex.split(finished[0].export_text("command").replace("{instance}", "SDST10_ta001"))
    solved = json.loads(cli(*words[1:], "--json").stdout)
    assert (solved["parameters"], solved["evaluations"]) == (finished[0].winner.parameters(), 1000)
