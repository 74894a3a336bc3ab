"""Studies of release 69fb73e that grew, were continued or cut short, or whose verdict today's rules would change."""

import json

import pytest

import mbotune
from support import releases
from support.marks import slow
from support.releases import lost_figures, with_released_keys

SEEDLESS = ["sh", "solver.sh", "{x}", "{y}", "{instance}", "0"]
# What each study's last command had besides the file.
LAST_KEYS = {
    "changed": {"runs": 40},  # after its solver had changed
    "grown": {"runs": 40, "validation": {"runs": 24}},  # in two steps, so this is its third verdict
    "continued": {"continue_from": ["grown"]},
    "cut": {"runs": 200},  # with --finish 30
    "gradual": {"race": {"gradual": True}},
    "seedless": {"solver": {"command": SEEDLESS}},
    "deterministic": {"solver": {"command": SEEDLESS, "deterministic": True}},
}


@pytest.fixture
def folder(tmp_path):
    return releases.copied(4, tmp_path, "turns")


def exported_then(folder, name):
    return json.loads((folder / name / "export.json").read_text()) | {"format_version": mbotune.FORMAT_VERSION}


def run(folder, name, finish=None, **keys):
    definition = mbotune.load_definition(folder / "study.toml").replace(name=name, **LAST_KEYS[name] | keys)
    return mbotune.run(definition, finish=finish, workers=0, dir=folder)


@pytest.mark.parametrize("name", [*LAST_KEYS, "evaluation"])
def test_it_gives_the_export_and_the_verdict_that_its_release_gave(folder, name):
    study = mbotune.load_study(name, dir=folder)
    assert study.finished and with_released_keys(study) == exported_then(folder, name)
    assert lost_figures((folder / name / "verdict.txt").read_text(), mbotune.compare(study)) == []


@pytest.mark.parametrize("name", LAST_KEYS)
def test_its_last_command_stores_the_verdict_and_starts_no_run(folder, name, caplog):
    then, runs = exported_then(folder, name), mbotune.load_study(name, dir=folder).runs(details=True)
    run(folder, name, finish=30 if name == "cut" else None)
    upgraded = mbotune.load_study(name, dir=folder)
    assert with_released_keys(upgraded) == then and upgraded.runs(details=True).equals(runs)
    assert "format 4" not in caplog.text


@pytest.mark.parametrize(
    "name",
    [
        "changed",
        "grown",
        slow("continued"),
        slow("cut"),
    ],
)
def test_it_grows_from_its_trials(folder, name):
    before = mbotune.load_study(name, dir=folder)
    grown = run(folder, name, runs=LAST_KEYS[name].get("runs", 30) + 20)
    assert len(grown.trials()) > len(before.trials())
    assert grown.trials()[["x", "y"]][: len(before.trials())].equals(before.trials()[["x", "y"]])
    assert len(grown.runs().merge(before.runs())) == len(before.runs())
    assert grown.export().get("search_saw_another_solver", False) == (name == "changed")
    if name == "grown":
        assert grown.export()["counts"]["validation"]["runs"] == 24 and grown.export()["verdict_number"] > 2


def test_a_grown_study_is_judged_by_todays_rules_after_one_notice(folder, caplog):
    assert "Its repeats are then no evidence" in mbotune.compare(mbotune.load_study("seedless", dir=folder))
    run(folder, "seedless", validation={"runs": 18})
    grown = run(folder, "seedless", validation={"runs": 24})
    [notice] = [message for message in caplog.messages if "was stored in format 4" in message]
    assert "a solver that ignores its seed is judged as deterministic" in notice
    assert "It is judged as one" in mbotune.compare(grown) and grown.export()["verdict_number"] == 3
