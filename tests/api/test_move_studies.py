"""Studies and evaluations with a user's moves."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mbotune
from mbotune import InputError
from support import processes
from support.command_line import cli, refusal
from support.studies import run_until, small, study_file

CODE = """import numpy as np

def block_swap(order, processing, setup):
    first, second = np.random.randint(len(order)), np.random.randint(len(order))
    order[first], order[second] = order[second], order[first]
"""
# The paper's move is far worse at this budget than a screened swap, so the winner has the user's.
KEYS = {
    "moves": {"block_swap": "my_moves:block_swap"},
    "space": {"move": ["block_swap"], "candidates": [4, 8], "birds": [3, 5, 7]},
    "trials": 7,
}


def tune(results, **keys):
    return mbotune.run(small(**keys), workers=0, dir=results)


def validation_of_winner(study):
    runs = study.runs(details=True).query("phase == 'validation' and instance == 'SDST50_ta001' and status == 'ok'")
    return runs[runs["name"] == str(study.winner)]


def results_of(study):
    return {key: study.export()[key] for key in ("configurations", "baselines")}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my_moves.py").write_text(CODE)
    return tmp_path


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A finished study and its folder. Read-only."""
    home = tmp_path_factory.mktemp("moves")
    (home / "my_moves.py").write_text(CODE)
    file = study_file(home, **KEYS, baselines=["iterated-greedy", "auto", "extended", "paper-start"])
    return mbotune.run(file, workers=0, dir=home / "results"), home


@pytest.mark.parametrize("format", ["json", "toml", "csv"])
def test_solve_repeats_the_validation_from_the_winner_and_from_an_export(stored, tmp_path, format):
    study, home = stored
    runs = validation_of_winner(study)
    limits = {"budget": 1000, "runs": len(runs), "seed": study.export()["validation_seed"]}
    assert study.winner.move == "block_swap" and "block_length" not in study.winner.parameters()
    assert sorted(mbotune.solve("SDST50_ta001", study.winner, **limits).makespans) == sorted(runs.cost)

    (export := tmp_path / f"best.{format}").write_text(study.export_text(format))
    solve = ("solve", "SDST50_ta001", "--config", export, "--json", *(f"--{key}={limits[key]}" for key in limits))
    assert sorted(json.loads(cli(*solve, cwd=home).stdout)["makespans"]) == sorted(runs.cost)
    shutil.copy(home / "my_moves.py", tmp_path)
    assert sorted(json.loads(cli(*solve).stdout)["makespans"]) == sorted(runs.cost)


@pytest.mark.slow
def test_the_suggested_command_finds_the_move_from_another_folder(stored, tmp_path):
    _, home = stored
    results = shutil.copytree(home / "results", tmp_path / "results")
    command = cli("run", home / "small.toml", "--workers=0", cwd=tmp_path).stdout.splitlines()[-1]
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.defpath}"}
    printed = subprocess.check_output(command.replace("INSTANCE", "SDST50_ta001"), shell=True, cwd=tmp_path, env=env)
    assert b"move=block_swap" in printed
    assert "looked for in" in processes.refusal("solve", "SDST50_ta001", "--config", results / "small/export.json")


def test_the_commands_of_runs_repeat_them(stored):
    study, home = stored
    runs = study.runs(details=True).query("phase == 'validation'")
    for _, run in runs.drop_duplicates("name").iterrows():
        shown = cli("runs", "small", "--show", run.id, cwd=home).stdout.splitlines()
        place, _, command = shown[shown.index("This command repeats it:") + 1].rpartition(" && ")
        printed = cli(*shlex.split(command)[1:], "--json", cwd=shlex.split(place or "cd .")[1]).stdout
        assert json.loads(printed)["makespan"] == run.cost
    assert "--move=block_swap=my_moves:block_swap" in study.export_text("command")


def test_reading_a_stored_study_runs_none_of_the_users_code(folder):
    cli("run", study_file(folder, **KEYS, baselines=["iterated-greedy"]), "--workers=0", cwd=folder)
    (folder / "my_moves.py").write_text("open('imported', 'w')")
    script = """
import mbotune
study = mbotune.load_study("small")
print(study.winner, mbotune.compare(study), study.tables(), study.runs(details=True))
print([study.export_text(format) for format in ("json", "csv", "study", "command", "parameters")])
mbotune.read_export("results/small/export.json")
"""
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    assert not (folder / "imported").exists()


def test_a_function_in_memory_on_ray_gives_what_its_module_does_in_threads(folder, monkeypatch):
    monkeypatch.chdir(folder)

    def block_swap(order, processing, setup):
        first, second = np.random.randint(len(order)), np.random.randint(len(order))
        order[first], order[second] = order[second], order[first]

    on_ray = mbotune.run(small(**KEYS | {"moves": {"block_swap": block_swap}}), workers=2, dir=folder / "ray")
    assert results_of(on_ray) == results_of(tune(folder / "threads", **KEYS, folder=folder))
    assert "A repeat may not be exact" in on_ray.export_text("study")


