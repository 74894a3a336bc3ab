"""SQLite gives a deleted study's id to the next one, and dashboards and their pages cache a study by its id."""

import contextlib
import re
import sqlite3
from pathlib import Path


def stop_reusing_ids(file: Path) -> None:
    """Rebuilds Optuna's table of studies with AUTOINCREMENT, in one transaction, unless that has been done.

    A file that cannot be written stays as it is; whoever writes to it next reports the cause.
    """
    with (
        contextlib.suppress(sqlite3.Error),
        contextlib.closing(sqlite3.connect(file, timeout=60, isolation_level=None)) as database,
    ):
        if not _lacks_autoincrement(database):
            return
        database.execute("begin immediate")
        table, *indexes = _definitions(database)
        table, keys = re.subn(r",\s*PRIMARY KEY \(study_id\)", "", table)
        table, columns = re.subn("study_id INTEGER NOT NULL", r"\g<0> PRIMARY KEY AUTOINCREMENT", table)
        if keys and columns:
            database.execute(table.replace("studies", "rebuilt", 1))
            database.execute("insert into rebuilt select * from studies")
            for statement in ("drop table studies", "alter table rebuilt rename to studies", *indexes):
                database.execute(statement)
        database.execute("commit")


def _definitions(database: sqlite3.Connection) -> list[str]:
    query = "select sql from sqlite_master where tbl_name = 'studies' and sql is not null order by type != 'table'"
    return [sql for (sql,) in database.execute(query)]


def _lacks_autoincrement(database: sqlite3.Connection) -> bool:
    return any("AUTOINCREMENT" not in table for table in _definitions(database)[:1])
