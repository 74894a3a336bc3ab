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


class DatabaseLogs:
    """The logs in a database, with the methods of `FolderLogs`. Each append is a row."""

    def __init__(self, engine: sql.Engine) -> None:
        self._engine = engine

    def _rows(self, query: sql.Executable) -> Iterator[sql.Row[tuple[bytes | str | int]]]:
        with self._engine.connect() as connection:
            if sql.inspect(connection).has_table(_PARTS.name):  # earlier releases made none
                yield from connection.execute(query)

    def keys(self) -> list[str]:
        return [row.key for row in self._rows(sql.select(_PARTS.c.key).where(_PARTS.c.start == 0))]

    def size(self, key: str) -> int:
        end = _PARTS.c.start + sql.func.length(_PARTS.c.lines)
        last = sql.select(end.label("end")).where(_PARTS.c.key == key).order_by(_PARTS.c.start.desc()).limit(1)
        return sum(row.end for row in self._rows(last))

    def read(self, key: str) -> Iterator[bytes]:
        for row in self._rows(sql.select(_PARTS.c.lines).where(_PARTS.c.key == key).order_by(_PARTS.c.start)):
            yield from io.BytesIO(row.lines)

    def write(self, key: str, data: bytes) -> None:
        with self._engine.begin() as connection:
            connection.execute(_PARTS.delete().where(_PARTS.c.key == key))
            connection.execute(_PARTS.insert(), {"key": key, "start": 0, "lines": data})

    def append(self, key: str, start: int, data: bytes) -> None:
        with self._engine.begin() as connection:
            connection.execute(_PARTS.insert(), {"key": key, "start": start, "lines": data})

    def remove(self, key: str) -> None:
        with self._engine.begin() as connection:
            connection.execute(_PARTS.delete().where(_PARTS.c.key == key))
