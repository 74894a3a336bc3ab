"""An xlsx workbook as sheets of text."""

import datetime
import io
import logging
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from mbotune.base.errors import InputError
from mbotune.base.files import MAX_FILE_BYTES
from mbotune.solver.formats.sheets.loading import BATCH_ROWS, Batch, Sheet
from mbotune.solver.formats.sheets.visible_cells import View, Worksheet, views_of

_log = logging.getLogger(__name__)
_FORMULA_WITHOUT_RESULT = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN = re.compile(rb"""<(?:\w+:)?(?:row|col) [^>]*?\b(?:hidden=["'](?:1|true)|(?:ht|width)=["']0["'])[^>]*""")
_MOST_COLUMNS = 2**14  # of any worksheet


def workbook_sheets(data: bytes, path: Path) -> list[Sheet]:
    """Returns the visible sheets of a workbook. Raises InputError for any other archive."""
    import openpyxl

    @cache
    def book(results: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)

    sheets, fault = [], f"{path} is not a readable xlsx workbook"
    # A damaged workbook can raise nearly anything in openpyxl or zipfile.
    try:
        archive = _checked_archive(data, path)
        with warnings.catch_warnings(action="ignore"):
            for stored in book(True).worksheets:
                if stored.sheet_state != "visible":
                    _log.warning("%s: the hidden sheet '%s' is ignored", path, stored.title)
                    continue
                where = f"{path}, sheet '{stored.title}'"
                fault, xml = f"{where} is damaged", archive.read(stored._worksheet_path)
                formulas = _cells(book(False)[stored.title])[0] if _FORMULA_WITHOUT_RESULT.search(xml) else []
                merged, hidden = list(map(bytes.decode, _MERGED.findall(xml))), _hidden(xml)
                del xml  # it is larger than the values
                rows, struck = _cells(stored)
                seen, whole = views_of(Worksheet(where, rows, formulas, struck, merged, *hidden))
                unhidden = None if whole is None else Sheet(stored.title, where, partial(_batches, whole))
                sheets.append(Sheet(stored.title, where, partial(_batches, seen), unhidden=unhidden))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{fault}: {error}") from None
    return sheets


def _checked_archive(data: bytes, path: Path) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MB")
    for kind, mark in (("an OpenDocument (.ods)", "content.xml"), ("a binary (.xlsb)", "xl/workbook.bin")):
        if mark in archive.namelist():
            raise InputError(f"{path} is {kind} workbook, which is not read; save it as xlsx or CSV")
    return archive


def _cells(stored: Any) -> tuple[list[Sequence[Any]], list[tuple[int, int]]]:
    """Returns a worksheet's rows of values, and the places of those that are struck through."""
    stored.reset_dimensions()  # some programs store a wrong size
    if not any(font.strike for font in stored.parent._fonts):
        return list(stored.iter_rows(values_only=True)), []
    rows, struck = list[Sequence[Any]](), list[tuple[int, int]]()
    for number, cells in enumerate(stored.iter_rows()):
        rows.append([cell.value for cell in cells])
        struck += [(number, at) for at, cell in enumerate(cells) if cell.value is not None and cell.font.strike]
    return rows, struck


def _hidden(xml: bytes) -> tuple[set[int], set[int]]:
    """Returns the indices of the rows and of the columns that are hidden."""
    found = _HIDDEN.findall(xml) if re.search(rb'hidden=|="0"[^<]*custom[HW]', xml) else []
    tags = [dict(re.findall(rb"""(\w+)=["']([^"']*)""", tag)) for tag in found]
    spans = (range(int(tag[b"min"]) - 1, min(int(tag[b"max"]), _MOST_COLUMNS)) for tag in tags if b"min" in tag)
    return {int(tag[b"r"]) - 1 for tag in tags if b"r" in tag}, {column for span in spans for column in span}


def _batches(view: View) -> Iterator[Batch]:
    for start in range(0, len(view.rows), BATCH_ROWS):
        part = slice(start, start + BATCH_ROWS)
        yield view.numbers[part], [list(map(_cell_text, row)) for row in view.rows[part]]


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        # 15 digits are what a spreadsheet shows. A fourth decimal keeps a true 1.234 from looking like 1,234.
        text = f"{value:.15g}"
        return text + "0" if re.fullmatch(r"\d+\.\d{3}", text) else text
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    elif isinstance(value, datetime.datetime) and value < datetime.datetime(1900, 2, 1):  # 24 hours or more
        value -= datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    return "" if value is None else str(value)
