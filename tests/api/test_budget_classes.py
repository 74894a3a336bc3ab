"""A list or a formula for `budget`, and each budget as a class of instances."""

import json
import shlex

import pytest

import mbotune
from mbotune import InputError, StudyDefinition
from mbotune.api.defining.definition import plan_of
from support.command_line import cli
from support.shops import random_shop

SMALL = {
    "trials": 5,
    "race": {"full_runs": 8, "finalists": 2, "final_runs": 16},
    "validation": {"top": 2, "runs": 24, "unseen_runs": 12, "ablation_runs": 0},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("budgets")


@pytest.fixture(scope="module")
def study(folder):
    shops = {"instances": ["SDST10_ta001", "SDST50_ta001"], "unseen": ["SDST10_ta002"]}
    space = {
        "birds": [3, 5],
        "neighbors": [2, 3],
        "tours": 1,
        "shared": 1,
    }  # without the paper's choice, so another wins
    definition = StudyDefinition(name="two", budget=[100, "50*n"], group_by="budget", space=space, **shops, **SMALL)
    return mbotune.run(definition, workers=0, dir=folder)


def records(**keys):
    return plan_of(StudyDefinition(instances=["SDST10_ta001", "SDST10_ta031"], unseen=[], **keys)).header.instances


def test_a_list_makes_an_instance_of_each_shop_with_each_budget():
    listed = records(budget=[500, "10 * n * m"])
    assert [(each.name, each.classes["budget"], each.budget) for each in listed] == [
        ("SDST10_ta001@500", "500", 500),
        ("SDST10_ta001@10*n*m", "10*n*m", 1000),
        ("SDST10_ta031@500", "500", 500),
        ("SDST10_ta031@10*n*m", "10*n*m", 2500),
    ]
    assert len({each.fingerprint for each in listed}) == 4  # so they have seeds of their own
    assert len({each.family for each in listed}) == 2  # and are two units in the statistics


def test_a_single_formula_has_a_class_for_each_number_that_it_gives():
    assert [(each.name, each.classes["budget"]) for each in records(budget="200 * n")] == [
        ("SDST10_ta001", "4000"),
        ("SDST10_ta031", "10000"),
    ]


@pytest.mark.parametrize("same", [[10000], "10000", "1e4"])
def test_one_number_is_no_class_however_it_is_written(same):
    assert StudyDefinition(budget=same).budget == 10000
    assert records(budget=same) == records()


@pytest.mark.parametrize(
    ("budget", "message"),
    [
        ([], "give 1 to 20"),
        ([100, "100"], "lists 100 twice"),
        ([100, 0], "whole number from 1"),
        ([100, [200]], "whole number from 1"),
        (True, "whole number from 1"),
        ("200 * k", "formula of the jobs n"),
        ("200n", "formula of the jobs n"),
        ("n - 30", "gives -10 for 20 jobs on 5 machines"),
        ("n > 3", "gives True"),
        ("n / (m - 5)", "cannot be worked out"),
    ],
)
def test_a_bad_budget_is_refused_with_its_cause(budget, message):
    with pytest.raises(InputError, match=message):
        records(budget=budget)


def test_each_budget_has_its_gain_and_its_group(study):
    export = study.export()
    assert export["budget"] == [100, "50 * n"]
    assert [each["group"] for each in export["groups"]] == ["100", "50*n"]
    assert {each["class"] for each in export["by_class"] if each["kind"] == "budget"} == {"100", "50*n"}


def test_each_budgets_winner_is_measured_at_every_budget(study):
    tables, runs = study.tables(), study.runs(details=True).query("phase == 'validation'")
    means = runs.groupby(["name", "unseen", "budget"])["deviation"].mean()
    table = tables["budgets"]
    assert set(table["name"]) == {"rank 1", "rank 2", "paper", "tuned for 100", "tuned for 50*n"}
    for row in table.to_dict("records"):
        name = "paper" if row["name"] == "paper" else row["configuration"]
        for budget in ("100", "50*n"):
            assert row[budget] == pytest.approx(means[name, row["instances"] == "unseen", budget])
    for row in tables["budget-winners"].to_dict("records"):
        column = table[table["instances"] == row["instances"]].set_index("name")[row["budget"]]
        least, next_least, *_ = sorted(set(column))
        assert column[row["best"].split(" = ")[0]] == least and row["gain"] == pytest.approx(next_least - least)
    assert "The best at each budget" in mbotune.compare(study)


def test_the_figure_has_each_gain_at_each_budget_and_each_budget_has_its_curves(study):
    tables, figures = study.tables(), study.figures()
    means = tables["budgets"].query("instances == 'tuning'").set_index("name")[["100", "50*n"]]
    first = figures["budgets"].data[0]
    assert first.x == ("100", "50*n") and first.y == pytest.approx(list(means.loc["paper"] - means.loc["rank 1"]))
    ends = tables["convergence"].groupby("budget").last()
    assert list(ends["evaluations"]) == [100, 1000] and list(ends["paper"]) == pytest.approx(list(means.loc["paper"]))


def test_a_run_has_the_budget_of_its_instance(study, folder):
    runs = study.runs(details=True)
    for instance, evaluations in (("SDST50_ta001@100", 100), ("SDST50_ta001@50*n", 1000)):
        run = runs[runs["instance"] == instance].iloc[0]
        command = cli("runs", "two", "--dir", folder, "--show", run["id"]).stdout.splitlines()[-1]
        solved = json.loads(cli(*shlex.split(command)[1:], "--json").stdout)
        assert (solved["makespan"], solved["evaluations"]) == (run["cost"], evaluations)


@pytest.mark.parametrize("format", ["json", "toml", "csv"])
def test_solve_takes_the_group_of_the_nearest_budget(study, folder, format):
    export = folder / f"two.{format}"
    cli("export", "two", "--dir", folder, "--format", format, "-o", export)

    def solved(*options):
        solution = json.loads(cli("solve", "SDST10_ta031", "--config", export, *options, "--json").stdout)
        return solution["evaluations"], solution["choice"] and solution["choice"].split()[1]

    assert solved() == (2500, "50*n")
    assert solved("--budget", "4 * n") == (200, "100")
    assert solved("--group", "100") == (100, None)


def test_its_study_file_names_each_shop_once(study, tmp_path):
    (tmp_path / "again.toml").write_text(study.export_text("study"))
    again = plan_of(mbotune.load_definition(tmp_path / "again.toml")).header.instances
    assert [each.name for each in again] == study.export()["instances"] + study.export()["unseen_instances"]


def test_an_evaluation_takes_budgets_and_computes_one_reference_for_a_shop(tmp_path):
    definition = StudyDefinition(instances=[random_shop(1, 12, 3)], budget=[20, 2000])
    evaluation = mbotune.evaluate(definition, [{"birds": 3}], runs=8, workers=0, dir=tmp_path)
    runs = evaluation.runs(details=True)
    assert runs[runs["phase"] == "reference"]["instance"].nunique() == 1
    means = runs.groupby(["phase", "name", "budget"])["deviation"].mean()["validation", "birds=3"]
    assert means[20] > means[2000] == pytest.approx(evaluation.tables()["budgets"]["2000"][1])
