"""An xlsx workbook as its owner sees it: merged cells filled, and what is hidden or struck through left out."""

import datetime
import io
import itertools
import logging
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mbotune.base.errors import InputError
from mbotune.base.files import MAX_FILE_BYTES
from mbotune.solver.formats.sheets.ignored_cells import listed, ranges
from mbotune.solver.formats.sheets.loading import BATCH_ROWS, Batch, Sheet, column_letters

Grid = list[list[Any]]

_log = logging.getLogger(__name__)
_FORMULA_WITHOUT_RESULT = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN = re.compile(rb"""<(?:\w+:)?(?:row|col) [^>]*?\b(?:hidden=["'](?:1|true)|(?:ht|width)=["']0["'])[^>]*""")
_SUM = re.compile(r"=(?:SUM\(|SUBTOTAL\((?:9|109),)([A-Z]+\d+:[A-Z]+\d+)\)|=([A-Z]+\d+(?:\+[A-Z]+\d+)+)")
_LAST_LINES = 8  # of a table, among which its totals are looked for


def workbook_sheets(data: bytes, path: Path) -> list[Sheet]:
    """Returns the visible sheets of a workbook. Raises InputError for any other archive."""
    import openpyxl

    # A damaged workbook can raise nearly anything in openpyxl or zipfile.
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MB")
        for kind, mark in (("an OpenDocument (.ods)", "content.xml"), ("a binary (.xlsb)", "xl/workbook.bin")):
            if mark in archive.namelist():
                raise InputError(f"{path} is {kind} workbook, which is not read; save it as xlsx or CSV")
        load, sheets = partial(openpyxl.load_workbook, read_only=True), []
        with warnings.catch_warnings(action="ignore"):
            book: Any = load(io.BytesIO(data), data_only=True)
            for stored in book.worksheets:
                if stored.sheet_state != "visible":
                    _log.warning("%s: the hidden sheet '%s' is ignored", path, stored.title)
                    continue
                where, xml = f"{path}, sheet '{stored.title}'", archive.read(stored._worksheet_path)
                formulas = load(io.BytesIO(data))[stored.title] if _FORMULA_WITHOUT_RESULT.search(xml) else None
                sheet = Sheet(stored.title, where, partial(_batches, _Values(stored), where))
                is_plain = not (formulas or _MERGED.search(xml) or any(font.strike for font in book._fonts))
                sheets.append(sheet if is_plain and not _hidden(xml) else _as_seen(sheet, stored, formulas, xml))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is not a readable xlsx workbook: {error}") from None
    return sheets


class _Values:
    """A sheet's rows, which are read anew each time and never held."""

    def __init__(self, stored: Any) -> None:
        self._stored = stored
        stored.reset_dimensions()  # some programs store a wrong size

    def __iter__(self) -> Iterator[Sequence[object]]:
        yield from self._stored.iter_rows(values_only=True)


def _hidden(xml: bytes) -> list[dict[bytes, bytes]]:
    """Returns the attributes of the rows and columns that are hidden."""
    tags = _HIDDEN.findall(xml) if re.search(rb'hidden=|="0"[^<]*custom[HW]', xml) else []
    return [dict(re.findall(rb"""(\w+)=["']([^"']*)""", tag)) for tag in tags]


