"""A worksheet as its owner sees it: merged cells filled, and what is hidden or struck through left out."""

import itertools
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbotune.base.errors import InputError
from mbotune.solver.formats.sheets.ignored_cells import listed, ranges
from mbotune.solver.formats.sheets.loading import column_letters

Grid = list[list[Any]]
Marks = NDArray[np.bool_]  # by row and column

_log = logging.getLogger(__name__)
_SUM = re.compile(r"=(?:SUM\(|SUBTOTAL\((?:9|109),)([A-Z]+\d+:[A-Z]+\d+)\)|=([A-Z]+\d+(?:\+[A-Z]+\d+)+)")
_LAST_LINES = 8  # of a table, among which its totals are looked for
_MOST_CELLS = 2**25  # of the rectangle around a sheet's values; the largest shop has a sixth of them


@dataclass
class Worksheet:
    """A worksheet as it is stored. Rows and columns count from 0, and an empty cell is None."""

    where: str
    rows: list[Sequence[Any]]
    formulas: list[Sequence[Any]]  # the same rows with formulas for their results, if one has no stored result
    struck: list[tuple[int, int]]
    merged: list[str]  # areas, such as A1:C2
    hidden_rows: set[int]
    hidden_columns: set[int]


class View(NamedTuple):
    """Some rows of a worksheet, and the numbers that a spreadsheet shows for them."""

    numbers: Sequence[int]
    rows: Sequence[Sequence[Any]]


def views_of(sheet: Worksheet) -> tuple[View, View | None]:
    """Returns what is in view and, if the sheet hides any cells, the view with those too. Tells what is left out."""
    if not (sheet.formulas or sheet.struck or sheet.merged or sheet.hidden_rows or sheet.hidden_columns):
        return View(range(1, len(sheet.rows) + 1), sheet.rows), None
    grid = _rectangle(sheet)
    _work_out_sums(grid, sheet.formulas)
    struck = np.zeros((len(grid), _width(grid)), bool)
    for place in sheet.struck:
        struck[place] = True
    _fill_merged(grid, struck, sheet.merged)

    filled = np.array([[value is not None for value in row] for row in grid], bool).reshape(struck.shape)
    crossed_rows, crossed_columns = _crossed_out(struck, filled)
    struck[list(crossed_rows)] = True
    hidden = np.zeros_like(struck)
    hidden[[row for row in sheet.hidden_rows if row < len(grid)]] = True
    hidden[:, [column for column in sheet.hidden_columns if column < _width(grid)]] = True
    unseen_rows = crossed_rows | sheet.hidden_rows
    for marks, what in (
        (struck & filled, "struck through is ignored"),
        (hidden & filled & ~struck, "hidden or filtered out gives no job and no machine"),
    ):
        if marks.any():  # told at once, as it may be why the sheet is refused
            _log.warning("%s: what is %s: %s", sheet.where, what, _in_words(grid, marks, unseen_rows))

    whole = _without(grid, struck, crossed_rows, crossed_columns)
    if not hidden.any():
        return whole, None
    return _without(grid, struck | hidden, unseen_rows, crossed_columns | sheet.hidden_columns), whole


def _width(grid: Grid) -> int:
    return len(grid[0]) if grid else 0


def _rectangle(sheet: Worksheet) -> Grid:
    """Returns the values in rows of one length, up to the last row and column that have any."""
    ends = [
        (number, max(at + 1 for at, value in enumerate(row) if value is not None))
        for rows in (sheet.rows, sheet.formulas)
        for number, row in enumerate(rows, 1)
        if row.count(None) < len(row)
    ]
    height, width = max((row for row, _ in ends), default=0), max((column for _, column in ends), default=0)
    if height * width > _MOST_CELLS:
        raise InputError(
            f"{sheet.where} has values as far as row {height} and column {column_letters(width - 1)}, which is too "
            "large an area; delete the cells that lie apart from its tables"
        )
    return [[*row[:width], *[None] * (width - len(row))] for row in sheet.rows[:height]]


def _places(grid: Grid, area: str) -> list[tuple[int, int]]:
    """Returns the rows and columns of an area's cells, as far as the grid reaches."""
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = (each or 0 for each in range_boundaries(area))
    return list(itertools.product(range(top - 1, min(bottom, len(grid))), range(left - 1, min(right, _width(grid)))))


def _work_out_sums(grid: Grid, formulas: list[Sequence[Any]]) -> None:
    """Fills the cells of formulas without a result, which must not look empty: with a sum's value, or the formula."""
    for row, written in enumerate(formulas):
        for column, formula in enumerate(written):
            if formula is not None and grid[row][column] is None:
                found = _SUM.fullmatch(str(formula).replace("$", ""))
                areas = (found[1] or found[2]).split("+") if found else []
                terms = [grid[r][c] for area in areas for r, c in _places(grid, area) if grid[r][c] is not None]
                grid[row][column] = sum(terms) if terms and all(map(_is_number, terms)) else formula


def _fill_merged(grid: Grid, struck: Marks, areas: list[str]) -> None:
    """Gives each cell of an area the value of its first. A text stays in its column, as it is a title or a heading."""
    for (top, left), *others in filter(None, (_places(grid, area) for area in areas)):
        for row, column in others:
            if column == left or not isinstance(grid[top][left], str):
                grid[row][column], struck[row, column] = grid[top][left], struck[top, left]


def _crossed_out(struck: Marks, filled: Marks) -> tuple[set[int], set[int]]:
    """Returns the rows whose name or most of whose cells are struck through, and the columns that are so wholly."""
    columns = (struck == filled).all(axis=0) & struck.any(axis=0)
    names = (filled & ~columns).argmax(axis=1) if filled.size else []
    rows = {row for row, at in enumerate(names) if struck[row, at] or 2 * struck[row].sum() > filled[row].sum()}
    return rows, set(np.flatnonzero(columns).tolist())


def _in_words(grid: Grid, marks: Marks, whole_rows: set[int]) -> str:
    """Names the marked cells: by their rows where those are among `whole_rows`, and else by their columns."""
    rows = [row for row in np.flatnonzero(marks.any(axis=1)).tolist() if row in whole_rows]
    columns = np.flatnonzero(np.delete(marks, rows, axis=0).any(axis=0)).tolist()
    parts = []
    if rows:
        texts = listed([next(str(value) for value in grid[row] if value is not None) for row in rows])
        parts.append(f"row{'s' * (len(rows) > 1)} {ranges([row + 1 for row in rows])} ({texts})")
    if columns:
        parts.append(f"cells in column {', '.join(map(column_letters, columns))}")
    return ", and ".join(parts)


def _without(grid: Grid, gone: Marks, rows: set[int], columns: set[int]) -> View:
    """Returns the grid without these rows and columns, and with the other cells that are `gone` empty."""
    seen = _with_totals_of_the_rest(grid, gone) if gone.any() else grid
    numbers = [row + 1 for row in range(len(grid)) if row not in rows]
    return View(numbers, [[each for at, each in enumerate(seen[row - 1]) if at not in columns] for row in numbers])


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _with_totals_of_the_rest(grid: Grid, gone: Marks) -> Grid:
    """Returns the grid without the cells that are `gone`. A total that counted them sums what is left."""
    seen = np.array(grid, object).reshape(gone.shape)
    seen[gone] = None
    numbers = np.array([[each if _is_number(each) else np.nan for each in row] for row in grid]).reshape(gone.shape)
    edges = np.flatnonzero(np.diff(np.r_[False, np.isfinite(numbers).any(axis=1), False])).tolist()
    for table in map(slice, edges[::2], edges[1::2]):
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
