"""Where studies are kept: a folder's journal, SQLite or PostgreSQL."""

import contextlib
import fcntl
import glob
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from urllib.parse import quote

import optuna
from optuna.exceptions import StorageInternalError
from optuna.storages import BaseStorage
from sqlalchemy import URL, create_engine, make_url, text
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from mbotune.base import checks
from mbotune.base.errors import InputError, RunError
from mbotune.base.files import file_name
from mbotune.base.seeds import derive_seed
from mbotune.tuning.storage.journal import Journal, needing
from mbotune.tuning.storage.replay import JournalStorage
from mbotune.tuning.storage.sqlite_ids import stop_reusing_ids

JOURNAL = "journal.log"
# Without keepalives, a database that vanishes would be waited for without end.
_POSTGRES_OPTIONS = {
    "connect_timeout": 10,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "tcp_user_timeout": 30_000,
}
_SCHEMA_LOCK = derive_seed("mbotune schema")


class Backend:
    """Outputs always go below `folder`; the studies too, unless there is a database `url`."""

    def __init__(self, folder: str | Path, url: str | None = None, *, create: bool = False) -> None:
        self.folder = checks.path("dir", folder)
        self._url = None if url is None else _parse(checks.text("storage", url))
        self._journal: Journal | None = None
        self._create = create
        optuna.logging.set_verbosity(optuna.logging.WARNING)

    def __str__(self) -> str:
        if self._url is None:
            return str(self.folder / JOURNAL)
        return self._url.difference_update_query(["password", "sslpassword"]).render_as_string(hide_password=True)

    def absolute_url(self) -> str | None:
        """Returns the database's URL with its password, valid from any working directory."""
        if self._url is None:
            return None
        url = self._url.set(database=str(self._file.absolute())) if self._file else self._url
        return url.render_as_string(hide_password=False)

    def outputs(self, study: str) -> Path:
        return self.folder / file_name(study)

    @property
    def _file(self) -> Path | None:
        if self._url is None:
            return self.folder / JOURNAL
        return Path(self._url.database or "") if self._url.get_backend_name() == "sqlite" else None

    @property
    def is_server(self) -> bool:
        return self._file is None

    @property
    def exists(self) -> bool:
        return self._file is None or self._file.is_file()

    @cached_property
    def storage(self) -> BaseStorage:
        if not (self.exists or self._create):
            raise InputError(f"there are no studies in {self}; start one with `mbotune run`")
        with self.reporting_faults():
            if self._file:
                self._make_folder(self._file.parent)
            if self._url is None:
                self._journal = Journal(self.folder / JOURNAL)
                return JournalStorage(self._journal)
            options = {"timeout": 60} if self._file else _POSTGRES_OPTIONS
            # Two drivers that both find an empty database must not both create its tables.
            with self._lock("schema", _SCHEMA_LOCK, wait=True) if self._create else contextlib.nullcontext():
                storage = optuna.storages.RDBStorage(
                    self._url.render_as_string(hide_password=False), engine_kwargs={"connect_args": options}
                )
            if self._file and self._create:
                stop_reusing_ids(self._file)
            return storage

    def sync(self) -> None:
        """Makes what was written safe from a power cut. A database sees to that itself."""
        if self._journal:
            self._journal.sync()

    @contextlib.contextmanager
    def reporting_faults(self) -> Iterator[None]:
        try:
            yield
        except (OSError, SQLAlchemyError, StorageInternalError) as error:
            cause = error.__cause__ if isinstance(error, StorageInternalError) else error
            detail = str(getattr(cause, "strerror", None) or getattr(cause, "orig", None) or cause)
            raise RunError(
                f"cannot use the storage {self}: {self._without_password(detail).strip().splitlines()[0]}. "
                "What was stored is safe; when that is mended, the same command goes on from there"
            ) from None
        except ImportError:
            raise InputError("PostgreSQL needs its driver: pip install 'psycopg[binary]'") from None

    @contextlib.contextmanager
    def claim(self, study: str) -> Iterator[Callable[[], None]]:
        """Makes this the study's only driver until it exits or dies. Gives a check that it still is."""
        key = derive_seed("mbotune driver", study)
        with self.in_use(), self._lock(f"{file_name(study)}.driver", key, wait=False, study=study) as still_claimed:
            if self._url and self._file and self.exists:  # a rename or a delete opens it without `create`
                stop_reusing_ids(self._file)
            yield still_claimed

    def in_use(self) -> contextlib.AbstractContextManager[object]:
        """Keeps the journal from being compacted, which gives trials other ids."""
        return contextlib.nullcontext() if self._url else self._file_lock("use", fcntl.LOCK_SH)

    @contextlib.contextmanager
    def alone(self) -> Iterator[bool]:
        """Gives whether no driver or dashboard uses the journal. If so, those that come have to wait."""
        journal = (self.folder / JOURNAL).resolve()
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(self._file_lock("use", fcntl.LOCK_EX | fcntl.LOCK_NB))
                for claim in journal.parent.glob(f".{glob.escape(journal.name)}.*.driver"):  # for earlier releases
                    with claim.open("rb") as lock:
                        fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
                free = True
            except BlockingIOError:
                free = False
            yield free

    @contextlib.contextmanager
    def _file_lock(self, name: str, operation: int) -> Iterator[None]:
        """Holds a lock on a file beside the storage's. Raises BlockingIOError if it is taken and must not wait."""
        assert self._file is not None
        file, taken = self._file.resolve(), False
        self._make_folder(file.parent)
        with contextlib.ExitStack() as stack:
            with self.reporting_faults(), needing("flock"):
                lock = stack.enter_context(file.with_name(f".{file.name}.{name}").open("a+b"))
                try:
                    fcntl.flock(lock, operation)
                except BlockingIOError:
                    taken = True
            if taken:
                raise BlockingIOError
            yield

    @contextlib.contextmanager
    def _lock(self, name: str, key: int, *, wait: bool, study: str = "") -> Iterator[Callable[[], None]]:
        taken = InputError(
            f"study '{study}' is being run by another driver; wait for it to end, or choose another --name"
        )
        if self._file:
            with contextlib.ExitStack() as stack:
                try:
                    stack.enter_context(self._file_lock(name, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB)))
                except BlockingIOError:
                    raise taken from None
                yield lambda: None
            return
        assert self._url is not None
        with self.reporting_faults():
            engine = create_engine(self._url, connect_args=_POSTGRES_OPTIONS, isolation_level="AUTOCOMMIT")
            connection = engine.connect()
        try:
            with self.reporting_faults():
                function = "pg_advisory_lock" if wait else "pg_try_advisory_lock"
                if connection.scalar(text(f"select {function}(:key)"), {"key": key}) is False:
                    raise taken
            # The lock lives as long as its connection.
            yield lambda: connection.execute(text("select 1")).close()
        finally:
            connection.invalidate()
            engine.dispose()

    def _make_folder(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None

    def _without_password(self, message: str) -> str:
        if self._url is not None:
            for secret in filter(None, (self._url.password, *self._url.normalized_query.get("password", ()))):
                message = message.replace(secret, "***").replace(quote(secret, safe=""), "***")
        return message


def _parse(address: str) -> URL:
    # The address is never repeated here: where it does not parse, its password cannot be told apart.
    advice = (
        "--storage takes sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE, with special characters %-encoded"
    )
    try:
        url = make_url(re.sub(r"^postgres(ql)?://", "postgresql+psycopg://", address))
    except (ArgumentError, ValueError):
        raise InputError(advice) from None
    backend = url.get_backend_name()
    in_memory = backend == "sqlite" and url.database in (None, "", ":memory:")
    if (
        backend not in ("sqlite", "postgresql")
        or in_memory
        or "@" in (url.host or "") + (url.database or "") * bool(url.host)
    ):
        raise InputError(advice)
    return url
