"""A study's log is the truth, whatever happens to the journal, and whoever else uses the folder."""

import errno
import json
import os
import random
import shutil
import sys
import time
from pathlib import Path

import optuna
import pytest

import mbotune
from mbotune import InputError, RunError
from mbotune.api.storing import repository
from mbotune.cli.study_commands import list_studies
from mbotune.tuning.records.run_table import RunTable
from mbotune.tuning.storage import locks
from support.kills import kill_drivers
from support.marks import slow
from support.processes import background, refusal
from support.studies import optuna_storage, optuna_study, run_small, run_until, small, study_file


def log_of(folder, name="small"):
    (log,) = folder.glob(f"study.logs/{name}.*.log")
    return log


@pytest.mark.parametrize(
    "keys", [slow({"trials": 8, "group_by": "size"}), {"trials": 16}, slow({"trials": 12, "strategy": "one-at-a-time"})]
)
def test_a_study_resumes_from_a_log_torn_anywhere_and_solves_only_the_rest(tmp_path, solved, keys):
    whole = run_small(tmp_path / "whole", **keys)
    log = log_of(tmp_path / "whole")
    for cut in range(log.stat().st_size - 3, 6000, -log.stat().st_size // 4):
        (folder := tmp_path / f"cut{cut}" / "study.logs").mkdir(parents=True)
        (folder / log.name).write_bytes(log.read_bytes()[:cut])
        kept = len(mbotune.load_study("small", dir=folder.parent).runs())
        solved.clear()
        assert run_small(folder.parent, **keys).export() == whole.export()
        assert sum(solved) == len(whole.runs()) - kept
        assert [trial.state.is_finished() for trial in optuna_study(folder.parent).trials] == [True] * keys["trials"]


@pytest.mark.slow
def test_a_log_that_is_torn_between_a_groups_runs_and_their_curve_still_ends(tmp_path):
    keys = {"trials": 8, "group_by": "size"}
    whole, log = run_small(tmp_path / "whole", **keys), log_of(tmp_path / "whole")
    lines = log.read_bytes().splitlines(keepends=True)
    curves = [number for number, line in enumerate(lines) if line.split()[1] == b"trace"]
    last_of_each = {str(json.loads(lines[number].split(maxsplit=2)[2])["configuration"]): number for number in curves}
    for number in last_of_each.values():
        (folder := tmp_path / f"cut{number}" / "study.logs").mkdir(parents=True)
        (folder / log.name).write_bytes(b"".join(lines[:number]))
        assert run_small(folder.parent, **keys).export() == whole.export()


def lose(journal):
    journal.unlink()


def cut_off(journal):
    journal.write_bytes(journal.read_bytes()[:5000])


def garble(journal):
    data = journal.read_bytes()
    journal.write_bytes(data[:3000] + bytes(40) + data[3040:])


def make_senseless(journal):
    journal.write_bytes(journal.read_bytes().replace(b'"datetime_start"', b'"datetime_stBrt"'))


UNFINISHED = {"name": "a/b c", "trials": 12}


@pytest.fixture(scope="module")
def two_studies(finished, tmp_path_factory):
    """A folder with a finished study and an unfinished one. Read-only."""
    folder = shutil.copytree(finished[1], tmp_path_factory.mktemp("two") / "results")
    run_until(8, pytest.MonkeyPatch(), UNFINISHED, dir=folder)
    return folder


@pytest.mark.parametrize("harm", [lose, cut_off, garble, make_senseless])
def test_a_lost_or_damaged_journal_costs_no_run_and_is_made_again(finished, two_studies, tmp_path, solved, harm):
    folder = shutil.copytree(two_studies, tmp_path / "results")
    before = {study.name: study.runs(details=True) for study in mbotune.list_studies(dir=folder)}
    harm(folder / "journal.log")
    after = {study.name: study.runs(details=True) for study in mbotune.list_studies(dir=folder)}
    assert after.keys() == {"small", "a/b c"} and all(after[name].equals(before[name]) for name in before)
    solved.clear()
    resumed = run_small(folder, **UNFINISHED)
    assert sum(solved) == len(resumed.runs()) - len(before["a/b c"])
    for study in (resumed, finished[0]):
        assert optuna_study(folder, study.name).best_params == study.winner.parameters()
    assert len(list(folder.glob("journal.log.damaged-*"))) == (harm in (garble, make_senseless))


@pytest.mark.parametrize("harm", [lose, garble])
def test_a_running_study_outlives_its_journal(finished, tmp_path, monkeypatch, harm):
    keys = {"baselines": ["iterated-greedy"]}
    study = run_until(8, monkeypatch, keys, lambda: harm(tmp_path / "journal.log"), dir=tmp_path)
    assert study.export() == finished[0].export() and optuna_study(tmp_path).best_params == study.winner.parameters()


def test_a_running_study_that_is_deleted_through_optuna_goes_on_and_says_so(finished, tmp_path, monkeypatch, caplog):
    def delete():
        optuna.delete_study(study_name="small", storage=optuna_storage(tmp_path))

    study = run_until(8, monkeypatch, {"baselines": ["iterated-greedy"]}, delete, dir=tmp_path)
    assert study.export() == finished[0].export() and "had gone from Optuna, and is shown again" in caplog.text
    assert optuna_study(tmp_path).best_params == study.winner.parameters()


@pytest.mark.parametrize("harm", [lambda line: line.replace(b'"costs":[', b'"costs":[1'), lambda line: b""])
def test_a_damaged_log_stops_its_own_study_and_keeps_all_before_the_damage(
    finished, tmp_path, monkeypatch, caplog, harm
):
    folder, keys = (
        shutil.copytree(finished[1], tmp_path / "results"),
        {"name": "hurt", "baselines": ["iterated-greedy"]},
    )
    run_until(20, monkeypatch, keys, dir=folder)
    before, lines = mbotune.load_study("hurt", dir=folder).runs(details=True), log_of(folder, "hurt").read_bytes()
    lines = lines.splitlines(keepends=True)
    at = [at for at, line in enumerate(lines) if b" block " in line][20]
    log_of(folder, "hurt").write_bytes(damaged := b"".join([*lines[:at], harm(lines[at]), *lines[at + 1 :]]))
    kept = mbotune.load_study("hurt", dir=folder).runs(details=True)
    assert 20 <= len(kept) < len(before) and kept.equals(before[: len(kept)]) and f"at line {at + 1}" in caplog.text
    assert run_small(folder, baselines=["iterated-greedy"]).export() == finished[0].export()
    with pytest.raises(RunError, match=f"'hurt' is damaged at line {at + 1}"):
        run_small(folder, **keys)
    assert damaged in [file.read_bytes() for file in folder.glob("study.logs/hurt.*")]
    assert run_small(folder, **keys).export() == finished[0].export() | {"study": "hurt"}


@pytest.mark.parametrize("harm", [Path.unlink, cut_off, garble])
def test_a_finished_study_mends_its_log_from_the_packed_one(finished, tmp_path, solved, harm):
    folder = shutil.copytree(finished[1], tmp_path / "results")
    harm(log_of(folder))
    assert run_small(folder, baselines=["iterated-greedy"]).export() == finished[0].export() and not solved
    (folder / "journal.log").unlink()
    assert mbotune.load_study("small", dir=folder).runs(details=True).equals(finished[0].runs(details=True))


def test_an_unfinished_study_without_its_log_is_named_and_can_be_deleted(stopped, tmp_path):
    shutil.copytree(stopped, tmp_path, dirs_exist_ok=True)
    log_of(tmp_path).unlink()
    with pytest.raises(InputError, match="log of study 'small' is missing"):
        run_small(tmp_path)
    mbotune.delete_study("small", dir=tmp_path)
    assert run_small(tmp_path, trials=2).finished


@pytest.mark.parametrize("kind", ["journal", slow("sqlite")])
def test_list_decodes_no_run_of_a_finished_a_stopped_or_a_renamed_study(tmp_path, monkeypatch, capsys, kind):
    place = {"dir": tmp_path, "storage": f"sqlite:///{tmp_path}/s.db" if kind == "sqlite" else None}
    mbotune.run(small(trials=3), workers=0, **place)
    for name in ("stopped", "other"):
        run_until(8, monkeypatch, {"name": name}, **place)
    mbotune.rename_study("other", "renamed", **place)
    summaries = [study.summary() for study in mbotune.list_studies(**place)]
    assert [each["finished"] for each in summaries] == [True, False, False]
    monkeypatch.setattr(RunTable, "put_block", None)
    list_studies(tmp_path, place["storage"], True)
    assert json.loads(capsys.readouterr().out) == summaries


def test_a_study_that_is_being_extended_says_whose_result_it_shows(tmp_path, monkeypatch, caplog):
    run_small(tmp_path, trials=4)
    run_until(8, monkeypatch, {"trials": 20}, dir=tmp_path)
    for show in (lambda: list_studies(tmp_path, None, False), mbotune.load_study("small", dir=tmp_path).summary):
        caplog.clear()
        show()
        assert caplog.messages == ["study 'small' is being extended; this is its result at 4 trials"]


@pytest.mark.slow
def test_kills_in_migrations_and_writes_lose_nothing():
    assert sum(kill_drivers("folder", 4, random.Random(0)).values()) == 4


# Each driver takes itself to be on a node of its own, and `flock` excludes nobody.
AS_ANOTHER_NODE = (
    "import fcntl, os, socket; fcntl.flock = lambda *_: None; socket.gethostname = lambda: f'node{os.getpid()}'; "
    "from mbotune.tuning.storage import live_view; live_view.LEAST_PAUSE = live_view.PAUSE_FACTOR = 0; "
    "import mbotune.cli; mbotune.cli.main()"
)


@pytest.mark.slow
def test_studies_on_several_nodes_share_a_folder_and_a_second_driver_is_refused(finished, tmp_path):
    run = ("run", study_file(tmp_path, baselines=["iterated-greedy"]), "--workers", 0, "--dir", tmp_path, "--name")
    node = {"command": [sys.executable, "-P", "-c", AS_ANOTHER_NODE]}
    with background(*run, "a", **node) as a, background(*run, "b", **node) as b, background(*run, "c", **node) as c:
        outputs = [driver.communicate() for driver in (a, b, c)]
    assert (a.returncode, b.returncode, c.returncode) == (0, 0, 0) and "damaged" not in str(outputs), outputs
    for name in "abc":
        assert mbotune.load_study(name, dir=tmp_path).export() == finished[0].export() | {"study": name}
        assert optuna_study(tmp_path, name).best_params == finished[0].winner.parameters()
    with repository.backend_of(tmp_path).claim("a"):
        assert "another driver" in refusal(*run, "a", **node)


@pytest.mark.slow
def test_the_claim_of_a_silent_driver_on_another_node_runs_out_and_that_driver_then_stops(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1.5)
    backend = repository.backend_of(tmp_path)
    with backend.claim("small"):
        claim = next(tmp_path.glob(".*.claim"))
        left = claim.read_bytes().replace(os.uname().nodename.encode(), b"elsewhere")
    claim.write_bytes(left)
    assert run_small(tmp_path, trials=2).finished
    with backend.claim("small") as check, pytest.raises(RunError, match="another driver has taken"):
        claim.unlink()
        claim.write_bytes(left)
        for _ in range(600):
            check()
            time.sleep(0.1)


def test_a_folder_without_flock_and_symbolic_links_works(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    run_small(tmp_path / "warm", trials=2)  # numba's cache has a lock of its own
    monkeypatch.setattr("fcntl.flock", unsupported)
    monkeypatch.setattr("os.symlink", unsupported)
    assert run_small(tmp_path, trials=3).finished and len(optuna_study(tmp_path).trials) == 3
