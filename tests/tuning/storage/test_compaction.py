import errno
import os
import random
import shutil
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import optuna
import optuna_dashboard
import pytest

import mbotune
from mbotune import cleanup
from mbotune.tuning.storage import compaction, snapshots
from mbotune.tuning.storage.backend import Backend
from support.kills import kill_clean_ups
from support.processes import background
from support.studies import optuna_storage, optuna_study, run_small


@pytest.fixture
def folder(finished, tmp_path):
    """A journal with the finished study, and a copy of it that can be deleted."""
    shutil.copy(finished[1] / "journal.log", tmp_path)
    backend = Backend(tmp_path)
    snapshots.write(backend, "other", snapshots.read(backend, "small"))
    return tmp_path


def size(folder):
    return (folder / "journal.log").stat().st_size


def seen(study):
    fields = ("number", "state", "values", "params", "distributions", "user_attrs", "system_attrs", "datetime_start")
    return study._study_id, study.user_attrs, [[getattr(trial, name) for name in fields] for trial in study.trials]


def test_deleting_the_only_study_leaves_less_than_a_tenth(folder):
    mbotune.delete_study("other", dir=folder)
    before = size(folder)
    mbotune.delete_study("small", dir=folder)
    assert size(folder) < before / 10 and optuna.get_all_study_names(optuna_storage(folder)) == []
    assert run_small(folder, trials=3).finished


def test_what_stays_is_the_same_to_optuna_and_keeps_its_notes_its_id_and_the_files_mode(finished, folder):
    kept = optuna_study(folder, "other")
    optuna_dashboard.save_note(optuna.Trial(kept, kept.trials[3]._trial_id), "mine")
    kept.enqueue_trial({"birds": 9})
    (folder / "journal.log").chmod(0o660)
    before, length = seen(kept), size(folder)
    del kept
    mbotune.delete_study("small", dir=folder)
    kept = optuna_study(folder, "other")
    assert (
        size(folder) < length / 2 and seen(kept) == before and (folder / "journal.log").stat().st_mode & 0o777 == 0o660
    )
    assert optuna_dashboard.get_note(optuna.Trial(kept, kept.trials[3]._trial_id)) == "mine"
    assert mbotune.load_study("other", dir=folder).export() == finished[0].export() | {"study": "other"}


@pytest.mark.parametrize("old", ["format-1", "format-2-mbo", "format-2-own"])
def test_the_studies_of_earlier_releases_come_through_whole(tmp_path, old):
    journal = next((Path(__file__).parents[2] / "fixtures").glob(f"{old}/**/journal.log"))
    shutil.copy(journal, tmp_path)
    before = {study.name: (study.summary(), study.runs()) for study in mbotune.list_studies(dir=tmp_path)}
    assert compaction.compact(Backend(tmp_path).storage) and before
    after = {study.name: (study.summary(), study.runs()) for study in mbotune.list_studies(dir=tmp_path)}
    assert all(after[name][0] == summary and after[name][1].equals(runs) for name, (summary, runs) in before.items())


def test_a_finished_study_gives_its_live_copy_back_once_that_is_worth_it(tmp_path, monkeypatch):
    run_small(tmp_path / "kept")
    monkeypatch.setattr(cleanup, "_LEAST_DEAD", 1000)
    run_small(tmp_path / "compacted")
    assert size(tmp_path / "compacted") < size(tmp_path / "kept") / 2


def test_a_reader_that_was_open_goes_on_in_the_new_journal(folder):
    reader = Backend(folder)
    assert snapshots.read(reader, "small")
    mbotune.delete_study("small", dir=folder)
    run_small(folder, name="new", trials=3)
    assert [study.study_name for study in reader.storage.get_all_studies()] == ["other", "new"]


def put_off(folder, caplog, cause):
    before = size(folder)
    mbotune.delete_study("other", dir=folder)
    assert size(folder) > before and "stays in" in caplog.text and cause in caplog.text
    assert "small" in [study.name for study in mbotune.list_studies(dir=folder)] and not list(folder.glob("*compacted"))


def test_it_is_put_off_beside_a_running_study_and_made_up_for_later(folder, caplog):
    with Backend(folder).claim("running"):
        put_off(folder, caplog, "a study or a dashboard is running")
    before = size(folder)
    mbotune.delete_study("small", dir=folder)
    assert size(folder) < before / 10


def test_it_is_put_off_beside_a_driver_of_an_earlier_release(folder, caplog):
    with Backend(folder)._lock("old.driver", 0, wait=False):
        put_off(folder, caplog, "a study or a dashboard is running")


def test_it_is_put_off_beside_the_stock_dashboard(folder, caplog):
    command = [Path(sys.executable).with_name("optuna-dashboard"), "journal.log", "--host", "127.0.0.1", "--port", "0"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as stock:
        try:
            while b"journal.log" not in Path(f"/proc/{stock.pid}/cmdline").read_bytes():
                time.sleep(0.01)
            put_off(folder, caplog, f"process {stock.pid} has it open")
        finally:
            stock.kill()


def test_a_delete_in_our_dashboard_gives_the_room_back_when_it_stops(tmp_path):
    with background("dashboard", "--dir", tmp_path, "--port", 0) as server:
        url = next(word for word in server.stdout.readline().split() if word.startswith("http://"))
        run_small(tmp_path, trials=3)
        before, study = size(tmp_path), Backend(tmp_path).storage.get_study_id_from_name("small")
        headers = {"Content-Type": "application/json"}
        urllib.request.urlopen(urllib.request.Request(f"{url}api/studies/{study}", b"{}", headers, method="DELETE"))
        assert size(tmp_path) > before
        server.terminate()
        assert "a study or a dashboard is running on it" in server.communicate()[1]
    assert size(tmp_path) < before / 10


def test_it_is_put_off_while_optuna_has_the_journal_open_in_this_program(folder, caplog):
    storage = optuna_storage(folder)
    put_off(folder, caplog, "Optuna in this program")
    assert optuna.get_all_study_names(storage) == ["small"]


def test_it_is_put_off_while_another_program_may_be_running_a_study(folder, caplog):
    optuna.create_study(study_name="theirs", storage=optuna_storage(folder)).optimize(lambda _: 1, n_trials=1)
    put_off(folder, caplog, "its study 'theirs'")


def test_it_is_given_up_if_someone_writes_meanwhile(folder, caplog, monkeypatch):
    copy = compaction._copy_study
    monkeypatch.setattr(compaction, "_copy_study", lambda *a: [copy(*a), optuna_study(folder).set_user_attr("late", 1)])
    put_off(folder, caplog, "another program is writing")
    assert optuna_study(folder).user_attrs["late"] == 1


def test_a_full_disk_leaves_the_journal_as_it_was(folder, caplog, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(compaction, "as_line", full)
    put_off(folder, caplog, "No space left")


def test_kills_during_clean_ups_lose_nothing(tmp_path):
    assert kill_clean_ups(tmp_path, 4, random.Random(0))["killed in a clean-up"] >= 2
