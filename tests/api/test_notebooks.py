"""Functions and instances that exist only in memory, and results as a notebook shows them."""

import functools
import importlib
import json
import subprocess
import sys
import threading

import nbclient
import nbformat
import plotly.graph_objects as go
import pytest

import mbotune
from mbotune import InputError, StudyDefinition
from support.command_line import cli
from support.shops import random_shop

KEYS = {"instances": [{"name": "1"}, {"name": "2"}], "space": {"x": {"min": 0, "max": 9, "default": 9}}, "runs": 40}
CELLS = [
    """
from dataclasses import dataclass
import mbotune

@dataclass
class Bowl:
    least: int
    def at(self, x):
        return (x - self.least) ** 2

bowl = Bowl(3)

def solve(parameters, instance, seed):
    return {"cost": 1 + bowl.at(parameters["x"]) + seed % 2, "gap": parameters["x"] / 10}
""",
    f"study = mbotune.run(mbotune.StudyDefinition(name='<b>', solver={{'function': solve}}, **{KEYS}))\nstudy",
    "mbotune.compare(study, study)",
    "runs = study.runs(details=True)\n"
    "print(type(runs).__name__, study.winner, bool((runs.gap == runs.x / 10).all()))\nruns",
    "print(sorted(study.figures()))",
]


def tune(function, folder, **keys):
    return mbotune.run(StudyDefinition(solver={"function": function}, **KEYS), workers=0, dir=folder, **keys)


def first_run_in(folder):
    return cli("runs", "study", "--show", 1, "--dir", folder).stdout


@pytest.mark.slow
def test_a_notebook_goes_from_a_function_in_a_cell_to_a_data_frame_of_its_runs_on_ray(tmp_path, own_network):
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    nbclient.NotebookClient(notebook, timeout=240, resources={"metadata": {"path": tmp_path}}).execute()
    _, study, comparison, runs, figures = (cell.outputs for cell in notebook.cells)
    assert "<p>Winner: x=3</p>" in study[-1].data["text/html"] and "<table>" in study[-1].data["text/html"]
    assert "<td>&lt;b&gt;</td>" in comparison[-1].data["text/html"]
    assert runs[0].text == "DataFrame {'x': 3} True\n" and "<th>gap</th>" in runs[1].data["text/html"]
    assert "'metrics'" in figures[0].text


MY_MODULE = """
class Scaled:
    def __init__(self, least):
        self.least = least

    def solve(self, parameters, instance, seed):
        return 1 + abs(parameters["x"] - self.least)

def closure(least):
    return lambda parameters, instance, seed: 1 + abs(parameters["x"] - least)
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """A user's module. A function from this file would have all that this file imports as its solver's source."""
    (tmp_path / "my_module.py").write_text(MY_MODULE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("my_module")
    del sys.modules["my_module"]


@pytest.mark.parametrize("kind", ["closure", "method", "partial"])
def test_a_closure_a_bound_method_and_a_partial_are_tuned_with_their_state(mine, tmp_path, kind):
    functions = {
        "closure": mine.closure(4),
        "method": mine.Scaled(4).solve,
        "partial": functools.partial(mine.Scaled.solve, mine.Scaled(4)),
    }
    study = tune(functions[kind], tmp_path)
    assert study.winner == {"x": 4} and "# In Python, where the function is defined" in first_run_in(tmp_path)


def test_a_closure_over_another_value_is_another_solver(mine, tmp_path, caplog):
    tune(mine.closure(4), tmp_path)
    tune(mine.closure(4), tmp_path)
    assert "solver's files" not in caplog.text
    assert tune(mine.closure(5), tmp_path, runs=60).export()["search_saw_another_solver"]


def test_a_functions_version_is_the_same_in_another_session_and_changes_with_what_it_uses():
    def version(source, hash_seed):
        show = "from mbotune.tuning.programs.function_copy import FunctionCopy; print(FunctionCopy(solve).digest)"
        return subprocess.check_output([sys.executable, "-c", f"{source}\n{show}"], env={"PYTHONHASHSEED": hash_seed})

    source = CELLS[0].replace("seed % 2", "(instance in {'a', 'b', 'c', 'd'})")
    assert version(source, "1") == version("\n\n" + source, "2") != version(source.replace("** 2", "** 4"), "1")


def test_a_function_that_cannot_travel_is_named(mine, tmp_path):
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"cannot be sent to workers: cannot pickle '_thread.lock'"):
        tune(lambda *_: lock.locked(), tmp_path)
    with pytest.raises(InputError, match="a Ray job must be able to import its function"):
        mbotune.submit(StudyDefinition(solver={"function": mine.closure(1)}, **KEYS), address="127.0.0.1:1")


def test_an_instance_in_memory_gives_the_study_that_its_file_gives(tmp_path):
    shop = random_shop(1, 8, 3)
    mbotune.write_instance(shop, file := tmp_path / "shop.json")
    keys = {"budget": 100, "trials": 3, "references": {shop.name: 500}, "validation": {"runs": 8, "ablation_runs": 0}}
    in_memory, from_file = (
        mbotune.run(StudyDefinition(instances=[entry], **keys), workers=0, dir=tmp_path / name)
        for name, entry in (("a", shop), ("b", {"file": str(file), "name": shop.name}))
    )
    assert in_memory.export() == from_file.export() and "was in memory" in first_run_in(tmp_path / "a")


def test_studies_comparisons_and_evaluations_give_their_tables_and_figures(finished, mine, tmp_path):
    study = finished[0]
    best = study.export()["configurations"][0]["validation"]
    assert study.tables()["validation-tuning"]["gain"][0] == pytest.approx(best["gain_over_paper"], abs=1e-6)
    assert isinstance(study.figures()["gain"], go.Figure)
    both = mbotune.compare(study, study)
    assert json.loads(json.dumps(both)) == str(both) and list(both.tables()["studies"].study) == ["small"] * 2
    assert both.figures()["gain"].data[0].x == pytest.approx([best["gain_over_paper"]] * 2, abs=1e-6)
    definition = StudyDefinition(solver={"function": mine.closure(4)}, **KEYS)
    evaluation = mbotune.evaluate(definition, ["x=4"], runs=4, workers=0, dir=tmp_path)
    assert list(evaluation.tables()["means"].tuning) == [6, 1] and "gain" in evaluation.figures()
    assert "Each pair&#39;s gain" in evaluation._repr_html_()
