"""Studies that release 820d137 wrote."""

import shutil
import subprocess
from functools import partial

import pytest

import mbotune
from mbotune.api.reading.run_details import describe_run
from mbotune.api.storing import repository
from support import releases
from support.kills import copy_into_database
from support.marks import slow
from support.releases import FIXTURES, with_released_keys
from support.studies import optuna_study

copied, exported_then = partial(releases.copied, 3), partial(releases.exported_then, 3)


@pytest.mark.parametrize("solver", ["mbo", "own"])
def test_a_finished_study_keeps_its_verdict_export_and_runs_and_is_not_written_to(tmp_path, solver):
    folder = copied(tmp_path, solver)
    study = mbotune.load_study("finished", dir=folder)
    assert study.finished and with_released_keys(study) == exported_then(solver)
    assert releases.has_its_verdict(study, folder)
    assert study.runs().to_csv(index=False) == (folder / "runs.csv").read_text()
    assert (folder / "journal.log").read_bytes() == (FIXTURES / f"format-3-{solver}/journal.log").read_bytes()
    assert not (folder / "study.logs").exists()
    assert mbotune.run(folder / "study.toml", name="finished", workers=0, dir=folder).export() == study.export()
    assert optuna_study(folder, "finished").user_attrs["mbotune format"] == 5
    renamed = mbotune.rename_study("finished", "new", dir=folder)
    assert with_released_keys(renamed) == exported_then(solver, "new")
    assert renamed.runs(details=True).equals(study.runs(details=True))


@pytest.mark.parametrize(("solver", "database"), [("mbo", False), ("own", False), slow("own", True)])
@pytest.mark.parametrize("name", ["searching", slow("validating")])
def test_an_unfinished_study_ends_as_it_would_have(tmp_path, solver, database, name):
    folder = copied(tmp_path, solver)
    place = {"dir": folder, "storage": f"sqlite:///{folder}/s.db" if database else None}
    if database:
        copy_into_database(folder, name, place["storage"])
    stopped = mbotune.load_study(name, **place).runs(details=True)
    then = exported_then(solver, name)
    now = with_released_keys(mbotune.run(releases.as_validated_then(folder, then), name=name, workers=0, **place))
    if solver == "own":  # it had no verdict to keep, so its gains rest on today's scales
        now, then = without_gains(now), without_gains(then)
    assert now == then
    runs = mbotune.load_study(name, **place).runs(details=True)
    same = ["id", "phase", "instance", "seed"]
    assert len(stopped) and runs[same][: len(stopped)].equals(stopped[same]) and runs.node[len(stopped) :].notna().all()


@pytest.mark.parametrize("old", ["format-2-own", "format-3-own"])
def test_the_runs_of_an_old_study_have_their_seeds_and_can_be_repeated(tmp_path, old):
    folder = shutil.copytree(FIXTURES / old, tmp_path / "old")
    study = mbotune.load_study("finished", dir=folder)
    history = repository.read(repository.backend_of(folder), "finished")
    for run in study.runs(details=True)[::9].itertuples():
        command = describe_run(history, run.id).partition("This command repeats it:\n")[2].splitlines()[0]
        done = subprocess.run(command, shell=True, capture_output=True)
        assert done.returncode == 1 if run.status == "failed" else float(done.stdout) == run.cost


@pytest.mark.parametrize("format", [2, 3])
def test_the_list_and_the_dashboard_show_the_gain_that_the_release_gave(tmp_path, format):
    folder = releases.copied(format, tmp_path, "own")
    gain = releases.exported_then(format, "own")["configurations"][0]["validation"]["gain_over_defaults"]
    mbotune.run(folder / "study.toml", name="finished", workers=0, dir=folder)
    shown = optuna_study(folder, "finished").best_trial.user_attrs
    assert shown["gain"] == shown["validated gain"] == pytest.approx(gain, abs=1e-4)
    assert mbotune.load_study("finished", dir=folder).summary()["gain_over_defaults"] == gain


def without_gains(export):
    if isinstance(export, dict):
        return {key: without_gains(value) for key, value in export.items() if not key.startswith(("gain", "p_value"))}
    return list(map(without_gains, export)) if isinstance(export, list) else export


def test_a_study_whose_solver_got_benchmark_names_as_names_goes_on_with_them(tmp_path):
    folder = copied(tmp_path, "names")
    grown = mbotune.run(folder / "study.toml", runs=60, workers=0, dir=folder)
    assert grown.export()["instances"] == ["SDST10_ta001", "SDST10_ta002"] and not grown.export()["unseen_instances"]
    assert set(grown.runs().status) == {"ok"} and len(grown.trials()) > exported_then("names")["trials"]