def test_an_edit_to_the_move_is_another_version_and_a_comment_is_none(folder, monkeypatch, caplog):
    keys = KEYS | {"folder": folder}
    first = tune(folder / "results", **keys)
    (folder / "my_moves.py").write_text(f"# A comment.\n{CODE}\ndef unused(): pass")
    tune(folder / "results", **keys)
    assert "changed" not in caplog.text

    (folder / "my_moves.py").write_text(CODE + "    order[0], order[1] = order[1], order[0]\n")
    assert tune(folder / "results", **keys).export() == first.export()
    assert "its verdict is for the old" in caplog.text
    grown = tune(folder / "results", **keys | {"trials": 8})
    assert grown.export()["search_saw_another_solver"]
    runs = validation_of_winner(grown)
    again = mbotune.solve("SDST50_ta001", grown.winner, budget=1000, runs=30, seed=grown.export()["validation_seed"])
    assert sorted(runs.cost) == sorted(again.makespans)
    curves = grown.figures()["convergence"].data
    ends = [curve.y[-1] for curve in curves]
    assert pytest.approx(grown.export()["configurations"][0]["validation"]["mean_deviation"], abs=1e-3) in ends


def test_a_resumed_study_equals_an_undisturbed_one(folder, monkeypatch):
    keys = KEYS | {"folder": folder}
    run_until(3, monkeypatch, keys, dir=folder / "stopped")
    assert tune(folder / "stopped", **keys).export() == tune(folder / "whole", **keys).export()


def test_a_faulty_move_stops_a_study_before_it_is_stored_or_when_it_fails(folder):
    file = study_file(folder, **KEYS)
    (folder / "my_moves.py").write_text(CODE + "    order[len(order)] = 0\n")
    assert "'block_swap' (my_moves:block_swap) failed on" in refusal("run", file, "--dry-run", cwd=folder)
    (folder / "my_moves.py").write_text("def block_swap(")
    assert "the move 'block_swap': cannot import" in refusal("run", file, "--workers=0", cwd=folder)
    (folder / "my_moves.py").write_text(CODE + "    assert len(order) < 50, 'too long'\n")
    message = refusal("run", file, "--workers=0", cwd=folder)
    assert message.endswith("(my_moves:block_swap) failed on SDST10_ta031: it raised AssertionError: too long")
    (folder / "my_moves.py").write_text(CODE)
    assert "Winner" in cli("run", file, "--workers=0", cwd=folder).stdout


def test_an_evaluation_compares_mixtures_presets_and_winners_that_have_the_same_move(stored, folder):
    study, _ = stored
    place = {"runs": 10, "workers": 0, "dir": folder}
    entries = ["move=swap+block_swap", "iterated-greedy", study, study.winner]
    export = mbotune.evaluate(small(**KEYS, folder=folder, budget=300), entries, **place).export()
    assert export["moves"] == KEYS["moves"] and len(export["configurations"]) == 5
    shutil.copy(folder / "my_moves.py", folder / "other.py")
    for moves in ({}, {"block_swap": "other:block_swap"}):
        with pytest.raises(InputError, match='needs block_swap = "my_moves:block_swap"'):
            mbotune.evaluate(small(moves=moves, folder=folder), [study], name="other", **place)


def test_a_rule_keeps_its_move(folder):
    space = {"move": ["block_swap"], "candidates": {"min": 2, "max": 30, "scales_with": ["jobs"]}}
    start = [{"move": "block_swap", "candidates": 12, "candidates_with_jobs": 0.5}]
    study = tune(folder / "results", **KEYS | {"space": space, "start_from": start, "folder": folder})
    export = study.export()
    export["configurations"][0]["parameters"] |= start[0]
    (folder / "rule.json").write_text(json.dumps(export))
    rule = mbotune.read_export(folder / "rule.json")[0]
    assert isinstance(rule, mbotune.Rule)
    for given in (rule, folder / "rule.json", study.winner):
        assert mbotune.solve("SDST10_ta031", given, budget=100).configuration.move == "block_swap"


def test_a_move_that_nothing_uses_gets_a_notice_and_a_solver_takes_none(folder):
    file = study_file(folder, moves=KEYS["moves"])
    assert "no run will use the move 'block_swap'" in cli("run", file, "--dry-run", cwd=folder).stderr
    with pytest.raises(InputError, match="moves is a key for the built-in MBO"):
        mbotune.StudyDefinition(moves=KEYS["moves"], solver={"command": ["true"]}, instances="a", space={"x": [1, 2]})
