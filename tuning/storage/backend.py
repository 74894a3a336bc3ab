"""Where studies are kept: a results folder, SQLite or PostgreSQL."""

import contextlib
import errno
import logging
import shutil
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import optuna
from optuna.exceptions import StorageInternalError
from optuna.storages import BaseStorage, JournalStorage
from optuna.study import StudyDirection

from mbotune.base.errors import InputError, RunError
from mbotune.base.files import file_name
from mbotune.tuning.storage import locks
from mbotune.tuning.storage.journal import Journal
from mbotune.tuning.storage.log_stores import FolderLogs

if TYPE_CHECKING:  # SQLAlchemy is slow to import, and a results folder does without it
    from mbotune.tuning.storage.database_logs import DatabaseLogs

_log = logging.getLogger(__name__)
JOURNAL, LOGS, JOBS = "journal.log", "study.logs", "study.jobs"


class Claimed(InputError):
    """Another driver has the study."""

    def __init__(self, study: str) -> None:
        super().__init__(
            f"study '{study}' is being run by another driver; wait for it to end, or choose another --name"
        )
        self.study = study


class DiskFull(RunError):
    """The storage has no room left."""


class Backend(ABC):
    """The logs of studies, and the Optuna storage that shows them. Outputs always go below `folder`."""

    _FAULTS: ClassVar[tuple[type[Exception], ...]] = (OSError, StorageInternalError)

    def __init__(self, folder: Path, create: bool) -> None:
        self.folder, self._create = folder, create
        self._writing = threading.local()
        optuna.logging.set_verbosity(optuna.logging.WARNING)

    @property
    @abstractmethod
    def exists(self) -> bool: ...

    @property
    @abstractmethod
    def logs(self) -> "FolderLogs | DatabaseLogs": ...

    @abstractmethod
    def storage(self, with_trials_of: Collection[int] = ()) -> BaseStorage:
        """Returns Optuna's storage. It need know only the trials of these studies, and of those that it makes."""

    @abstractmethod
    def claim(self, study: str, patient: bool = True) -> contextlib.AbstractContextManager[Callable[[], None]]:
        """Makes this the study's only writer until it exits or dies, and gives a check that it still is.

        Raises Claimed if another is. If `patient`, it first waits to see whether a silent one is dead.
        """

    @abstractmethod
    def is_claimed(self, study: str) -> bool:
        """Returns whether a live driver has the study. It disturbs none that wants it."""

    @abstractmethod
    def new_logs(self) -> list[str]:
        """Returns the keys of the logs that Optuna has never shown here, and that are not set aside.

        Those are a new study's, or have come from elsewhere, or have outlived their journal. The newest comes first.
        """

    @abstractmethod
    def _excluding_writers(self) -> contextlib.AbstractContextManager[object]: ...

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Must be held to write to Optuna's storage, so that no note is saved into a view that is being replaced."""
        if getattr(self._writing, "held", False):
            yield
            return
        with self.reporting_faults(), self._excluding_writers():
            self._writing.held = True
            try:
                yield
            finally:
                self._writing.held = False

    def create_study(self, name: str, *directions: StudyDirection) -> int:
        """Makes an Optuna study, and returns its id, which no study has had before."""
        return self.storage().create_new_study(directions, name)

    def outputs(self, study: str) -> Path:
        return self.folder / file_name(study)

    @contextlib.contextmanager
    def reporting_faults(self) -> Iterator[None]:
        """Turns the faults of a disk or a database into a RunError."""
        try:
            yield
        except self._FAULTS as error:
            cause = error.__cause__ if isinstance(error, StorageInternalError) else error
            detail = str(getattr(cause, "strerror", None) or getattr(cause, "orig", None) or cause)
            is_full = isinstance(cause, OSError) and cause.errno in (errno.ENOSPC, errno.EDQUOT)
            raise (DiskFull if is_full else RunError)(
                f"cannot use the storage {self}: {self._without_password(detail).strip().splitlines()[0]}. "
                "What was stored is safe; when that is mended, the same command goes on from there"
            ) from None

    def _without_password(self, message: str) -> str:
        return message

    def _check_exists(self) -> None:
        if not (self._create or self.exists):
            raise InputError(f"there are no studies in {self}; start one with `mbotune run`")

    def _beside(self, file: Path, name: str) -> Path:
        """Returns the path of a lock beside the storage's file, whose folder it makes."""
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {file.parent}: {error.strerror}") from None
        return file.with_name(f".{file.name}.{name}")

    def _claim_file(self, file: Path, study: str) -> Path:
        return self._beside(file, f"{file_name(study)}.claim")

    @contextlib.contextmanager
    def _claim_beside(self, file: Path, study: str, patient: bool) -> Iterator[Callable[[], None]]:
        lock = locks.lease(self._claim_file(file, study))
        with self.reporting_faults():
            if not locks.take_unless_renewed(lock, patient):
                raise Claimed(study)

        def check() -> None:
            if lock.compromise:
                raise RunError(f"another driver has taken study '{study}' over, as this one was silent for too long")

        try:
            yield check
        finally:
            lock.release()


