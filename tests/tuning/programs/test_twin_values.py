"""1, 1.0, true and "1" are four values, from the study file to the export."""

import csv
import io
import json
import tomllib

import optuna
import pytest

import mbotune
from mbotune.base.errors import InputError
from mbotune.tuning.definition.space import Space
from support.programs import bare_study, copy_case, replace, report_page, shell, started, tune, tune_in_memory
from support.studies import stored_history

VALUES = [1, True, "1", 0, False, "sqrt", 1.0]
LABELS = ["1", "true", '"1"', "0", "false", "sqrt", "1.0"]


def definition(folder, **keys):
    costs = {repr(value): 10 - place for place, value in enumerate(VALUES)}
    (folder / "kinds.py").write_text(f"def cost(parameters, *_): return {costs}[repr(parameters['x'])]")
    solver = {"function": "kinds:cost", "deterministic": True}
    return bare_study(folder, solver, **({"name": "twins", "space": {"x": VALUES}, "runs": 40} | keys))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("twins")


@pytest.fixture(scope="module")
def study(folder):
    return mbotune.run(definition(folder), workers=0, storage=f"sqlite:///{folder}/db", dir=folder)


def test_the_real_number_wins_the_sample_and_a_change_of_kind_is_no_resume(tmp_path):
    file = copy_case("inputs/one-and-one", tmp_path)
    assert repr(tune(file).winner["features"]) == "1.0"
    assert "features=1.0" in report_page(stored_history(file.parent / "results", "study"))
    replace(file, "1, 1.0", "1.0, 1")
    with pytest.raises(InputError, match=r"space\.features was"):
        tune(file)


def test_each_value_has_its_own_runs_in_tables_and_in_optuna(study, folder):
    runs = study.runs(details=True)
    assert dict(zip(runs["x"], runs["cost"], strict=True)) == dict(zip(LABELS, range(10, 3, -1), strict=True))
    assert sorted(study.trials()["x"]) == sorted(LABELS)
    view = optuna.load_study(study_name="twins", storage=f"sqlite:///{folder}/db")
    assert sorted(trial.params["x"] for trial in view.trials) == sorted(LABELS)
    assert view.best_params == {"x": "1.0"}


def test_exports_keep_the_kind(study, tmp_path):
    for document in json.loads(study.export_text("json")), tomllib.loads(study.export_text("toml")):
        assert repr(document["configurations"][0]["parameters"]["x"]) == "1.0"
        assert repr(document["space"]["x"]["values"]) == repr(VALUES)
    assert next(csv.DictReader(io.StringIO(study.export_text("csv"))))["x"] == "1.0"
    (tmp_path / "options").write_text("share {x}")
    assert study.export_text(template=tmp_path / "options") == "share 1.0"


def test_an_evaluation_reads_values_as_tables_show_them(tmp_path):
    named = [f"x={label}" for label in LABELS[1:]]
    runs = mbotune.evaluate(definition(tmp_path), named, workers=0, dir=tmp_path).runs(details=True)
    assert dict(zip(runs["x"], runs["cost"], strict=True)) == dict(zip(LABELS, range(10, 3, -1), strict=True))


OWN_GRID = f"import optuna\ndef grid(seed): return optuna.samplers.GridSampler({{'x': {VALUES}}}, seed=seed)"


@pytest.mark.parametrize(
    "keys", [{"sampler": "grid"}, {"sampler": "tpe"}, {"sampler": "twin_grid:grid"}, {"strategy": "one-at-a-time"}]
)
def test_every_search_tries_each(tmp_path, keys):
    (tmp_path / "twin_grid.py").write_text(OWN_GRID)
    history = tune_in_memory(definition(tmp_path, **keys)).history
    assert sorted(repr(trial.configuration["x"]) for trial in history.trials()) == sorted(map(repr, VALUES))


def test_a_command_gets_the_point_that_tells_them_apart(tmp_path):
    solver = shell('echo "$0 $1" >> got; echo 1', "{x}", "{y}")
    with started(bare_study(tmp_path, solver, space={"x": [1, 1.0, True], "y": [1.0, 2.0]})) as run:
        for value in (1, 1.0, True):
            run({"x": value, "y": 1.0})
    assert (tmp_path / "got").read_text().splitlines() == ["1 1", "1.0 1", "true 1"]


def test_conditions_tell_them_apart():
    table = {"x": {"values": [1, 1.0, True]}, "y": {"values": [2.0], "when": "x == 1.0"}}
    assert repr(list(Space(table, ["x in [true]"]))) == repr([{"x": 1}, {"x": 1.0, "y": 2.0}])
    assert len(list(Space({"y": {"values": [1.0, 2.0]}}, ["y == 1"]))) == 1
