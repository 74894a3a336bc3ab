import json
import random
import tempfile
from pathlib import Path
from wsgiref.util import setup_testing_defaults

import optuna
import optuna_dashboard
import pytest

import mbotune
from mbotune.api.storing.repository import backend_of
from support.command_line import cli, refusal
from support.holding import holding
from support.kills import CASES, kill_drivers
from support.marks import slow
from support.notes import stock_rename
from support.postgres import PASSWORD, Postgres
from support.processes import background
from support.studies import optuna_storage, small, study_file


@pytest.fixture(scope="module")
def postgres():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        server = Postgres(Path(folder))
        server.start()
        yield server
        server.crash()


@pytest.mark.parametrize("kind", ["journal", "sqlite", "postgres"])
@pytest.mark.slow
def test_two_studies_share_a_new_storage_at_once(request, finished, tmp_path, kind):
    file, expected = study_file(tmp_path, baselines=["iterated-greedy"]), finished[0].export()
    url = (
        request.getfixturevalue(kind).url
        if kind == "postgres"
        else {"sqlite": f"sqlite:///{tmp_path}/new/s.db"}.get(kind)
    )
    run = ("run", file, "--workers", 0, "--dir", tmp_path, *(["--storage", url] if url else []))
    with background(*run, "--name", "one") as one, background(*run, "--name", "two") as two:
        outputs = [driver.communicate() for driver in (one, two)]
    assert (one.returncode, two.returncode) == (0, 0), outputs
    for name in ("one", "two"):
        assert mbotune.load_study(name, dir=tmp_path, storage=url).export() == expected | {"study": name}
    with backend_of(tmp_path, url).claim("one"):
        assert "another driver" in refusal(*run, "--name", "one")
    if url:
        assert (
            len(optuna.load_study(study_name="two", storage=url.replace("postgresql:", "postgresql+psycopg:")).trials)
            == 30 + 2  # iterated greedy, at equal evaluations and at equal time
        )


@pytest.fixture(params=["journal", "sqlite", "postgres"])
def place(request, tmp_path):
    """The keywords for a storage, and that storage as plain Optuna opens it."""
    if request.param == "journal":
        return {"dir": tmp_path}, optuna_storage(tmp_path)
    url = request.getfixturevalue("postgres").url if request.param == "postgres" else f"sqlite:///{tmp_path}/s.db"
    return {"dir": tmp_path, "storage": url}, optuna.storages.RDBStorage(
        url.replace("postgresql:", "postgresql+psycopg:")
    )


@pytest.mark.slow
def test_queueing_extending_renaming_copying_and_deleting_lose_nothing(place, caplog):
    (place, storage), groups = place, {"instances": "SDST[15]0_ta001", "group_by": "setups"}

    def run(name, trials):
        return mbotune.run(small(**groups), name=name, trials=trials, workers=0, **place)

    def agreed(study):
        shown, (best, *_) = optuna.load_study(study_name=study.name, storage=storage), study.export()["configurations"]
        assert (shown.best_trial.number, shown.best_params) == (best["trial"], best["parameters"])
        assert shown.best_value == pytest.approx(best["validation"]["mean_deviation"])
        ours = study.trials().query("group.isna()")[["birds", "neighbors", "tours", "shared"]]
        assert [trial.params for trial in shown.trials] == ours.to_dict("records")
        return shown

    shown = agreed(run("first", 6))
    shown.set_user_attr("mine", "kept")
    optuna_dashboard.save_note(shown, "My note")
    optuna_dashboard.save_note(optuna.Trial(shown, shown.trials[2]._trial_id), "Trial note")
    shown.enqueue_trial({"birds": 7, "tours": 9}, user_attrs={"why": "a hunch"})
    shown.enqueue_trial({"birds": 8})
    queued = agreed(run("first", 6)).trials[6]
    assert (queued.params["tours"], queued.user_attrs["why"], queued.user_attrs["runs"] > 0) == (9, "a hunch", True)
    assert "raced as trial 6" in caplog.text and "refused and removed: birds must be odd" in caplog.text

    before = mbotune.load_study("first", **place).export()
    stock_rename(storage, "first", "second")
    assert mbotune.load_study("second", **place).export() == before | {"study": "second"}
    assert mbotune.rename_study("second", "third", **place).export()["groups"] == before["groups"]
    shown = optuna.load_study(study_name="third", storage=storage)
    assert optuna_dashboard.get_note(optuna.Trial(shown, shown.trials[2]._trial_id)) == "Trial note"
    optuna.copy_study(from_study_name="third", from_storage=storage, to_storage=storage, to_study_name="copy")
    longer = run("copy", 10)
    shown = agreed(longer)
    assert longer.export()["trials"] == 10 and mbotune.load_study("third", **place).export()["trials"] == 7
    assert shown.user_attrs["mine"] == "kept" and optuna_dashboard.get_note(shown) == "My note"

    optuna.delete_study(study_name="copy", storage=storage)
    assert mbotune.run(small(**groups, budget=50), name="copy", trials=3, workers=0, **place).finished
    for name in ("copy", "third"):
        mbotune.delete_study(name, **place)
    assert not [name for name in optuna.get_all_study_names(storage) if name.startswith(("copy", "third", "second"))]


