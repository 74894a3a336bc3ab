"""Reading users' files as they were saved, and writing ours so that nothing is lost or run."""

import codecs
import contextlib
import csv
import hashlib
import io
import logging
import os
import re
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from mbotune.base.errors import InputError

MAX_FILE_BYTES = 512 * 2**20

_log = logging.getLogger(__name__)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a file")
        if path.stat().st_size <= MAX_FILE_BYTES:
            with path.open("rb") as file:
                # A pipe has no size to ask for.
                data = file.read() if path.is_file() else file.read(MAX_FILE_BYTES + 1)
            if len(data) <= MAX_FILE_BYTES:
                return data
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 2**20} MB")


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """Returns the text, with `\n` for every kind of line end."""
    encoding = encoding or _marked_encoding(data)
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise
            text = data.decode("cp1252", errors="replace")
            _log.warning("%s is not UTF-8 and was read as Windows-1252; if names look wrong, give its encoding", path)
    except UnicodeError:
        raise InputError(f"{path} is not {encoding} text, or is cut off") from None
    except LookupError:
        raise InputError(f"unknown encoding '{encoding}'") from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of every ASCII character.
    start = data[:400]
    for half, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if half.count(0) > len(half) / 2:
            return encoding
    return None


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)


def write_atomically(path: Path, content: str | bytes) -> None:
    """Writes a file like `replace_file`. Raises InputError if it cannot."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            path.write_bytes(data)
        else:
            replace_file(path, data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def replace_file(path: Path, data: bytes) -> None:
    """Readers see the old file or the whole new one, which keeps the old one's mode and owners."""
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".mbotune-{secrets.token_hex(6)}")
    try:
        with draft.open("xb") as file:
            if target.exists():
                _copy_access(target, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _copy_access(source: Path, target: Path) -> None:
    status = source.stat()
    with contextlib.suppress(OSError):  # only root can give a file away, and others only to a group of theirs
        os.chown(target, status.st_uid if os.geteuid() == 0 else -1, status.st_gid)
    with contextlib.suppress(OSError):  # some file systems have no modes
        shutil.copymode(source, target)


def file_name(name: str) -> str:
    """Returns one harmless path component for each name."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]*", name):
        return name
    slug = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:60] or "study"
    return f"{slug}.{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def printable(text: str) -> str:
    """Returns the text with spaces for what could break a line or send escape codes to a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Returns rows as CSV, with an apostrophe before text that a spreadsheet would run as a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row] for row in rows
    )
    return text.getvalue()


def without_formula_guard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def cache_folder() -> Path:
    """Returns the folder for files that can be made again."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mbotune"