def _as_seen(sheet: Sheet, stored: Any, formulas: Any, xml: bytes) -> Sheet:
    from openpyxl.utils import range_boundaries

    cells = [list(row) for row in stored.iter_rows()]
    width = max((at + 1 for row in cells for at, cell in enumerate(row) if cell.value is not None), default=0)
    written = [list(row) for row in _Values(formulas)] if formulas else []
    width = max([width, *map(len, written)])
    grid = [[cell.value for cell in row[:width]] + [None] * (width - len(row)) for row in cells]

    def within(area: str) -> list[tuple[int, int]]:
        left, top, right, bottom = (each or 0 for each in range_boundaries(area))
        return list(itertools.product(range(top - 1, min(bottom, len(grid))), range(left - 1, min(right, width))))

    for row, values in enumerate(written):  # a formula without a result must not look like an empty cell
        for column, formula in enumerate(values):
            if grid[row][column] is None and formula is not None:
                found = _SUM.fullmatch(str(formula).replace("$", ""))
                areas = (found[1] or found[2]).split("+") if found else []
                terms = [grid[r][c] for area in areas for r, c in within(area) if grid[r][c] is not None]
                grid[row][column] = sum(terms) if terms and all(map(_is_number, terms)) else formula
    struck = np.zeros((len(grid), width), bool)
    for row, column in (
        (r, c) for r, each in enumerate(cells) for c, cell in enumerate(each[:width]) if cell.value is not None
    ):
        struck[row, column] = bool(cells[row][column].font.strike)
    for (top, left), *others in filter(None, map(within, map(bytes.decode, _MERGED.findall(xml)))):
        for row, column in others:  # a text that spans columns is a title, or heads a group of them
            if column == left or not isinstance(grid[top][left], str):
                grid[row][column], struck[row, column] = grid[top][left], struck[top, left]

    hidden, tags = np.zeros_like(struck), _hidden(xml)
    rows = {int(tag[b"r"]) - 1 for tag in tags if b"r" in tag}
    spans = (range(int(tag[b"min"]) - 1, min(int(tag[b"max"]), width)) for tag in tags if b"min" in tag)
    columns = {column for span in spans for column in span}
    hidden[[row for row in rows if row < len(grid)]] = hidden[:, list(columns)] = True
    filled = np.array([[value is not None for value in row] for row in grid], bool).reshape(struck.shape)
    crossed_columns = (struck == filled).all(axis=0) & struck.any(axis=0)
    names = (filled & ~crossed_columns).argmax(axis=1) if width else []
    crossed = {row for row, at in enumerate(names) if struck[row, at] or 2 * struck[row].sum() > filled[row].sum()}
    struck[list(crossed)] = True
    unseen_rows = crossed | rows
    for what, marks in (("struck through", struck & filled), ("hidden or filtered out", hidden & filled & ~struck)):
        whole = [row for row in np.flatnonzero(marks.any(axis=1)).tolist() if row in unseen_rows]
        rest = np.delete(marks, whole, axis=0).any(axis=0)
        parts = (
            [f"row{'s' * (len(whole) > 1)} {ranges([row + 1 for row in whole])} ({_first_texts(grid, whole)})"]
            if whole
            else []
        )
        parts += (
            [f"cells in column {', '.join(map(column_letters, np.flatnonzero(rest).tolist()))}"] if rest.any() else []
        )
        if parts:  # at once, as it may be why the sheet is refused
            use = "is ignored" if what == "struck through" else "gives no job and no machine"
            _log.warning("%s: what is %s %s: %s", sheet.where, what, use, ", and ".join(parts))

    def view(gone: Any, gone_rows: set[int], gone_columns: set[int]) -> Sheet:
        numbers = [row + 1 for row in range(len(grid)) if row not in gone_rows]
        seen = _with_totals_of_the_rest(grid, gone)
        kept = [[each for at, each in enumerate(seen[row - 1]) if at not in gone_columns] for row in numbers]
        return replace(sheet, batches=partial(_batches, kept, sheet.where, numbers))

    emptied = set(np.flatnonzero(crossed_columns).tolist())
    whole_sheet = view(struck, crossed, emptied)
    return (
        replace(view(struck | hidden, unseen_rows, emptied | columns), unhidden=whole_sheet)
        if hidden.any()
        else whole_sheet
    )


def _first_texts(grid: Grid, rows: list[int]) -> str:
    return listed([next(str(value) for value in grid[row] if value is not None) for row in rows])


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _with_totals_of_the_rest(grid: Grid, gone: Any) -> Grid:
    """Returns the grid without the cells that are `gone`. A total that counted them sums what is left."""
    seen = np.array(grid, object).reshape(gone.shape)
    seen[gone] = None
    numbers = np.array([[each if _is_number(each) else np.nan for each in row] for row in grid]).reshape(gone.shape)
    edges = np.flatnonzero(np.diff(np.r_[False, np.isfinite(numbers).any(axis=1), False])).tolist()
    for table in map(slice, edges[::2], edges[1::2]) if gone.any() else ():
        for turn in (np.asarray, np.transpose):
            lines, out, left = (turn(each[table]) for each in (numbers, seen, ~gone))
            before = np.nancumsum(np.vstack([np.zeros(lines.shape[1]), lines]), axis=0)
            for at in np.flatnonzero(np.isfinite(lines).any(axis=1))[2:][-_LAST_LINES:]:
                filled = np.isfinite(lines[at]) & left[at]
                sums = np.isclose(before[at] - before[: at - 1], lines[at]) & filled  # by the line that they begin at
                first = int(sums.sum(axis=1).argmax())
                own = sums[first]
                # One equal number may be chance, unless it sums all that stands before it.
                beyond_chance = own.sum() > 1 or (at - first > 2 and not before[first, own].any())
                if 3 * own.sum() > 2 * filled.sum() and beyond_chance:
                    out[at, own] = [sum(filter(_is_number, terms)) for terms in out[first:at, own].T]
    return list(seen.tolist())


def _batches(rows: Any, where: str, numbers: Sequence[int] = range(1, 2**31)) -> Iterator[Batch]:
    try:
        rows, done = iter(rows), 0
        while records := [list(map(_cell_text, row)) for row in itertools.islice(rows, BATCH_ROWS)]:
            yield numbers[done : (done := done + len(records))], records
    except Exception as error:
        raise InputError(f"{where} is damaged: {error}") from None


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