class Folder(Backend):
    """A results folder: a file for each log, and one Optuna journal that shows them all."""

    def __init__(self, folder: Path, create: bool) -> None:
        super().__init__(folder, create)
        self._file = (folder / JOURNAL).resolve()
        self._logs = FolderLogs(self._file.with_name(LOGS))
        self._opened: tuple[Journal, JournalStorage] | None = None
        self._opening = threading.RLock()  # the dashboard's threads share a backend

    def __str__(self) -> str:
        return str(self.folder / JOURNAL)

    @property
    def exists(self) -> bool:
        return self._file.is_file() or self._file.with_name(LOGS).is_dir()

    @property
    def logs(self) -> FolderLogs:
        return self._logs

    @property
    def journal(self) -> Journal:
        """The journal, read to its end."""
        with contextlib.suppress(KeyError):
            self.storage().get_study_name_from_id(-1)  # any question makes Optuna read on
        assert self._opened is not None
        return self._opened[0]

    def storage(self, with_trials_of: Collection[int] = ()) -> BaseStorage:
        with self._opening, self.reporting_faults():
            if self._opened is None or self._opened[0].is_replaced():
                self._check_exists()
                self._opened = self._read(with_trials_of, None)
            elif not (journal := self._opened[0]).wanted.issuperset(with_trials_of):
                self._opened = self._read(journal.wanted.union(with_trials_of), journal.damaged_line)
            return self._opened[1]

    def _read(self, wanted: Collection[int], damaged_line: int | None) -> tuple[Journal, JournalStorage]:
        journal = Journal(self._file, wanted, damaged_line)
        try:
            storage = JournalStorage(journal)
        except (ValueError, LookupError, TypeError, AssertionError):  # a line that is JSON, but no record
            journal = Journal(self._file, wanted, journal.lines_read)
            storage = JournalStorage(journal)
        if journal.damaged_line not in (None, damaged_line):
            advice = "Studies are read from their logs, and the next command that writes makes the journal again"
            _log.warning("%s is damaged from line %d on. %s", self, journal.damaged_line, advice)
        return journal, storage

    def claim(self, study: str, patient: bool = True) -> contextlib.AbstractContextManager[Callable[[], None]]:
        return self._claim_beside(self._file, study, patient)

    def is_claimed(self, study: str) -> bool:
        return locks.is_renewed(self._claim_file(self._file, study))

    @contextlib.contextmanager
    def _excluding_writers(self) -> Iterator[None]:
        with locks.lease(self._beside(self._file, "writer")), locks.optuna_lock(self._file):
            if not self._file.exists():
                self._file.touch()
            if self.journal.damaged_line:
                self._repair()
            elif self.journal.needs_mending:
                self.journal.append_logs([])  # which drops a line without its end
            yield

    def _repair(self) -> None:
        kept = shutil.copy(self._file, f"{self._file}.damaged-{time.strftime('%Y%m%d-%H%M%S')}")
        self.storage(range(self.journal.studies_ever))  # a senseless record shows only when it is decoded
        self.journal.write_anew()
        _log.warning(
            "%s is made again from the logs. Notes, other programs' studies and studies of earlier releases "
            "are in it as far as they were before the damage; the whole old file is kept as %s",
            *(self, kept),
        )

    def new_logs(self) -> list[str]:
        with self.reporting_faults():
            shown = self.journal.shown_logs
            new = [key for key in self.logs.keys() if key not in shown]  # noqa: SIM118
            new = [key for key in new if not self.logs.is_noted_as_set_aside(key)]
            return sorted(new, key=self.logs.written_at, reverse=True)
