"""Where logs are kept: a file for each in a results folder, or rows of a table in a database."""

import io
import os
import secrets
import time
from collections.abc import Iterator
from pathlib import Path

import sqlalchemy as sql

from mbotune.base.files import file_name, write_atomically

_SYNC_SECONDS = 1.0  # what a power cut can lose; a killed process loses nothing

TABLES = sql.MetaData()
_PARTS = sql.Table(
    "mbotune_logs",
    TABLES,
    sql.Column("key", sql.Text, primary_key=True),
    sql.Column("start", sql.BigInteger, primary_key=True),  # of this part in its log, in bytes
    sql.Column("lines", sql.LargeBinary, nullable=False),
)


def new_key(study: str) -> str:
    """Returns a key for a new log of the study of this name."""
    return f"{file_name(study)}.{secrets.token_hex(6)}"


def owner(key: str) -> str:
    """Returns the `file_name` of the study whose driver alone may write this log."""
    return key.rpartition(".")[0]


def belongs_to(key: str, study: str) -> bool:
    """Returns whether this study's driver is the one that may write a log."""
    return owner(key) == file_name(study)


class FolderLogs:
    """The logs in a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._synced_at = folder, 0.0

    def _path(self, key: str) -> Path:
        return self._folder / f"{Path(key).name}.log"

    def keys(self) -> list[str]:
        return [path.stem for path in self._folder.glob("*.log")]

    def written_at(self, key: str) -> float:
        return self._path(key).stat().st_mtime

    def size(self, key: str) -> int:
        """Returns a log's length in bytes, or 0 if there is none."""
        return self._path(key).stat().st_size if self._path(key).exists() else 0

    def read(self, key: str) -> Iterator[bytes]:
        """Yields a log's lines, or nothing if there is none."""
        if self._path(key).exists():
            with self._path(key).open("rb") as file:
                yield from file

    def write(self, key: str, data: bytes) -> None:
        """Stores a whole log, in one step."""
        write_atomically(self._path(key), data)

    def append(self, key: str, start: int, data: bytes) -> None:
        """Adds lines to a log that must be `start` bytes long. A kill may leave a last line without its end."""
        if not start:
            self._folder.mkdir(exist_ok=True)
        with self._path(key).open("ab") as file:
            if file.tell() != start:
                raise OSError(f"another program has changed {self._path(key)}")
            file.write(data)
            if time.monotonic() - self._synced_at > _SYNC_SECONDS:
                file.flush()
                os.fsync(file.fileno())
                self._synced_at = time.monotonic()

    def remove(self, key: str) -> None:
        self._path(key).unlink(missing_ok=True)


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
