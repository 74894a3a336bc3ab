"""Logs as the rows of a table in a database."""

import io
from collections.abc import Iterator

import sqlalchemy as sql

TABLES = sql.MetaData()
_PARTS = sql.Table(
    "mbotune_logs",
    TABLES,
    sql.Column("key", sql.Text, primary_key=True),
    sql.Column("start", sql.BigInteger, primary_key=True),  # of this part in its log, in bytes
    sql.Column("lines", sql.LargeBinary, nullable=False),
)
_NEW = sql.Table("mbotune_new_logs", TABLES, sql.Column("key", sql.Text, primary_key=True))


class DatabaseLogs:
    """The logs in a database, with the methods of `FolderLogs`. Each append is a row."""

    def __init__(self, engine: sql.Engine) -> None:
        self._engine = engine

    def _rows(self, table: sql.Table, query: sql.Executable) -> Iterator[sql.Row[tuple[bytes | str | int]]]:
        with self._engine.connect() as connection:
            if sql.inspect(connection).has_table(table.name):  # it is made by the first command that writes
                yield from connection.execute(query)

    def keys(self) -> list[str]:
        return sorted(row.key for row in self._rows(_PARTS, sql.select(_PARTS.c.key).where(_PARTS.c.start == 0)))

    def new_keys(self) -> list[str]:
        """Returns the keys of the logs that have been neither shown nor set aside."""
        return sorted(row.key for row in self._rows(_NEW, sql.select(_NEW.c.key)))

    def size(self, key: str) -> int:
        end = _PARTS.c.start + sql.func.length(_PARTS.c.lines)
        last = sql.select(end.label("end")).where(_PARTS.c.key == key).order_by(_PARTS.c.start.desc()).limit(1)
        return sum(row.end for row in self._rows(_PARTS, last))

    def read(self, key: str) -> Iterator[bytes]:
        parts = sql.select(_PARTS.c.lines).where(_PARTS.c.key == key).order_by(_PARTS.c.start)
        for row in self._rows(_PARTS, parts):
            yield from io.BytesIO(row.lines)

    def write(self, key: str, data: bytes) -> None:
        with self._engine.begin() as connection:
            replaced = connection.execute(_PARTS.delete().where(_PARTS.c.key == key))
            connection.execute(_PARTS.insert(), {"key": key, "start": 0, "lines": data})
            if not replaced.rowcount:
                connection.execute(_NEW.insert(), {"key": key})

    def append(self, key: str, start: int, data: bytes) -> None:
        with self._engine.begin() as connection:
            connection.execute(_PARTS.insert(), {"key": key, "start": start, "lines": data})

    def move(self, key: str, new_key: str) -> None:
        with self._engine.begin() as connection:
            connection.execute(_PARTS.update().where(_PARTS.c.key == key).values(key=new_key))
            connection.execute(_NEW.delete().where(_NEW.c.key == key))
            connection.execute(_NEW.insert(), {"key": new_key})

    def remove(self, key: str) -> None:
        with self._engine.begin() as connection:
            connection.execute(_PARTS.delete().where(_PARTS.c.key == key))
            connection.execute(_NEW.delete().where(_NEW.c.key == key))

    def note_shown(self, key: str) -> None:
        if key in self.new_keys():
            with self._engine.begin() as connection:
                connection.execute(_NEW.delete().where(_NEW.c.key == key))

    note_set_aside = note_shown  # either way, it is new no longer
