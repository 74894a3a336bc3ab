"""Killing drivers at random moments of their writes and migrations.

`python -m support.kills 100`, in tests/, makes so many tries on a folder, on SQLite and on PostgreSQL.
"""

import contextlib
import itertools
import logging
import os
import random
import shutil
import signal
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

import optuna
import sqlalchemy

import mbotune
from mbotune.api.storing import repository, upkeep
from mbotune.tuning.storage import log_stores
from mbotune.tuning.storage.catalogue import entry_of
from mbotune.tuning.storage.journal import Journal
from mbotune.tuning.storage.study_writer import StudyWriter
from support.postgres import Postgres
from support.studies import optuna_storage

FIXTURES = Path(__file__).parents[1] / "fixtures"
# With None for its name, a study starts afresh. The others were written by earlier releases.
CASES = [
    ("format-3-own", "searching"),
    ("format-3-own", None),
    ("format-2-own", "finished"),
    ("format-1-unfinished", "validating"),
    ("format-3-mbo", "finished"),
    ("format-2-mbo", "searching"),
    ("format-4-mbo", "validating"),
    ("format-4-own", "finished"),
]


def copy_into_database(folder, name, url):
    """Optuna's own copy keeps all that an earlier release stored."""
    target = optuna.storages.RDBStorage(url.replace("postgresql:", "postgresql+psycopg:"))
    optuna.copy_study(from_study_name=name, from_storage=optuna_storage(folder), to_storage=target)
    target.engine.dispose()


def _die_at(step, counter, rng):
    """Makes this process count its writes, and die just before the one of this number, or in the middle of it."""
    steps = itertools.count()

    def is_due():
        os.pwrite(counter, b"%9d" % (number := next(steps)), 0)
        return number == step

    def before(function, tear=None):
        def call(*arguments, **keywords):
            if is_due():
                if tear and rng.random() < 0.5:
                    tear(*arguments)
                os.kill(os.getpid(), signal.SIGKILL)
            return function(*arguments, **keywords)

        return call

    def tear_journal(journal, logs):
        with journal.path.open("ab") as file:
            file.write(b'{"op_code":4,"worker_id":"')

    append = log_stores.FolderLogs.append
    log_stores.FolderLogs.append = before(append, lambda *a: append(*a[:3], a[3][: rng.randrange(len(a[3]))]))
    Journal.append_logs = before(Journal.append_logs, tear_journal)
    Path.replace, Path.unlink = before(Path.replace), before(Path.unlink)
    sqlalchemy.event.listen(sqlalchemy.Engine, "commit", before(lambda connection: None))


def killed_at(step, action):
    """Does an action in a fork that dies just before its write of this number. Returns how many it came to."""
    with tempfile.TemporaryFile() as counter:
        if not (pid := os.fork()):
            try:
                _die_at(step, counter.fileno(), random.Random(step))
                action()
                os._exit(0)
            finally:
                traceback.print_exc()
                os._exit(1)
        assert os.waitpid(pid, 0)[1] in (0, signal.SIGKILL)
        return int(counter.read() or 0)


def _note_saved_runs(file):
    save = StudyWriter.save

    def saving(writer):
        save(writer)
        if writer.history.log.stored:
            os.pwrite(file, b"%9d" % writer.history.runs.total(), 0)

    StudyWriter.save = saving


def _run_until(step, study, name, place, rng):
    """Runs and renames a study in a fork. Returns whether that was killed, its writes, and the runs that it saved."""
    with tempfile.TemporaryFile() as counter, tempfile.TemporaryFile() as saved:
        if not (pid := os.fork()):
            try:
                logging.disable()
                _die_at(step, counter.fileno(), rng)
                _note_saved_runs(saved.fileno())
                mbotune.run(study, name=name, workers=0, **place)
                mbotune.rename_study(name, "renamed", **place)
                upkeep.compact(repository.backend_of(place["dir"], place["storage"]), deleted=True)
                os._exit(0)
            finally:
                traceback.print_exc()
                os._exit(1)
        status = os.waitpid(pid, 0)[1]
        assert status in (0, signal.SIGKILL)
        return bool(status), int(counter.read()), int(saved.read() or 0)


@contextlib.contextmanager
def _stored(fixture, name, kind, postgres):
    """Gives the keywords of a new storage that holds a fixture's study."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, url = Path(scratch), None
        if kind != "folder":
            url = postgres.new_database() if kind == "postgres" else f"sqlite:///{folder}/studies.db"
        if name:
            shutil.copytree(FIXTURES / fixture, folder, dirs_exist_ok=True)
        if name and url:
            copy_into_database(folder, name, url)
        yield {"dir": folder, "storage": url}


def kill_drivers(kind, tries, rng, postgres=None, cases=CASES):
    """Returns how often each case was killed. After each kill, all saved runs must be there, and the study go on."""
    ends, undisturbed = Counter(), {}
    for fixture, old_name in itertools.islice(itertools.cycle(cases), tries):
        study, name = FIXTURES / fixture / "study.toml", old_name or "new"
        if (fixture, name) not in undisturbed:
            with _stored(fixture, old_name, kind, postgres) as place:
                writes = _run_until(None, study, name, place, rng)[1]
                undisturbed[fixture, name] = writes, mbotune.load_study("renamed", **place).export()
        writes, expected = undisturbed[fixture, name]
        with _stored(fixture, old_name, kind, postgres) as place:
            before = len(mbotune.load_study(name, **place).runs()) if old_name else 0
            killed, _, saved = _run_until(int(writes * rng.random() ** 1.5), study, name, place, rng)
            ends[f"{fixture} {name}" if killed else "ended first"] += 1
            left = {each.name: each for each in mbotune.list_studies(**place) if each.name in (name, "renamed")}
            assert left or not (before or saved)
            assert all(len(each.runs()) >= max(before, saved) for each in left.values())
            for each in left or [name]:
                resumed = mbotune.run(study, name=each, workers=0, **place)
                assert resumed.export() == expected | {"study": each}
                backend = repository.backend_of(*place.values())
                assert repository.listing(backend, entry_of(backend, each)).summary == resumed.summary()
    return ends


if __name__ == "__main__":
    logging.disable()
    with tempfile.TemporaryDirectory(dir="/tmp") as home:
        server = Postgres(Path(home))
        server.start()
        try:
            for storage in sys.argv[2:] or ("folder", "sqlite", "postgres"):
                print(storage, dict(kill_drivers(storage, int(sys.argv[1]), random.Random(1), server)), flush=True)
        finally:
            server.crash()
