"""Writing a journal anew without its deleted studies.

A trial's id is its place among all trials in the journal, and Optuna's readers remember where they stopped. So the
caller must make sure that no writer has the journal open. Studies keep their ids, so that a program that was missed
can never delete or rename another study than it means.
"""

import gc
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import optuna
from optuna.storages.journal import BaseJournalBackend, JournalFileBackend
from optuna.study import StudyDirection
from optuna.study._frozen import FrozenStudy

from mbotune.tuning.storage.journal import as_line
from mbotune.tuning.storage.replay import JournalStorage
from mbotune.tuning.storage.snapshots import Snapshot, fill


class _Copy(BaseJournalBackend):
    """A journal that one writer fills. Its lines after the first leave the writer's id out, as it is long."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._unread = file, list[dict[str, Any]]()

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        for log in logs:
            self._file.write(as_line(log | {"worker_id": ""} if self._file.tell() else log))
        self._unread += logs

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        logs, self._unread = self._unread, []
        return logs


def compact(storage: JournalStorage) -> bool:
    """Replaces the journal in one step, and returns True; or False if it was written to meanwhile.

    After a kill or an OSError, the journal is as it was.
    """
    path = storage.journal.path
    draft, size = path.with_name(f".{path.name}.compacted"), path.stat().st_size
    try:
        with draft.open("wb") as file:
            target = optuna.storages.JournalStorage(_Copy(file))
            studies = {study._study_id: study for study in storage.get_all_studies()}
            for study_id in range(storage.studies_ever):
                if study_id in studies:
                    _copy_study(studies[study_id], storage, target)
                else:
                    target.delete_study(target.create_new_study([StudyDirection.MINIMIZE], uuid.uuid4().hex))
            file.flush()
            os.fsync(file.fileno())
        shutil.copymode(path, draft)
        if (owner := path.stat()).st_gid != draft.stat().st_gid or os.geteuid() == 0:
            os.chown(draft, -1 if os.geteuid() else owner.st_uid, owner.st_gid)
        with storage.journal.locked():
            if path.stat().st_size != size:
                return False
            draft.replace(path)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)  # or a power cut could bring the old file back, without what is appended next
        finally:
            os.close(folder)
        return True
    finally:
        draft.unlink(missing_ok=True)


def _copy_study(study: FrozenStudy, source: JournalStorage, target: optuna.storages.BaseStorage) -> None:
    study_id = target.create_new_study(study.directions, study.study_name)
    trials = source.get_all_trials(study._study_id, deepcopy=False)
    fill(target, study_id, Snapshot(study.user_attrs, study.system_attrs, trials))


def other_readers(path: Path) -> Iterator[str]:
    """Yields who else has the journal open, as far as can be seen.

    Optuna holds no lock or descriptor between its reads. So this looks for its objects in this program, as in a
    notebook, and for processes of this machine with the file among their arguments, such as a stock dashboard.
    """
    gc.collect()
    if any(type(each) is JournalFileBackend and Path(each._file_path).resolve() == path for each in gc.get_objects()):
        yield "Optuna in this program"
    for process in Path("/proc").glob("[0-9]*"):
        try:
            words = os.fsdecode((process / "cmdline").read_bytes()).split("\0")
            named = [process / "cwd" / word.removeprefix("--storage=") for word in words[1:] if word]
            if process.name != str(os.getpid()) and any(os.path.isfile(each) and each.samefile(path) for each in named):  # noqa: PTH113
                yield f"process {process.name}"
        except OSError:  # it has ended, or is another user's
            continue
