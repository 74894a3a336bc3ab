"""What an export says against its winner, and the winner in the form that a solver takes."""

import json
import tomllib

import pytest

import mbotune
from mbotune import InputError
from support.command_line import cli, refusal
from support.commands import Commands, bowl
from support.simulated import X

SPACE = {
    "method": {"values": ["plain", "greedy"], "default": "greedy"},
    "q": {"min": 0, "max": 9, "default": 5, "when": "method == 'greedy'"},
    "presolve": {"values": [False, True], "default": False},
}


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    def cost(values, instance, rng):
        return rng.gauss(100 - 20 * (values["method"] == "plain") - 20 * values["presolve"], 1)

    folder = tmp_path_factory.mktemp("tuned")
    return Commands(folder, cost, space=SPACE, runs=150).run(), folder


def test_a_clear_winner_is_better_everywhere(tuned):
    study, folder = tuned
    assert study.export()["outcome"] == study.summary()["outcome"] == "better"
    assert "better" in cli("list", "--dir", folder).stdout.splitlines()[-1]


def test_a_winner_that_the_validation_shows_to_be_worse_is_not_first(tmp_path):
    def cost(values, instance, rng):
        is_validating = len(commands.calls) > 100
        return rng.gauss(100 + (20 if is_validating else -20) * (values["x"] > 0.5), 1)

    commands = Commands(tmp_path, cost, space=X, runs=100)
    study = commands.run()
    first, second = study.export()["configurations"][:2]
    assert first["parameters"] == study.winner == {"x": 0.2} and second["parameters"]["x"] > 0.5
    assert study.summary()["outcome"] == "no gain over the defaults" and "was worse on fresh" in mbotune.compare(study)
    assert json.loads(study.export_text("parameters")) == {"x": 0.2} and study.report().exists()


def test_a_loss_on_unseen_instances_is_in_the_outcome_and_in_a_notice(tmp_path, caplog):
    def cost(values, instance, rng):
        return rng.gauss(100 + (20 if instance > 6 else -20) * (values["x"] > 0.5), 1)

    study = Commands(tmp_path, cost, space=X, runs=100).run()
    outcome = "worse than the defaults on the unseen instances"
    assert study.export()["outcome"] == study.summary()["outcome"] == outcome
    assert outcome in study.export_text("csv") and outcome in " ".join(cli("list", "--dir", tmp_path).stdout.split())
    study.export_text("parameters")
    assert outcome in caplog.text


def test_a_constraint_that_breaks_on_unseen_instances_is_in_the_outcome(tmp_path):
    def cost(values, instance, rng):
        return {"cost": bowl(values, instance, rng), "memory": 90 if instance > 6 else 10}

    study = Commands(tmp_path, cost, runs=200, objective={"constraints": ["max(memory) <= 50"]}).run()
    assert "breaks max(memory) <= 50 on the unseen instances" in study.summary()["outcome"]


def test_parameters_are_the_active_values_alone(tuned):
    printed = cli("export", "study", "--format", "parameters", "--dir", tuned[1]).stdout
    assert json.loads(printed) == {"method": "plain", "presolve": True}


def test_a_template_is_filled_and_loses_the_lines_of_inactive_parameters(tuned, tmp_path):
    template, output = tmp_path / "options.in", tmp_path / "options.toml"
    template.write_text('\ufeffmethod = "{method}"\nq = {q}\npresolve = {presolve}\nlimits = {{ time = 5 }}\n')
    cli("export", "study", "--template", template, "-o", output, "--dir", tuned[1])
    assert tomllib.loads(output.read_text()) == {"method": "plain", "presolve": True, "limits": {"time": 5}}
    assert "is the template" in refusal("export", "study", "--template", template, "-o", template, "--dir", tuned[1])


@pytest.mark.parametrize(
    ("text", "message"),
    [("m = {metod}", "Did you mean 'method'"), ("m = 1", "no placeholder"), ("{method} {q}", "line 1 names {q}")],
)
def test_a_faulty_template_is_refused(tuned, tmp_path, text, message):
    (tmp_path / "options.in").write_text(text)
    with pytest.raises(InputError) as error:
        tuned[0].export_text(template=tmp_path / "options.in")
    assert message in str(error.value)


def test_the_crashes_of_a_version_that_was_mended_do_not_speak_against_the_winner(tmp_path):
    def mended(values, instance, rng):
        return rng.uniform(4, 5) if values["x"] > 0.5 else rng.uniform(99, 100)

    def crashing(values, instance, rng):
        return None if values["x"] > 0.5 and rng.random() < 0.04 else 2 * mended(values, instance, rng)

    commands = Commands(tmp_path, crashing, space=X, runs=400)
    assert "failed in" in commands.run().summary()["outcome"]
    commands.cost = mended
    assert "failed in" not in commands.run(runs=410).summary()["outcome"]
