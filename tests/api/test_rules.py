"""Whole studies whose parameters follow the instance, and what can be done with their winners."""

import json
import math
import shutil

import optuna
import pytest

import mbotune
from mbotune import InputError, Rule
from support.command_line import cli, refusal
from support.commands import Commands
from support.simulated import simulate
from support.studies import optuna_storage

ANTS = {"min": 2, "max": 400, "log": True, "default": 10}
SPACE = {"ants": ANTS | {"scales_with": ["cities"]}}
FEATURES = {str(number): {"cities": 50 * 2 ** (number % 6)} for number in range(1, 19)}  # from 50 to 1,600


def needs_a_tenth(values, instance, rng):
    assert values.keys() == {"ants"}
    return 1 + math.log(values["ants"] / FEATURES[str(instance)]["cities"] * 10) ** 2 + rng.uniform(0, 0.2)


def commands_in(folder):
    return Commands(folder, needs_a_tenth, space=SPACE, features=FEATURES, runs=160, objective={"aggregate": "mean"})


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rules")
    return commands_in(folder).run(), folder


@pytest.fixture
def commands(tuned, tmp_path):
    """For a copy of the tuned study's folder."""
    return commands_in(shutil.copytree(tuned[1], tmp_path / "results"))


def test_the_search_finds_the_rule_and_the_verdict_its_gain_over_the_best_constant(tuned):
    study, _ = tuned
    assert isinstance(study.winner, Rule) and 0.7 <= study.winner["ants_with_cities"] <= 1.3
    assert 55 < study.winner_for(cities=800)["ants"] < 115
    constant = study.export()["baselines"][-1]
    assert constant["name"] == "the best constant" and 15 < constant["parameters"]["ants"] < 55
    assert constant["unseen"]["gain_of_winner"] > 20
    told = mbotune.compare(study)
    assert (
        told.startswith("Winner: a rule") and "\n  ants = " in told and "Over the best constant on the unseen" in told
    )


def test_a_feature_that_does_not_matter_leaves_a_constant():
    def cost(values, instance, rng):
        return 1 + math.log(values["ants"] / 40) ** 2 + rng.uniform(0, 0.2)

    study = simulate(cost, 12, 6, space=SPACE, features=FEATURES, runs=160)
    assert all(28 < study.winner_for(cities=cities)["ants"] < 56 for cities in (50, 1600))


def test_the_values_for_one_instance_come_in_every_form(tuned, tmp_path):
    study, folder = tuned
    values, export = study.winner_for(cities=800), ["export", "study", "--dir", folder]
    assert json.loads(cli(*export, "--for", "cities=800").stdout) == values
    assert json.loads(cli(*export, "--for", "cities=800", "--format", "parameters").stdout) == values
    (tmp_path / "options").write_text("ants {ants}\n")
    assert cli(*export, "--for", "cities=800", "--template", tmp_path / "options").stdout == f"ants {values['ants']}\n"
    formula = study.export()["configurations"][0]["rule"]["ants"]
    assert eval(formula, {"ceil": math.ceil, "cities": 800}) == values["ants"]

    assert "far outside" not in cli(*export, "--for", "cities=800").stderr
    assert "cities is 90,000, against 50 to 1,600" in cli(*export, "--for", "cities=90000").stderr
    assert "--for cities=280" in refusal(*export, "--format", "parameters")
    assert "Did you mean 'cities'" in refusal(*export, "--for", "citys=800")
    assert "above zero" in refusal(*export, "--for", "cities=0")


def test_the_report_and_the_dashboard_show_the_rule(tuned):
    study, folder = tuned
    curve = study.figures()["rule"].data[0]
    assert (curve.x[0], curve.y[-1]) == (50, study.winner_for(cities=1600)["ants"])
    viewed = optuna.load_study(study_name="study", storage=optuna_storage(folder))
    assert viewed.best_params == study.winner
    last_run = len(study.runs())
    assert "values         ants=" in "".join(
        cli("runs", "study", "--dir", folder, "--show", last_run - back).stdout for back in range(6)
    )


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_export(tuned, tmp_path):
    commands = commands_in(tmp_path)
    commands.run(killed_after=90)
    assert commands.run().export() == tuned[0].export()


