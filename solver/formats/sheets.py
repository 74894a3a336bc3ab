"""CSV files and workbooks, both as sheets of rows of trimmed text."""

import csv
import io
import logging
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mbotune.errors import InputError
from mbotune.files import MAX_FILE_BYTES, without_formula_guard
from mbotune.solver.formats.names import tidy
from mbotune.solver.formats.times import is_number

_log = logging.getLogger(__name__)
_DELIMITERS = ";\t|,"
_SAMPLE_CHARACTERS = 200_000


class Row(NamedTuple):
    where: str
    cells: list[str]  # never empty, and without empty cells at the end

    @property
    def filled(self) -> list[str]:
        return list(filter(None, self.cells))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: Callable[[], Iterator[Row]]
    decimal_mark: str | None  # the usual one in such a file


def _trimmed(cells: list[str]) -> list[str]:
    cells = list(map(tidy, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def csv_sheet(text: str, path: Path) -> Sheet:
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = max(_DELIMITERS, key=partial(_rows_split_by, text[:_SAMPLE_CHARACTERS]))

    def rows() -> Iterator[Row]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            for record in reader:
                if cells := _trimmed(record):
                    yield Row(f"{path}, line {reader.line_num}", list(map(without_formula_guard, cells)))
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}") from None

    return Sheet(path.stem, rows, {",": ".", ";": ","}.get(delimiter))


def _rows_split_by(sample: str, delimiter: str) -> int:
    """Rows that this delimiter gives a number. Commas come last in a tie, as they may be decimal marks."""
    try:
        records = list(csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return 0
    return sum(any(is_number(cell.strip()) for cell in record) for record in records if len(record) > 1)


def workbook_sheets(data: bytes, path: Path) -> list[Sheet]:
    import openpyxl

    # A damaged workbook can raise nearly anything in openpyxl or zipfile.
    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_FILE_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is not a readable xlsx workbook: {error}") from None
    sheets = []
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            sheets.append(Sheet(sheet.title, partial(_workbook_rows, sheet, f"{path}, sheet '{sheet.title}'"), None))
        else:
            _log.warning("%s: the hidden sheet '%s' is ignored", path, sheet.title)
    return sheets


def _workbook_rows(sheet: Any, where: str) -> Iterator[Row]:
    try:
        sheet.reset_dimensions()  # some programs store a wrong size
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if cells := _trimmed([_cell_text(value) for value in values]):
                yield Row(f"{where}, row {number}", cells)
    except Exception as error:
        raise InputError(f"{where} is damaged: {error}") from None


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        # 15 digits are what a spreadsheet shows. A fourth decimal keeps a true 1.234 from looking like 1,234.
        text = f"{value:.15g}"
        return text + "0" if re.fullmatch(r"\d+\.\d{3}", text) else text
    return "" if value is None else str(value)
