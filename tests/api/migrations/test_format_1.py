"""Studies that release 854e1b5 wrote."""

import json
import shutil
from pathlib import Path

import optuna
import pytest

import mbotune
from support.marks import slow
from support.releases import with_released_keys
from support.studies import optuna_storage, optuna_study

FIXTURES = Path(__file__).parents[2] / "fixtures"


def copied(tmp_path, fixture):
    return shutil.copytree(FIXTURES / fixture, tmp_path / "old")


def still_says(study, folder):
    then = json.loads((folder / "export.json").read_text()) | {"format_version": 5, "study": study.name}
    return {key: with_released_keys(study)[key] for key in then} == then


@pytest.mark.parametrize(
    ("fixture", "name"),
    [("format-1", "study"), slow("format-1-unfinished", "finished")],
)
def test_a_finished_study_opens_whole_without_being_written_to(tmp_path, fixture, name):
    folder = copied(tmp_path, fixture)
    study = mbotune.load_study(name, dir=folder)
    assert still_says(study, folder) and mbotune.read_export(folder / "export.json")[0] == study.winner
    assert set(study.runs().phase) >= {"search", "final", "validation", "ablation"}
    assert "Convergence of the validation runs" in study.report().read_text()
    shown = optuna_study(folder, name).trials
    assert study.trials().mean_deviation[: len(shown)].tolist() == pytest.approx([trial.value for trial in shown])
    assert study.trials().state[: len(shown)].tolist() == [trial.state.name for trial in shown]
    assert (folder / "journal.log").read_bytes() == (FIXTURES / fixture / "journal.log").read_bytes()


@pytest.mark.slow
def test_a_finished_study_is_upgraded_unchanged_and_extends(tmp_path):
    folder = copied(tmp_path, "format-1")
    before = mbotune.load_study("study", dir=folder).runs()
    again = mbotune.run(folder / "study.toml", workers=0, dir=folder)
    assert still_says(again, folder) and mbotune.load_study("study", dir=folder).runs().equals(before)
    assert optuna_study(folder, "study").best_params == again.winner.parameters() | {
        "acceptance": again.winner.acceptance
    }
    renamed = mbotune.rename_study("study", "new", dir=folder)
    assert still_says(renamed, folder)
    longer = mbotune.run(folder / "study.toml", name="new", trials=14, workers=0, dir=folder)
    assert longer.export()["trials"] == 14 and len(longer.runs().merge(before)) == len(before)


@pytest.mark.parametrize("name", ["searching", slow("validating")])
def test_an_unfinished_study_goes_on_from_its_stored_trials(tmp_path, name, caplog):
    folder = copied(tmp_path, "format-1-unfinished")
    stopped = mbotune.load_study(name, dir=folder)
    assert not stopped.finished and len(stopped.trials()) >= 7
    resumed = mbotune.run(folder / "study.toml", name=name, workers=0, dir=folder)
    assert "was stored in format 1" in caplog.text
    assert resumed.finished and resumed.export()["trials"] == 20 and len(resumed.export()["unseen_instances"]) == 16
    assert len(resumed.runs().merge(stopped.runs())) == len(stopped.runs())
    assert resumed.trials().birds[: len(stopped.trials())].equals(stopped.trials().birds)


@pytest.mark.slow
def test_the_dashboard_upgrades_studies_before_it_serves_them(tmp_path):
    folder = copied(tmp_path, "format-1-unfinished")
    before = {study.name: study.runs() for study in mbotune.list_studies(dir=folder)}
    with pytest.raises(SystemExit):
        mbotune.dashboard(dir=folder, port=0, on_ready=exit)
    for name, runs in before.items():  # what the dashboard's Rename copies
        source, target = (
            optuna_study(folder, name),
            optuna.create_study(study_name=f"{name}2", storage=optuna_storage(folder)),
        )
        target.add_trials(source.trials)
        for key, value in source.user_attrs.items():
            target.set_user_attr(key, value)
        assert mbotune.load_study(f"{name}2", dir=folder).runs().equals(runs)
    assert mbotune.run(folder / "study.toml", name="searching2", workers=0, dir=folder).finished


@pytest.mark.parametrize(
    ("keys", "change"), [({"sampler": "gp"}, "sampler was tpe"), ({"race": {"in_flight": 4}}, "race.in_flight was 16")]
)
def test_a_key_that_differs_from_its_old_default_is_refused(tmp_path, keys, change):
    folder = copied(tmp_path, "format-1-unfinished")
    definition = mbotune.load_definition(folder / "study.toml").replace(**keys)
    with pytest.raises(mbotune.InputError, match=change):
        mbotune.run(definition, name="searching", workers=0, dir=folder)
