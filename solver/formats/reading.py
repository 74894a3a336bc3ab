"""From a file to its instances, whatever the file is called."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from mbotune.base.errors import InputError
from mbotune.base.files import decode, read_bytes
from mbotune.solver.formats.json_file import is_json, read_json
from mbotune.solver.formats.literature_text import (
    is_bare_table,
    is_mostly_numbers,
    looks_like_text,
    read_bare_table,
    read_text_layouts,
)
from mbotune.solver.formats.options import Options, flag
from mbotune.solver.formats.planner_tables import read_tables
from mbotune.solver.formats.processing.table_detection import NoTable
from mbotune.solver.formats.sheets.layout import plain_sheets
from mbotune.solver.formats.sheets.loading import Sheet, csv_sheet
from mbotune.solver.formats.sheets.workbooks import workbook_sheets
from mbotune.solver.formats.times import read_with_decimal_mark
from mbotune.solver.problem.instance import Instance

_log = logging.getLogger(__name__)
_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def read_file(path: Path, options: Options) -> list[Instance]:
    """Returns a file's instances. Its content tells whether it is JSON, a layout of the literature, or tables."""
    content = _content(path, options.encoding)
    if isinstance(content, str) and (read := _text_reader(content, path, options)):
        instances = _from_text(read, path, options)
    else:
        instances = _from_tables(content, path, options)
    if not instances:
        raise InputError(f"{path} holds no instance")
    for number, instance in enumerate(instances, 1):
        instance.file = f"{path.absolute()}#{number}"
    if len(instances) == 1:
        instances[0].name, instances[0].file = path.stem, str(path.absolute())
    if bare := sum(not (instance.setup.any() or instance.initial_setup.any()) for instance in instances):
        which = "" if bare == len(instances) else f" for {bare} of its instances"
        _log.warning("%s has no setup times%s: they are taken as zero", path, which)
    return instances


def _from_text(read: Callable[[], list[Instance]], path: Path, options: Options) -> list[Instance]:
    if misplaced := options.for_tables():
        raise _for_tables_only(path, misplaced[0])
    instances = read()
    for instance in instances:
        if options.unit and instance.unit not in (None, options.unit):
            raise InputError(f"{path} gives its times in {instance.unit}, not in {options.unit}")
        instance.unit = instance.unit or options.unit
    return instances


def _from_tables(content: str | list[Sheet], path: Path, options: Options) -> list[Instance]:
    """A text of numbers that holds no table is left to the layouts, whose refusal says what it holds."""
    sheets = _sheets(content, path)
    for other in options.setups:
        sheets += _sheets(_content(other, options.encoding), other)
    try:
        return [read_tables(path.stem, sheets, options)]
    except NoTable:
        if not isinstance(content, str) or options.for_tables() or not is_mostly_numbers(content):
            raise
    read = partial(read_text_layouts, content, path, options.rows)
    return _from_text(partial(read_with_decimal_mark, read, options.decimal, usual="."), path, options)


def _text_reader(text: str, path: Path, options: Options) -> Callable[[], list[Instance]] | None:
    """Returns what reads this text, or None if it is a planner's CSV."""
    if is_json(text):
        if options.rows:
            raise _for_tables_only(path, "rows")
        return partial(read_with_decimal_mark, partial(read_json, text, path), options.decimal, usual=None)
    if options.rows and is_bare_table(text):
        read = partial(read_bare_table, text, path, options.rows)
    elif looks_like_text(text):
        read = partial(read_text_layouts, text, path, options.rows)
    else:
        return None
    return partial(read_with_decimal_mark, read, options.decimal, usual=".")


def _for_tables_only(path: Path, option: str) -> InputError:
    return InputError(f"{path}: {flag(option)} goes with a CSV or xlsx table only")


def _content(path: Path, encoding: str | None) -> str | list[Sheet]:
    data = read_bytes(path)
    if data.startswith(_ZIP):
        return workbook_sheets(data, path)
    if data.startswith(_OLD_OFFICE):
        raise InputError(
            f"{path} is an old Excel (.xls) or a password-protected workbook; save it as plain xlsx or CSV"
        )
    text = decode(data, path, f"name its encoding with {flag('encoding')}", encoding)
    if not text.strip():
        raise InputError(f"{path} is empty")
    return text


def _sheets(content: str | list[Sheet], path: Path) -> list[Sheet]:
    sheets = [csv_sheet(content, path)] if isinstance(content, str) else content
    return [plain for sheet in sheets for plain in plain_sheets(sheet)]
