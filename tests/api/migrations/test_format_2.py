"""Studies that release a79e33b wrote."""

from functools import partial

import pytest

import mbotune
from support import releases
from support.marks import slow
from support.releases import FIXTURES, with_released_keys
from support.studies import optuna_study

copied, exported_then = partial(releases.copied, 2), partial(releases.exported_then, 2)


@pytest.mark.parametrize("solver", ["mbo", "own"])
def test_a_finished_study_keeps_its_verdict_and_export_and_is_not_written_to(tmp_path, solver):
    folder = copied(tmp_path, solver)
    study = mbotune.load_study("finished", dir=folder)
    assert study.finished and with_released_keys(study) == exported_then(solver)
    assert releases.has_its_verdict(study, folder)
    assert "Ablation from" in study.report().read_text()
    assert (folder / "journal.log").read_bytes() == (FIXTURES / f"format-2-{solver}/journal.log").read_bytes()
    assert mbotune.run(folder / "study.toml", name="finished", workers=0, dir=folder).export() == study.export()
    renamed = mbotune.rename_study("finished", "new", dir=folder)
    assert with_released_keys(renamed) == exported_then(solver, "new") and renamed.runs().equals(study.runs())


@pytest.mark.parametrize("solver", ["mbo", "own"])
@pytest.mark.parametrize("name", [slow("searching"), "validating"])
def test_an_unfinished_study_goes_on_from_its_trials_under_todays_rules(tmp_path, solver, name, caplog):
    folder = copied(tmp_path, solver)
    stopped = mbotune.load_study(name, dir=folder)
    assert not stopped.finished and len(stopped.runs())
    export = mbotune.run(folder / "study.toml", name=name, workers=0, dir=folder).export()
    reopened = mbotune.load_study(name, dir=folder)
    assert reopened.export() == export and export.keys() >= exported_then(solver).keys()
    assert caplog.text.count("was stored in format 2") == 1
    if solver == "own":
        assert 'aggregate = "relative"' in caplog.text and export["objective"]["aggregate"] == "relative"
    parameters = list(export["configurations"][0]["parameters"].keys() & set(stopped.trials()))
    assert parameters and reopened.trials()[parameters][: len(stopped.trials())].equals(stopped.trials()[parameters])
    assert len(reopened.runs().merge(stopped.runs())) == len(stopped.runs())
    assert optuna_study(folder, name).user_attrs["mbotune format"] == 5


@pytest.mark.slow
def test_a_study_that_counted_slow_runs_late_goes_on_from_its_trials(tmp_path):
    folder = copied(tmp_path, "uneven")
    stopped = mbotune.load_study("searching", dir=folder)
    resumed = mbotune.run(folder / "study.toml", name="searching", workers=0, dir=folder)
    assert resumed.export()["trials"] == 30 and resumed.trials().birds[:22].equals(stopped.trials().birds)
    assert len(resumed.runs().merge(stopped.runs())) == len(stopped.runs())


@pytest.mark.parametrize(("solver", "larger"), [("mbo", {"trials": 20}), ("own", {"runs": 100})])
def test_a_finished_study_extends(tmp_path, solver, larger):
    folder = copied(tmp_path, solver)
    before = mbotune.load_study("finished", dir=folder).runs()
    mbotune.run(folder / "study.toml", name="finished", workers=0, dir=folder, **larger)
    longer = mbotune.load_study("finished", dir=folder)
    assert longer.export()["trials"] > exported_then(solver)["trials"]
    assert "A gain is the cost saved" not in mbotune.compare(longer)
    assert len(longer.runs().merge(before)) == len(before)


def test_an_old_study_cannot_take_a_new_objective(tmp_path):
    folder = copied(tmp_path, "own")
    definition = mbotune.load_definition(folder / "study.toml").replace(objective={"aggregate": "mean"})
    with pytest.raises(mbotune.InputError, match=r"objective\.aggregate was relative and is now mean"):
        mbotune.run(definition, name="searching", workers=0, dir=folder)
