"""Our reading and rewriting of Optuna's journal, against Optuna's own."""

import contextlib
import errno
import math
import os
import random
import shutil
import subprocess
import sys
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import optuna
import optuna_dashboard
import pytest
from optuna.distributions import FloatDistribution
from optuna.exceptions import DuplicatedStudyError, UpdateFinishedTrialError
from optuna.storages.journal import JournalFileSymlinkLock
from optuna.study import StudyDirection
from optuna.trial import TrialState

import mbotune
from mbotune.api.storing import upkeep
from mbotune.api.storing.repository import backend_of
from mbotune.tuning.storage import journal, locks, snapshots
from support.command_line import cli
from support.processes import background
from support.studies import optuna_storage, optuna_study, run_small


def write_at_random(storage, rng, trials):
    """Makes one of the journal's ten operations, perhaps on a deleted study or a finished trial."""
    study, trial = rng.randrange(6), rng.choice(trials or [0])
    key, value = rng.choice("ab"), rng.choice([1, [math.inf], "\udcff", {"trial_id": 3}, 2**70])
    template = optuna.trial.create_trial(state=TrialState.WAITING, system_attrs={key: value})
    operations = [
        (storage.create_new_study, [StudyDirection.MINIMIZE], rng.choice("wxyz")),
        (storage.set_study_user_attr, study, key, value),
        (storage.set_study_system_attr, study, key, value),
        (storage.create_new_trial, study),
        (storage.create_new_trial, study, template),
        (storage.set_trial_param, trial, key, rng.random(), FloatDistribution(0, 1)),
        (storage.set_trial_state_values, trial, TrialState.COMPLETE, [rng.random()]),
        (storage.set_trial_intermediate_value, trial, rng.randrange(3), rng.random()),
        (storage.set_trial_user_attr, trial, key, value),
        (storage.set_trial_system_attr, trial, key, value),
    ]
    operation, *arguments = (storage.delete_study, study) if rng.random() < 0.03 else rng.choice(operations)
    with contextlib.suppress(KeyError, DuplicatedStudyError, UpdateFinishedTrialError):
        made = operation(*arguments)
        if operation == storage.create_new_trial:
            trials.append(made)


def content(storage):
    return [(study, storage.get_all_trials(study._study_id)) for study in storage.get_all_studies()]


@pytest.mark.parametrize("seed", range(3))
def test_studies_are_what_optuna_makes_of_the_journal_also_after_it_is_written_anew(tmp_path, seed):
    rng, trials = random.Random(seed), []
    stock, backend = optuna_storage(tmp_path), backend_of(tmp_path)
    for step in range(300):
        if rng.random() < 0.3:
            with backend.writing():
                write_at_random(backend.storage(range(6)), rng, trials)
        else:
            write_at_random(stock, rng, trials)
        if step % 20 == 19:
            backend, studies = rng.choice([backend, backend_of(tmp_path)]), content(stock)
            assert backend.storage().get_all_studies() == stock.get_all_studies()
            for study, theirs in rng.sample(studies, len(studies) // 2):
                assert backend.storage([study._study_id]).get_all_trials(study._study_id) == theirs
        if step % 100 == 99:
            backend.journal.write_anew()
            stock = optuna_storage(tmp_path)
            assert content(stock) == studies
    assert len(trials) == len(set(trials)) > 5


def test_opening_a_study_decodes_the_trials_of_no_other_and_of_no_dead_copy(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "fixtures/format-3-own/journal.log", tmp_path)
    shown = snapshots.read(backend := backend_of(tmp_path), "finished")
    assert backend.journal.dead_bytes() and backend.journal.wanted == {shown.id}
    assert all(trial.params for trial in shown.trials)
    other = backend.storage().get_study_id_from_name("searching")
    assert {len(trial.params) for trial in backend.storage().get_all_trials(other)} == {0}


def test_a_living_optuna_writer_keeps_its_lock_and_a_dead_one_loses_it(tmp_path, monkeypatch):
    def create(name):
        with (backend := backend_of(tmp_path, create=True)).writing():
            backend.create_study(name, StudyDirection.MINIMIZE)

    lock = JournalFileSymlinkLock(str(tmp_path / "journal.log"))
    with ThreadPoolExecutor() as threads:
        lock.acquire()
        writing = threads.submit(create, "one")
        assert not wait([writing], timeout=0.5).done
        lock.release()  # raises if the lock was taken from it
        writing.result()
    lock.acquire()
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1.1)
    create("two")
    assert optuna.get_all_study_names(optuna_storage(tmp_path)) == ["one", "two"]


@pytest.fixture
def folder(finished, tmp_path):
    """A folder with the finished study, and a copy of it that can be deleted."""
    shutil.copytree(finished[1], tmp_path, dirs_exist_ok=True)
    storage = optuna_storage(tmp_path)
    optuna.copy_study(from_study_name="small", from_storage=storage, to_storage=storage, to_study_name="other")
    return tmp_path


