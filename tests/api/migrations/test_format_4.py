"""Studies that release 69fb73e wrote, and the notes of all earlier releases."""

import shutil
from functools import partial

import pytest

import mbotune
from support import releases
from support.marks import slow
from support.notes import note_on, write_note
from support.releases import FIXTURES, has_its_verdict, with_released_keys
from support.studies import optuna_storage, optuna_study

copied, exported_then = partial(releases.copied, 4), partial(releases.exported_then, 4)


def content_of(folder):
    return {file: file.read_bytes() for file in folder.rglob("*.log")}


@pytest.mark.parametrize("solver", ["mbo", "own"])
def test_a_finished_study_keeps_its_verdict_export_and_runs_and_is_not_written_to(tmp_path, solver):
    before = content_of(folder := copied(tmp_path, solver))
    study = mbotune.load_study("finished", dir=folder)
    assert study.finished and with_released_keys(study) == exported_then(solver)
    assert has_its_verdict(study, folder)
    assert study.runs().to_csv(index=False) == concealed(folder / "runs.csv")
    assert len(mbotune.list_studies(dir=folder)) == 3 and content_of(folder) == before
    assert mbotune.run(folder / "study.toml", name="finished", workers=0, dir=folder).export() == study.export()
    assert optuna_study(folder, "finished").user_attrs["mbotune format"] == 5
    assert optuna_study(folder, "searching").user_attrs["mbotune format"] == 4
    renamed = mbotune.rename_study("finished", "new", dir=folder)
    assert with_released_keys(renamed) == exported_then(solver, "new") and renamed.runs().equals(study.runs())
    assert note_on(optuna_storage(folder), "new") == "Typed at the top\n\nMy note on finished"


def concealed(file):
    return file.read_text().replace("made-up-1", "<LICENCE_TOKEN>")


@pytest.mark.parametrize("solver", ["mbo", "own"])
@pytest.mark.parametrize("name", [slow("searching"), "validating"])
def test_an_unfinished_study_ends_as_it_would_have_with_its_note(tmp_path, solver, name):
    folder = copied(tmp_path, solver)
    stopped = mbotune.load_study(name, dir=folder).runs(details=True)
    then = exported_then(solver, name)
    study = mbotune.run(releases.as_validated_then(folder, then), name=name, workers=0, dir=folder)
    assert with_released_keys(study) == then
    assert len(stopped) and study.runs(details=True).seed[: len(stopped)].equals(stopped.seed)
    assert note_on(optuna_storage(folder), name) == f"My note on {name}"


@pytest.mark.slow
def test_the_notes_on_a_trial_a_baseline_and_a_group_outlast_a_growth_and_a_rename(tmp_path):
    folder = copied(tmp_path, "mbo")
    mbotune.run(folder / "study.toml", name="finished", trials=14, workers=0, dir=folder)
    mbotune.rename_study("finished", "new", dir=folder)
    places = {"trial": ("new", 2), "baseline": ("new", "baseline iterated-greedy"), "group": ("new [20x5]", None)}
    for kind, (study, trial) in places.items():
        assert note_on(optuna_storage(folder), study, trial) == f"My note on a {kind}"


@pytest.mark.slow
@pytest.mark.parametrize("old", ["format-1-unfinished", "format-2-mbo", "format-2-own", "format-3-mbo", "format-3-own"])
def test_the_dashboard_upgrades_every_study_and_leaves_only_the_users_text_in_its_notes(tmp_path, old):
    folder = shutil.copytree(FIXTURES / old, tmp_path / "old")
    storage = optuna_storage(folder)
    write_note(storage, "finished", f"Above\n\n{note_on(storage, 'finished')}\n\nBelow")
    write_note(storage, "finished", "On a trial", 1)
    write_note(storage, "searching", "## Verdict\n\nWinner: I hope so")
    before = {study.name: study.runs() for study in mbotune.list_studies(dir=folder)}
    with pytest.raises(SystemExit):
        mbotune.dashboard(dir=folder, port=0, on_ready=exit)
    assert all(mbotune.load_study(name, dir=folder).runs().equals(runs) for name, runs in before.items())
    assert {optuna_study(folder, name).user_attrs["mbotune format"] for name in before} == {5}
    assert (note_on(storage, "finished"), note_on(storage, "finished", 1)) == ("Above\n\nBelow", "On a trial")
    assert note_on(storage, "searching") == "## Verdict\n\nWinner: I hope so"