@pytest.mark.slow
def test_a_lost_database_is_named_without_its_password_and_the_study_resumes(postgres, finished, tmp_path):
    file, expected = study_file(tmp_path, baselines=["iterated-greedy"]), finished[0].export()
    place = ("--dir", tmp_path, "--storage", postgres.url)
    with holding(["early in the search"], "run", file, "--workers", 0, *place) as (driver, at):
        with at("early in the search"):
            postgres.crash()
        shown = list(driver.communicate(timeout=120))
    assert driver.returncode == 1 and "cannot use the storage" in shown[1] and "Traceback" not in shown[1]
    shown.append(refusal("list", *place, code=1))
    postgres.start()
    shown.append(refusal("list", "--storage", postgres.url.replace("s3cret", "s3cret2"), code=1))
    shown.append(refusal("list", "--storage", f"postgresql://tuner:{PASSWORD}@127.0.0.1:{postgres.port}/postgres"))
    resumed = cli("run", file, "--workers", 0, *place)
    study = mbotune.load_study("small", dir=tmp_path, storage=postgres.url)
    assert study.export() == expected
    study.report()
    shown += [
        resumed.stdout,
        resumed.stderr,
        *(path.read_text(errors="replace") for path in tmp_path.rglob("*") if path.is_file()),
    ]
    assert not any("s3cret" in text for text in shown)


@pytest.mark.parametrize("begun_by", ["mbotune", slow("optuna")])
def test_a_running_dashboard_shows_the_study_that_is_there_in_sqlite(tmp_path, begun_by):
    place = {"dir": tmp_path, "storage": f"sqlite:///{tmp_path}/s.db"}
    if begun_by == "optuna":
        optuna.create_study(study_name="theirs", storage=place["storage"]).optimize(lambda _: 1, n_trials=2)
    mbotune.run(small(), trials=3, workers=0, **place)
    stock, ids = optuna_dashboard.wsgi(storage := optuna.storages.RDBStorage(place["storage"])), []

    def trials_shown():
        ids.append(storage.get_study_id_from_name("small"))
        setup_testing_defaults(request := {"PATH_INFO": f"/api/studies/{ids[-1]}"})
        return len(json.loads(b"".join(stock(request, lambda *_: None)))["trials"])

    assert trials_shown() == 3
    storage.delete_study(ids[-1])
    mbotune.run(small(), trials=4, workers=0, **place)
    assert trials_shown() == 4
    mbotune.run(small(), trials=5, workers=0, **place)
    assert trials_shown() == 5 and len(set(ids)) == 3
    if begun_by == "optuna":
        assert len(optuna.load_study(study_name="theirs", storage=storage).trials) == 2
        with pytest.raises(optuna.exceptions.DuplicatedStudyError):
            optuna.create_study(study_name="theirs", storage=storage)


@pytest.mark.parametrize(("kind", "case"), [("sqlite", CASES[2]), ("postgres", CASES[0])])
@pytest.mark.slow
def test_kills_in_migrations_and_writes_lose_nothing(postgres, kind, case):
    assert sum(kill_drivers(kind, 2, random.Random(0), postgres, [case]).values()) == 2


@pytest.mark.slow
def test_a_finished_study_is_copied_whole_to_another_storage_and_goes_on_there(finished, tmp_path):
    place = {"dir": tmp_path, "storage": f"sqlite:///{tmp_path}/s.db"}
    optuna.copy_study(from_study_name="small", from_storage=optuna_storage(finished[1]), to_storage=place["storage"])
    assert mbotune.load_study("small", **place).runs(details=True).equals(finished[0].runs(details=True))
    longer = mbotune.run(small(baselines=["iterated-greedy"]), trials=32, workers=0, **place)
    assert mbotune.load_study("small", **place).export() == longer.export() and longer.export()["trials"] == 32
