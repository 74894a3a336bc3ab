import csv
import io
import json
import tomllib

import numpy as np
import pytest

import mbotune
from mbotune import Configuration, InputError
from mbotune.solver.tunable.adapter import active_values
from mbotune.solver.tunable.space import parameter_table
from mbotune.studies.pages.latex import as_latex
from mbotune.studies.pages.table import Table
from mbotune.tuning.definition.space import Assignment, Space
from mbotune.tuning.validation.ablation import ablation_steps
from support.studies import run_small


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    space = mbotune.load_definition("extended").space
    return run_small(tmp_path_factory.mktemp("extended"), space=space, trials=12, group_by="size")


@pytest.mark.parametrize("format", ["json", "toml", "csv"])
def test_an_export_loads_again_and_gives_the_validated_result(extended, tmp_path, format):
    export, path = extended.export(), tmp_path / "best"
    path.write_text(extended.export_text(format))
    for entry in export["configurations"] + export["groups"]:
        configuration, budget = mbotune.read_export(path, rank=entry.get("rank", 1), group=entry.get("group"))
        repeat = {
            "budget": budget,
            "runs": entry["validation"]["runs_per_instance"],
            "seed": export["validation_seed"],
        }
        solutions = [
            mbotune.solve(name, configuration, **repeat) for name in entry.get("instances", export["instances"])
        ]
        mean = np.mean([100 * (np.mean(each.makespans) / each.best_known - 1) for each in solutions])
        assert mean == pytest.approx(entry["validation"]["mean_deviation"], abs=1e-6)


def test_the_three_formats_agree_and_carry_the_provenance(finished):
    study, _ = finished
    document = json.loads(  # TOML has no null
        study.export_text("json", top=2), object_pairs_hook=lambda pairs: {k: v for k, v in pairs if v is not None}
    )
    assert tomllib.loads(study.export_text("toml", top=2)) == document
    assert (document["seed"], document["budget"], document["format_version"]) == (1, 1000, 5)
    assert {"mbotune", "optuna", "ray", "numba"} <= document["versions"].keys()
    rows = list(csv.DictReader(io.StringIO(study.export_text("csv", top=2))))
    assert [row["rank"] for row in rows] == ["1", "2"] and rows[0]["instances"].split() == document["instances"]
    best = document["configurations"][0]["validation"]
    assert [float(rows[0][key]) for key in ("gain_low", "gain_high")] == best["gain_interval"]
    paper = document["baselines"][0]["validation"]
    assert best["gain_over_paper"] == pytest.approx(paper["mean_deviation"] - best["mean_deviation"], abs=1e-5)
    assert best["wins"] + best["ties"] + best["losses"] == 3


@pytest.mark.parametrize(
    "text", ["", "{}", "[1]", '{"configurations": [{"rank": 1}]}', "birds\n", "rank,birds\n1,4\n", "a = 1"]
)
def test_what_is_no_export_is_refused(tmp_path, text):
    (tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match="file"):
        mbotune.read_export(tmp_path / "file")


def test_several_studies_side_by_side(finished, tmp_path):
    others = [
        run_small(tmp_path, name="reseeded", seed=2, trials=3),
        run_small(tmp_path, name="shorter", budget=99, trials=3),
    ]
    _, _, first, reseeded, shorter = mbotune.compare(finished[0], *others).splitlines()
    assert str(finished[0].winner) in first and " to " in reseeded and "other instances or budget" in shorter


def test_ablation_walks_from_the_paper_to_the_winner_through_valid_steps():
    def steps_to(winner, forbidden=()):
        space = Space(parameter_table(mbotune.load_definition("extended").space), forbidden)
        steps = ablation_steps(space, *(Assignment(active_values(each)) for each in (Configuration(), winner)))
        return {name: [each and Configuration(**each) for each in between] for name, *between in steps}

    winner = Configuration(5, 2, 1, 1, acceptance="threshold", threshold=0.7)
    steps = steps_to(winner)
    assert list(steps) == ["birds", "neighbors", "shared", "acceptance"]
    assert steps["neighbors"][0] == Configuration(11, 2, 1, 1)
    assert steps["acceptance"] == [
        Configuration(acceptance="threshold", threshold=0.7),
        winner,
        Configuration(5, 2, 1, 1),
    ]
    assert steps_to(winner, ["birds == 11 and neighbors == 2"])["neighbors"][:2] == [None, Configuration(5, 2, 1, 1)]


def test_names_stay_text_in_every_form_of_a_table():
    table = Table("a_b", ["name", "gain"], [["=1|<b>\\input{x}%\n", -0.5]])
    assert table.as_csv().splitlines()[1].startswith("\"'=1|") and table.as_csv().endswith(",-0.5\n")
    assert r"| =1\|\<b\>\\input\{x\}%  | -0.50 |" in table.as_markdown()
    assert r"=1\textbar{}\textless{}b\textgreater{}\textbackslash{}input\{x\}\%  & -0.50 " in as_latex(table, "a")


def test_an_ablation_step_names_the_parameters_that_come_with_it_but_no_unused_ones(tmp_path):
    space = {"acceptance": {"values": ["threshold"]}, "threshold": {"values": [0.2, 0.3]}}
    study = run_small(tmp_path, space=space, trials=6)
    changes = study.tables()["ablation"].iloc[:, 0].tolist()
    assert f"acceptance=threshold, threshold={study.winner.threshold}" in changes
