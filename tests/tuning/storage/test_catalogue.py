"""Only a delete that names it removes a log, whatever users do to the folder or through Optuna."""

import os
import shutil
import subprocess
import sys

import optuna
import pytest

import mbotune
from mbotune import InputError
from support.command_line import cli, refusal
from support.commands import Commands
from support.kills import killed_at
from support.marks import slow
from support.notes import note_on, stock_rename, stock_storage, write_note
from support.processes import COMMAND
from support.studies import optuna_storage, run_small, run_until, small

GROUPED = {"instances": ["SDST50_ta001", "SDST10_ta031"], "unseen": [], "group_by": "size", "budget": 100}
GROUPED |= {"baselines": [{"name": "mine", "birds": 43}]}


def logs_in(folder):
    return {file.name: file.read_bytes() for file in folder.glob("study.logs/*.log")}


def names_in(**place):
    return sorted(study.name for study in mbotune.list_studies(**place))


@pytest.fixture(params=["folder", slow("sqlite")])
def place(request, tmp_path):
    return {"dir": tmp_path, "storage": f"sqlite:///{tmp_path}/s.db" if request.param == "sqlite" else None}


def test_after_merging_two_folders_both_logs_stay_and_the_study_is_the_one_that_it_was(tmp_path, caplog):
    mine, theirs = run_small(tmp_path / "mine", trials=3), run_small(tmp_path / "theirs", trials=5, seed=2)
    run_small(tmp_path / "theirs", name="only theirs", trials=2)
    subprocess.run(["cp", "-an", f"{tmp_path}/theirs/.", tmp_path / "mine"])
    folder, (their_log,) = tmp_path / "mine", (tmp_path / "theirs").glob("study.logs/small.*.log")
    before = logs_in(folder)
    run_small(folder, name="unrelated", trials=2)
    assert before.items() <= logs_in(folder).items() and f"`mbotune rename {their_log.stem} NAME`" in caplog.text
    assert names_in(dir=folder) == ["only theirs", "small", "unrelated"]
    assert mbotune.load_study("small", dir=folder).export() == mine.export()
    assert f"study 'small' has a second log, {their_log.stem}" in cli("list", "--dir", folder).stderr

    (folder / "journal.log").unlink()
    assert mbotune.load_study("small", dir=folder).export() == mine.export()
    mbotune.delete_study("small", dir=folder)
    assert names_in(dir=folder) == ["only theirs", "unrelated"]
    assert mbotune.rename_study(their_log.stem, "small", dir=folder).export() == theirs.export()
    assert optuna.load_study(study_name="small", storage=optuna_storage(folder)).best_params == (
        theirs.winner.parameters()
    )


@pytest.mark.parametrize("pattern", ["{} (copy).log", "{}.sync-conflict-20260101-X.log", "Copy of {}.log"])
@pytest.mark.parametrize("has_journal", [True, False])
def test_a_shorter_copy_of_a_log_never_takes_its_place(stopped, tmp_path, caplog, pattern, has_journal):
    shutil.copytree(stopped, tmp_path, dirs_exist_ok=True)
    runs, (log,) = mbotune.load_study("small", dir=tmp_path).runs(), tmp_path.glob("study.logs/*.log")
    copy = log.with_name(pattern.format(log.stem))
    copy.write_bytes(b"".join(log.read_bytes().splitlines(keepends=True)[:20]))
    if not has_journal:
        (tmp_path / "journal.log").unlink()
    before = logs_in(tmp_path)
    run_small(tmp_path, name="unrelated", trials=2)
    assert before.items() <= logs_in(tmp_path).items() and copy.stem in caplog.text
    assert mbotune.load_study("small", dir=tmp_path).runs().equals(runs)
    mbotune.delete_study(copy.stem, dir=tmp_path)
    assert not copy.exists() and log.read_bytes() == before[log.name]