@pytest.mark.slow
def test_a_study_grows_unless_a_feature_has_changed(commands):
    with pytest.raises(InputError, match="the feature cities of instance 7 changed"):
        commands.run(features=FEATURES | {"7": {"cities": 5}})
    assert 0.7 <= commands.run(runs=200).winner["ants_with_cities"] <= 1.3


@pytest.mark.slow
def test_a_new_study_takes_only_the_runs_that_had_the_same_values(commands, caplog):
    commands.run(name="again", continue_from="study", runs=30)
    assert "are not" not in caplog.text
    moved = commands.run(
        name="moved", continue_from="study", runs=30, space={"ants": ANTS | {"scales_with": {"cities": 70}}}
    )
    assert "their rules give other values now" in caplog.text
    assert 55 < moved.winner_for(cities=800)["ants"] < 115  # the earlier leaders were moved to the new centre
    commands.run(name="constant", continue_from="study", runs=30, space={"ants": ANTS})
    assert "ants_with_cities is gone, and was not zero" in caplog.text


def test_an_evaluation_applies_a_rule_with_its_own_centre(tuned, commands, tmp_path):
    got, (study, _) = set(), tuned
    (tmp_path / "best.csv").write_text(study.export_text("csv"))
    commands.cost = lambda values, instance, rng: got.add((instance, values["ants"])) or rng.random()
    for name, space in (("scaled", SPACE), ("plain", {"ants": ANTS})):
        got.clear()
        others = {"instances": [{"name": "16"}, {"name": "17"}], "unseen": [], "space": space}
        commands.evaluate(["study", tmp_path / "best.csv"], runs=4, name=name, **others)
        wanted = {(at, study.winner_for(**FEATURES[str(at)])["ants"]) for at in (16, 17)}
        assert got == wanted | {(16, 10), (17, 10)}


@pytest.mark.slow
def test_mbo_follows_its_budget_and_solve_applies_the_export(tmp_path):
    rule = {"birds": 9, "birds_with_budget": 1.0, "neighbors": 6, "shared": 5, "neighbors_with_jobs": -1.0}
    definition = mbotune.StudyDefinition(
        instances=["SDST50_ta001", "SDST50_ta031"],
        unseen=[],
        budget=[100, 1600],
        space={
            "birds": {"min": 3, "max": 41, "scales_with": ["budget"]},
            "neighbors": {"min": 2, "max": 20, "scales_with": {"jobs": 20}},
            "shared": {"min": 1, "max": 19},
        },
        trials=12,
        start_from=rule,
        baselines=[rule | {"name": "mine"}, "iterated-greedy", "auto"],
        race={"first_runs": 4, "final_runs": 0},
        validation={"top": 1, "runs": 8, "ablation_runs": 8},
    )
    study = mbotune.run(definition, workers=0, dir=tmp_path)
    export = study.export()
    mine = next(each for each in export["baselines"] if each["name"] == "mine")
    (tmp_path / "mine.json").write_text(json.dumps(export | {"configurations": [mine | {"rank": 1}]}))

    solve = ["solve", "SDST50_ta031", "--config", tmp_path / "mine.json", "--json"]
    runs = study.runs(details=True).query("phase == 'validation' and birds_with_budget == 1 and birds == 9")
    run = runs[runs["instance"] == "SDST50_ta031@1600"].iloc[0]
    solved = json.loads(cli(*solve, "--budget", 1600, "--run-seed", run["seed"]).stdout)
    assert solved["parameters"] == {"birds": 35, "neighbors": 2, "tours": 1, "shared": 1}
    assert solved["makespan"] == run["cost"] and (run["value:birds"], run["budget"]) == (35, 1600)
    assert json.loads(cli(*solve, "--budget", 100, "--tours", 3).stdout)["parameters"]["birds"] == 3
    assert "budget is 9,000, against 100 to 1,600" in cli(*solve, "--budget", 9000).stderr
    read, budget = mbotune.read_export(tmp_path / "mine.json")
    assert mbotune.solve("SDST50_ta031", read, budget=budget).configuration.birds == 35
