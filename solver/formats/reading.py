"""From a file to its instances, whatever the file is called."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from mbotune.errors import InputError
from mbotune.files import decode, read_bytes
from mbotune.solver.formats.json_file import read_json
from mbotune.solver.formats.sheets import Sheet, csv_sheet, workbook_sheets
from mbotune.solver.formats.tables import read_tables
from mbotune.solver.formats.text import looks_like_text, read_text_layouts
from mbotune.solver.formats.times import TimeParser, read_with_decimal_mark
from mbotune.solver.instance import Instance

_log = logging.getLogger(__name__)
_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def read_file(
    path: Path, *, setups: Sequence[Path] = (), encoding: str | None = None, decimal: str | None = None
) -> list[Instance]:
    content = _content(path, encoding)
    read: Callable[[TimeParser], list[Instance]]
    if isinstance(content, str) and content.lstrip()[:1] in "{[":
        read, usual_mark = partial(read_json, content, path), None
    elif isinstance(content, str) and looks_like_text(content):
        read, usual_mark = partial(read_text_layouts, content, path), "."
    else:
        sheets = _sheets(content, path)
        for other in setups:
            sheets += _sheets(_content(other, encoding), other)
        setups = ()
        read = lambda times: [read_tables(path.stem, sheets, times)]  # noqa: E731
        marks = {sheet.decimal_mark for sheet in sheets}
        usual_mark = marks.pop() if len(marks) == 1 else None
    if setups:
        raise InputError(f"{path}: separate setup files go with a CSV or xlsx table only")

    instances = read_with_decimal_mark(read, decimal, usual_mark)
    if not instances:
        raise InputError(f"{path} holds no instance")
    if len(instances) == 1:
        instances[0].name = path.stem
    if bare := sum(not (instance.setup.any() or instance.initial_setup.any()) for instance in instances):
        which = "" if bare == len(instances) else f" for {bare} of its instances"
        _log.warning("%s has no setup times%s: they are taken as zero", path, which)
    return instances


def _content(path: Path, encoding: str | None) -> str | list[Sheet]:
    data = read_bytes(path)
    if data.startswith(_ZIP):
        return workbook_sheets(data, path)
    if data.startswith(_OLD_OFFICE):
        raise InputError(f"{path} is an xls or a password-protected workbook; save it as plain xlsx or CSV")
    text = decode(data, path, encoding)
    if not text.strip():
        raise InputError(f"{path} is empty")
    return text


def _sheets(content: str | list[Sheet], path: Path) -> list[Sheet]:
    return [csv_sheet(content, path)] if isinstance(content, str) else content