def test_a_study_that_is_deleted_through_optuna_is_set_aside_until_it_is_brought_back_or_deleted(place, caplog):
    study = mbotune.run(small(**GROUPED), trials=3, workers=0, **place)
    mbotune.run(small(), name="second", trials=2, workers=0, **place)
    keys = {}
    for name in ("small", "second"):
        keys[name] = optuna.load_study(study_name=name, storage=stock_storage(**place)).user_attrs["mbotune log"]
        optuna.delete_study(study_name=name, storage=stock_storage(**place))
    with pytest.raises(InputError, match=f"no study 'small'.*`mbotune rename {keys['small']} NAME`"):
        mbotune.load_study("small", **place)
    assert mbotune.run(small(), seed=7, trials=2, workers=0, **place).export()["seed"] == 7
    assert optuna.get_all_study_names(stock_storage(**place)) == ["small"]
    assert names_in(**place) == ["small"] and all(key in caplog.text for key in keys.values())
    with pytest.raises(InputError, match="has a study 'small' already"):
        mbotune.rename_study(keys["small"], "small", **place)
    for _ in range(2):
        assert mbotune.rename_study(keys["small"], "back", **place).export() == study.export() | {"study": "back"}
    mbotune.delete_study(keys["second"], **place)
    caplog.clear()
    assert names_in(**place) == ["back", "small"] and not caplog.text


def test_a_study_that_was_set_aside_stays_so_when_the_journal_is_written_anew(tmp_path):
    for name in ("gone", "deleted"):
        run_small(tmp_path, name=name, trials=2)
    optuna.delete_study(study_name="gone", storage=optuna_storage(tmp_path))
    cli("delete", "deleted", "--yes", "--dir", tmp_path)
    assert b"gone." not in (tmp_path / "journal.log").read_bytes()
    assert names_in(dir=tmp_path) == [] and len(logs_in(tmp_path)) == 1


def test_deleting_an_unfinished_study_leaves_its_copy_whole(stopped, tmp_path):
    shutil.copytree(stopped, tmp_path, dirs_exist_ok=True)
    runs, storage = mbotune.load_study("small", dir=tmp_path).runs(), optuna_storage(tmp_path)
    optuna.copy_study(from_study_name="small", from_storage=storage, to_storage=storage, to_study_name="copy")
    mbotune.delete_study("small", dir=tmp_path)
    assert mbotune.load_study("copy", dir=tmp_path).runs().equals(runs)
    assert [name.partition(".")[0] for name in logs_in(tmp_path)] == ["copy"]


NOTES = {("", None): "the study", ("", 1): "a trial", ("", "baseline mine"): "a baseline"}
NOTES |= {(" [20x5]", None): "a group", (" [50x5]", 2): "a group's trial"}


def with_notes(place):
    study = mbotune.run(small(**GROUPED), trials=3, workers=0, **place)
    for (group, trial), text in NOTES.items():
        write_note(stock_storage(**place), f"small{group}", text, trial)
    return study


def notes_of(name, place):
    storage = stock_storage(**place)
    return {(group, trial): note_on(storage, name + group, trial) for group, trial in NOTES}


def test_notes_outlast_renames_of_either_kind_and_a_growth_that_is_stopped(place, monkeypatch):
    with_notes(place)
    mbotune.rename_study("small", "a/b", **place)
    assert notes_of("a/b", place) == NOTES
    run_until(6, monkeypatch, GROUPED | {"name": "a/b", "trials": 8}, **place)
    stock_rename(stock_storage(**place), "a/b", "small")
    assert mbotune.run(small(**GROUPED), name="a/b", trials=2, workers=0, **place).export()["trials"] == 2
    assert mbotune.run(small(**GROUPED), trials=8, workers=0, **place).export()["trials"] == 8
    assert notes_of("small", place) == NOTES and note_on(stock_storage(**place), "a/b [20x5]") == ""


