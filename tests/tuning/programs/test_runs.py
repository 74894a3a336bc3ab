"""How a run's cost is read, and how a winner is run."""

import json
import shlex
import subprocess

import pytest

from mbotune import InputError
from mbotune.tuning.programs.cost_reading import CostTable, read_cost
from support.command_line import cli
from support.commands import Commands, named
from support.programs import (
    one_run,
    shell,
    tune,
    tune_in_memory,
)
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


def script_study(folder, script, solver=None, **keys):
    return solver_study(folder, solver=shell(script, "{instance}", "{x}", "{seed}") | (solver or {}), **(TWO | keys))


def test_the_first_number_of_a_line_of_30_mb_is_the_cost(tmp_path):
    script = "echo 5; printf '%s ' $1; head -c 30000000 /dev/zero | tr '\\0' 7"
    assert one_run(script_study(tmp_path, script), {"x": 2}).cost == 2


def test_inf_on_one_instance_rules_a_configuration_out(tmp_path):
    script = '[ $1 = 1 ] && [ $(cat "$0") = 1 ] && echo Inf || echo $(($1 * $1 * 10))'
    keys = {"instances": list("12345678"), "runs": 200, "objective": {"aggregate": "mean", "penalty": 1}}
    assert tune_in_memory(script_study(tmp_path, script, {"cost": {"format": "irace"}}, **keys)).winner == {"x": 2}


def test_a_deterministic_study_extends_with_only_a_few_repeated_calls(tmp_path):
    keys = {"instances": named([1, 2]), "unseen": None, "space": {"x": {"min": 0, "max": 99, "default": 50}}}
    commands = Commands(tmp_path, lambda values, *_: values["x"] + 1, solver={"deterministic": True}, runs=200, **keys)
    commands.run(trials=6)
    longer = commands.run(trials=12).export()
    assert len({call[:2] for call in commands.calls}) == len(commands.calls) and len(commands.control_calls) == 4
    direct = commands.run(trials=12, name="direct").export()
    assert longer["configurations"][0]["parameters"] == direct["configurations"][0]["parameters"]
    assert longer["baselines"] == direct["baselines"]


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
        tune(script_study(tmp_path, "echo 1", solver))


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
    solver = {"command": command, "env": {"A": "$b"}, "deterministic": True}
    line = tune_in_memory(solver_study(tmp_path, solver=solver, space=space, runs=24)).export_text("command")
    assert (
        subprocess.check_output(line, shell=True, text=True, cwd=tmp_path) == f"{len(odd)} {[odd, '{instance}']} $b\n"
    )


def test_mbos_command_line_solves_with_the_winner(finished):
    words = shlex.split(finished[0].export_text("command").replace("{instance}", "SDST10_ta001"))
    solved = json.loads(cli(*words[1:], "--json").stdout)
    assert (solved["parameters"], solved["evaluations"]) == (finished[0].winner.parameters(), 1000)
