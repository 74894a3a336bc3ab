"""Reading users' files as they were saved, and writing ours so that nothing is lost or run."""

import contextlib
import csv
import hashlib
import io
import logging
import math
import os
import re
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from mbotune.base.errors import InputError

MAX_FILE_BYTES = 512 * 2**20

_log = logging.getLogger(__name__)
_USUAL_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def read_bytes(path: Path) -> bytes:
    """Returns the content of a user's file or pipe. Raises InputError if it cannot be read, or is too large."""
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


def read_text(path: Path) -> str:
    """Returns the text of a user's file, for a command that has no option to name an encoding."""
    return decode(read_bytes(path), path, remedy="save it as UTF-8")


def decode(data: bytes, path: Path, remedy: str, encoding: str | None = None) -> str:
    """Returns the text in a file's bytes, with a line feed for every kind of line end.

    Args:
        data: The file's content.
        path: The file, for messages.
        remedy: What a message tells the user to do about an encoding that is not recognised.
        encoding: The one that the user has named. Without it, Unicode and Windows-1252 are recognised.
    """
    try:
        text = data.decode(encoding) if encoding else _recognised(data, path, remedy)
    except UnicodeError:
        raise InputError(f"{path} is not {encoding} text, or is cut off; {remedy}") from None
    except LookupError:
        raise InputError(f"unknown encoding '{encoding}'") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or has another encoding; {remedy}")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # the marks that Windows programs put at a file's start and end
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def _recognised(data: bytes, path: Path, remedy: str) -> str:
    from charset_normalizer import from_bytes  # most commands read no text, and need not import it

    # With a sample of one byte, an encoding need only be valid. Judged by its looks, a table of numbers in UTF-8 can
    # pass for Windows-1252.
    found = from_bytes(
        data, cp_isolation=_USUAL_ENCODINGS, steps=1, chunk_size=1, threshold=math.inf, preemptive_behaviour=False
    ).best()
    if found is None:
        raise InputError(f"{path} is not a text file, or has another encoding; {remedy}")
    if found.encoding == "cp1252":
        _log.warning("%s is not UTF-8 and is taken for Windows-1252; if names look wrong, %s", path, remedy)
    return str(found)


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
    csv.writer(text, lineterminator="\n").writerows(map(_with_formula_guard, row) for row in rows)
    return text.getvalue()


def _with_formula_guard(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def without_formula_guard(cell: str) -> str:
    """Returns a cell without the apostrophe that `csv_text` has put before it."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def cache_folder() -> Path:
    """Returns the folder for files that can be made again."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mbotune"
