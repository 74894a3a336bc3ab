"""Studies in SQLite or PostgreSQL: Optuna's tables, and ours beside them."""

import contextlib
import re
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote

import optuna
import sqlalchemy as sql
from optuna.storages import BaseStorage
from optuna.study import StudyDirection
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from mbotune.base.errors import InputError
from mbotune.base.seeds import derive_seed
from mbotune.tuning.definition.study_name import SPARE
from mbotune.tuning.storage import locks
from mbotune.tuning.storage.backend import Backend, Claimed
from mbotune.tuning.storage.database_logs import TABLES, DatabaseLogs

# Without keepalives, a database that vanishes would be waited for without end.
_POSTGRES_OPTIONS = {
    "connect_timeout": 10,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "tcp_user_timeout": 30_000,
}
# The server's side of the same. By default it keeps the locks of a client whose node has died for over two hours.
_SERVER_KEEPALIVES = (
    "set tcp_keepalives_idle = 10; set tcp_keepalives_interval = 5; set tcp_keepalives_count = 4; "
    "set tcp_user_timeout = 30000"
)
_WRITER_KEY = derive_seed("mbotune writer")
_USED_IDS = sql.Table("mbotune_study_ids", TABLES, sql.Column("study_id", sql.Integer))
# PostgreSQL lists the two halves of an advisory lock's key.
_HOLDERS = sql.text(
    "select count(*) from pg_locks where locktype = 'advisory' and (classid::bigint << 32 | objid::bigint) = :key "
    "and database = (select oid from pg_database where datname = current_database())"
)


def _driver_key(study: str) -> int:
    return derive_seed("mbotune driver", study)


def _keep_watched(connection: Any, _: object) -> None:
    """Has the server end a new connection within half a minute of its client's death."""
    with connection.cursor() as cursor:
        cursor.execute(_SERVER_KEEPALIVES)
    connection.commit()


class Database(Backend):
    """The database at `address`. Raises InputError if that is no address of SQLite or PostgreSQL."""

    _FAULTS = (*Backend._FAULTS, SQLAlchemyError)

    def __init__(self, folder: Path, address: str, create: bool) -> None:
        super().__init__(folder, create)
        self._url = _parse(address)
        self.file = Path(self._url.database or "").resolve() if self._url.get_backend_name() == "sqlite" else None
        self._has_tables = False

    def __str__(self) -> str:
        return self._url.difference_update_query(["password", "sslpassword"]).render_as_string(hide_password=True)

    def absolute_url(self) -> str:
        """Returns the URL with its password, valid from any working directory."""
        url = self._url.set(database=str(self.file)) if self.file else self._url
        return url.render_as_string(hide_password=False)

    @property
    def exists(self) -> bool:
        return self.file is None or self.file.is_file()

    @property
    def logs(self) -> DatabaseLogs:
        return DatabaseLogs(self._storage.engine)

    def storage(self, with_trials_of: Collection[int] = ()) -> BaseStorage:
        return self._storage

    @cached_property
    def _storage(self) -> "optuna.storages.RDBStorage":
        self._check_exists()
        options = {"timeout": 60} if self.file else _POSTGRES_OPTIONS
        with self.reporting_faults(), self._making_tables() if self._create else contextlib.nullcontext():
            storage = optuna.storages.RDBStorage(self.absolute_url(), engine_kwargs={"connect_args": options})
        if not self.file:
            storage.engine.dispose()  # its first connection was made unwatched
            sql.event.listen(storage.engine, "connect", _keep_watched)
        return storage

    def new_logs(self) -> list[str]:
        with self.reporting_faults():
            return self.logs.new_keys()

    @contextlib.contextmanager
    def _excluding_writers(self) -> Iterator[None]:
        if self.file:
            with locks.lease(self._beside(self.file, "writer")):
                yield
        else:
            with self._storage.engine.begin() as connection:
                connection.execute(sql.select(sql.func.pg_advisory_xact_lock(_WRITER_KEY)))
                yield

    @contextlib.contextmanager
    def _making_tables(self) -> Iterator[None]:
        """Two drivers that both find an empty database must not both create its tables."""
        if self.file:
            with locks.lease(self._beside(self.file, "tables")):
                yield
        else:
            with self._connection() as connection:
                connection.execute(sql.select(sql.func.pg_advisory_lock(derive_seed("mbotune schema"))))
                yield

    @contextlib.contextmanager
    def claim(self, study: str, patient: bool = True) -> Iterator[Callable[[], None]]:
        engine = self._storage.engine
        if not self._has_tables:
            with self.reporting_faults(), self._making_tables():
                TABLES.create_all(engine)
            self._has_tables = True
        if self.file:
            with self._claim_beside(self.file, study, patient) as check:
                yield check
            return
        with self._connection() as connection:  # the lock lives as long as its connection
            with self.reporting_faults():
                if not connection.scalar(sql.select(sql.func.pg_try_advisory_lock(_driver_key(study)))):
                    raise Claimed(study)
            yield lambda: connection.execute(sql.select(1)).close()

    def is_claimed(self, study: str) -> bool:
        if self.file:
            return locks.is_renewed(self._claim_file(self.file, study))
        with self.reporting_faults(), self._storage.engine.connect() as connection:
            return bool(connection.scalar(_HOLDERS, {"key": _driver_key(study)}))

    @contextlib.contextmanager
    def _connection(self) -> Iterator[sql.Connection]:
        with self.reporting_faults():
            engine = sql.create_engine(self._url, connect_args=_POSTGRES_OPTIONS, isolation_level="AUTOCOMMIT")
            sql.event.listen(engine, "connect", _keep_watched)
            connection = engine.connect()
        try:
            yield connection
        finally:
            connection.invalidate()
            engine.dispose()

    def create_study(self, name: str, *directions: StudyDirection) -> int:
        """SQLite would give a deleted study's id to the next, and a dashboard caches a study by its id.

        So empty studies take up the ids that were used, until the new one has its own.
        """
        with self._storage.engine.connect() as connection:
            highest = connection.scalar(sql.select(sql.func.max(_USED_IDS.c.study_id))) or 0
        fillers = []
        while (study := super().create_study(name, *directions)) <= highest and self.file:
            self._storage.delete_study(study)
            fillers.append(super().create_study(f"{name} {study}{SPARE}", *directions))
        for filler in fillers:
            self._storage.delete_study(filler)
        with self._storage.engine.begin() as connection:
            connection.execute(_USED_IDS.insert(), {"study_id": study})
        return study

    @contextlib.contextmanager
    def reporting_faults(self) -> Iterator[None]:
        try:
            with super().reporting_faults():
                yield
        except ImportError:
            raise InputError("PostgreSQL needs its driver: pip install 'psycopg[binary]'") from None

    def _without_password(self, message: str) -> str:
        for secret in filter(None, (self._url.password, *self._url.normalized_query.get("password", ()))):
            message = message.replace(secret, "***").replace(quote(secret, safe=""), "***")
        return message


def _parse(address: str) -> sql.URL:
    # The address is never repeated here: where it does not parse, its password cannot be told apart.
    advice = (
        "--storage takes sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE, with special characters %-encoded"
    )
    try:
        url = sql.make_url(re.sub(r"^postgres(ql)?://", "postgresql+psycopg://", address))
    except (ArgumentError, ValueError):
        raise InputError(advice) from None
    kind = url.get_backend_name()
    in_memory = kind == "sqlite" and url.database in (None, "", ":memory:")
    split_password = url.host is not None and "@" in f"{url.host}{url.database}"
    if kind not in ("sqlite", "postgresql") or in_memory or split_password:
        raise InputError(advice)
    return url