def test_a_groups_view_is_not_renamed_by_us_and_is_kept_if_optuna_renames_it(tmp_path):
    with_notes(place := {"dir": tmp_path})
    with pytest.raises(InputError, match="only shows a group of study 'small'"):
        mbotune.rename_study("small [20x5]", "other", dir=tmp_path)
    stock_rename(stock_storage(**place), "small [20x5]", "other")
    mbotune.run(small(**GROUPED), trials=4, workers=0, **place)
    mbotune.delete_study("small", **place)
    assert optuna.get_all_study_names(storage := stock_storage(**place)) == ["other"]
    assert note_on(storage, "other") == "a group"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["folder", "sqlite"])
def test_a_rename_that_is_killed_at_any_write_can_be_given_again(tmp_path, kind, caplog):
    def at(folder):
        return {"dir": folder, "storage": f"sqlite:///{folder}/s.db" if kind == "sqlite" else None}

    def copied(name):
        return at(shutil.copytree(tmp_path / "original", tmp_path / name))

    export = with_notes(at(tmp_path / "original")).export() | {"study": "new"}
    place = copied("whole")
    writes = killed_at(None, lambda: mbotune.rename_study("small", "new", **place))
    every = int(os.environ.get("KILL_EVERY", writes // (6 if kind == "folder" else 2) + 1))
    for attempt, step in enumerate(range(every // 2, writes, every)):
        place = copied(str(step))
        killed_at(step, lambda place=place: mbotune.rename_study("small", "new", **place))
        assert len(mbotune.list_studies(**place)) == 1
        if attempt % 2:
            mbotune.run(small(), name="unrelated", trials=2, workers=0, **place)
        assert mbotune.rename_study("small", "new", **place).export() == export
        assert notes_of("new", place) == NOTES and (place["dir"] / "new/export.json").exists()
        shown = set(optuna.get_all_study_names(stock_storage(**place))) - {"unrelated"}
        assert shown == {"new", "new [20x5]", "new [50x5]"} and not (place["dir"] / "small/export.json").exists()
        assert set(names_in(**place)) - {"unrelated"} == {"new"} and "set aside" not in caplog.text


def test_a_running_study_is_neither_deleted_nor_renamed(finished, tmp_path):
    folder = shutil.copytree(finished[1], tmp_path / "results")
    with mbotune.api.storing.repository.backend_of(folder).claim("small"):
        assert "stop it to delete it" in refusal("delete", "small", "--yes", "--dir", folder)
    assert names_in(dir=folder) == ["small"]


FULL_DISK = """
mount -t tmpfs -o size=4m none "$1" && cp -a "$2/." "$1" && cd "$1" && shift 2 || exit 77
cat /dev/zero > filler 2> /dev/null
"$@" delete small --yes --dir . && "$@" list --json --dir . && ls study.logs
"""


def test_delete_works_on_a_full_disk(finished, tmp_path, need):
    need(sys.platform == "linux" and shutil.which("unshare"), "unshare")
    namespace = ["unshare", "--mount", *([] if os.geteuid() == 0 else ["--map-root-user"])]
    script = ["sh", "-c", FULL_DISK, "sh", tmp_path, finished[1], *COMMAND]
    done = subprocess.run([*namespace, *script], capture_output=True, text=True)
    need(done.returncode != 77 and not done.stderr.startswith("unshare"), "a file system of its own")
    assert (done.returncode, done.stdout) == (0, "Deleted.\n[]\n"), done.stderr


@pytest.mark.parametrize("kind", ["study", "evaluation"])
def test_a_log_that_is_copied_in_at_any_length_is_shown_and_can_be_renamed(tmp_path, kind):
    commands = Commands(tmp_path / "theirs", runs=30)
    name = commands.run().name if kind == "study" else commands.evaluate(["x=1"], runs=20).name
    (log,) = tmp_path.glob("theirs/study.logs/*.log")
    lines = log.read_bytes().splitlines(keepends=True)
    for length in (2, 3, 5, 9, len(lines) - 1):
        (folder := tmp_path / str(length) / "study.logs").mkdir(parents=True)
        (folder / log.name).write_bytes(b"".join(lines[:length]))
        assert not mbotune.rename_study(name, "new", dir=folder.parent).finished
        assert optuna.get_all_study_names(optuna_storage(folder.parent)) == ["new"]