def size(folder):
    return sum(file.stat().st_size for file in (folder / "journal.log", *folder.glob("study.logs/*")))


def delete(folder, name):
    mbotune.delete_study(name, dir=folder)
    upkeep.compact(backend_of(folder), deleted=True)


def test_deleting_the_only_study_leaves_less_than_a_tenth(folder):
    delete(folder, "other")
    before = size(folder)
    cli("delete", "small", "--yes", "--dir", folder)
    assert size(folder) < before / 10 and optuna.get_all_study_names(optuna_storage(folder)) == []
    assert run_small(folder, trials=3).finished


def test_optuna_in_the_same_program_follows_all_that_the_python_api_does(folder):
    storage = optuna_storage(folder)
    mbotune.delete_study("small", dir=folder)
    run_small(folder, name="new", trials=3)
    assert optuna.get_all_study_names(storage) == ["other", "new"]


def test_what_stays_is_the_same_to_optuna_and_keeps_its_notes_and_the_files_mode(finished, folder):
    upkeep.tidy(backend_of(folder))  # which gives the copy a log of its own
    kept = optuna_study(folder, "other")
    optuna_dashboard.save_note(optuna.Trial(kept, kept.trials[3]._trial_id), "mine")
    kept.enqueue_trial({"birds": 9})
    (folder / "journal.log").chmod(0o660)
    before, length = content(optuna_storage(folder))[1:], (folder / "journal.log").stat().st_size
    delete(folder, "small")
    kept, after = optuna_study(folder, "other"), (folder / "journal.log").stat()
    assert after.st_size < 0.55 * length and after.st_mode & 0o777 == 0o660
    assert content(optuna_storage(folder)) == before
    assert optuna_dashboard.get_note(optuna.Trial(kept, kept.trials[3]._trial_id)) == "mine"
    assert mbotune.load_study("other", dir=folder).export() == finished[0].export() | {"study": "other"}


@pytest.mark.parametrize("old", ["format-1", "format-2-mbo", "format-2-own", "format-3-own"])
def test_the_studies_of_earlier_releases_come_through_whole(tmp_path, old):
    shutil.copy(Path(__file__).parents[2] / "fixtures" / old / "journal.log", tmp_path)
    before = {study.name: (study.summary(), study.runs()) for study in mbotune.list_studies(dir=tmp_path)}
    backend_of(tmp_path).journal.write_anew()
    after = {study.name: (study.summary(), study.runs()) for study in mbotune.list_studies(dir=tmp_path)}
    assert before and all(after[name][0] == one and after[name][1].equals(runs) for name, (one, runs) in before.items())


def test_a_reader_of_ours_that_was_open_goes_on_in_the_new_journal(folder):
    assert snapshots.read(reader := backend_of(folder), "small")
    delete(folder, "small")
    run_small(folder, name="new", trials=3)
    assert list(snapshots.read_all(reader)) == ["other", "new"]


def put_off(folder, caplog, cause):
    before = size(folder)
    delete(folder, "other")
    assert size(folder) > before and "stays in" in caplog.text and cause in caplog.text
    assert "small" in [study.name for study in mbotune.list_studies(dir=folder)] and not list(folder.glob(".mbotune-*"))


def test_it_is_put_off_beside_the_stock_dashboard(folder, caplog):
    command = [Path(sys.executable).with_name("optuna-dashboard"), "journal.log", "--host", "127.0.0.1", "--port", "0"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as stock:
        try:
            while b"journal.log" not in Path(f"/proc/{stock.pid}/cmdline").read_bytes():
                time.sleep(0.01)
            put_off(folder, caplog, f"process {stock.pid} has it open")
        finally:
            stock.kill()


def test_it_is_put_off_while_another_program_may_be_running_a_study(folder, caplog):
    optuna.create_study(study_name="theirs", storage=optuna_storage(folder)).optimize(lambda _: 1, n_trials=1)
    put_off(folder, caplog, "its study 'theirs'")


def test_a_full_disk_leaves_the_journal_as_it_was(folder, caplog, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(journal, "replace_file", full)
    put_off(folder, caplog, "No space left")


def test_a_delete_in_our_dashboard_removes_the_log_at_once_and_the_rest_when_it_stops(tmp_path):
    with background("dashboard", "--dir", tmp_path, "--port", 0) as server:
        url = next(word for word in server.stdout.readline().split() if word.startswith("http://"))
        run_small(tmp_path, trials=3)
        before, study = size(tmp_path), optuna_storage(tmp_path).get_study_id_from_name("small")
        headers = {"Content-Type": "application/json"}
        urllib.request.urlopen(urllib.request.Request(f"{url}api/studies/{study}", b"{}", headers, method="DELETE"))
        assert not list(tmp_path.glob("study.logs/*"))
        server.terminate()
        server.communicate()
    assert size(tmp_path) < before / 10
