"""The rows of the table of processing times, up to the notes or the tables below it."""

import itertools
import sys
from dataclasses import dataclass

from mbotune.base.errors import InputError
from mbotune.solver.formats.sheets import vocabulary
from mbotune.solver.formats.sheets.cells import is_meant_as_time, is_time
from mbotune.solver.formats.sheets.ignored_cells import IgnoredCells
from mbotune.solver.formats.sheets.loading import Cursor, Row
from mbotune.solver.formats.sheets.names import folded
from mbotune.solver.formats.sheets.rows import has_times, is_list_header, is_row_of_units, name_column
from mbotune.solver.formats.times import BLANKS
from mbotune.solver.problem.maxima import MAX_JOBS, MAX_MACHINES

_MOST_ROWS = 2 * MAX_JOBS * MAX_MACHINES  # a long table has a row for each operation


@dataclass
class Table:
    """A header with the rows below it."""

    header: Row
    units: Row | None
    rows: list[Row]
    around: list[Cursor]  # the rest of its sheet: below it, then above it


def table_under(header: Row, ignored: IgnoredCells) -> Table:
    cursor, above, units = Cursor(header.sheet), None, None
    while (row := cursor.take()).number != header.number:
        above = row
    top = header
    if (below := cursor.peek()) and is_row_of_units(below):
        units = cursor.take()
    elif above and is_row_of_units(above) and (len(above.filled) > 2 or not above.cells[0]):
        top = units = above
    rows = _without_notes(header, _rows(header, cursor, ignored), ignored)
    if not rows:
        raise InputError(f"{header.where}: there are no rows below the header")
    if whole := header.sheet.unhidden:
        ignored.used_sheets.add(whole)
        cursor = Cursor(whole, after=rest.number - 1 if (rest := cursor.peek()) else sys.maxsize)
    return Table(header, units, rows, [cursor, Cursor(whole or header.sheet, end=top.number)])


def _rows(header: Row, cursor: Cursor, ignored: IgnoredCells) -> list[Row]:
    rows: list[Row] = []
    names, margin = set(map(folded, header.filled)), name_column(header) or 0
    while first := cursor.peek():
        lone = 0
        while (row := cursor.peek(lone)) and len(row.filled) == 1:
            lone += 1
        title = cursor.peek(lone - 1) if lone else None
        repeats = row is not None and row.cells == header.cells  # as on each printed page
        if not row or (rows and not repeats and _opens_a_table(row, title, cursor.peek(lone + 1), header, names)):
            _check_is_note(first if not row else None)
            break
        for _ in range(lone):
            _check_is_note(note := cursor.take())
            ignored.pass_over(note)
        cursor.take()
        if not repeats:
            rows.append(row)
            names.update(map(folded, [row.filled[0], row.cell(margin), *(c for c in row.filled if not is_time(c))]))
        if len(rows) > _MOST_ROWS:
            raise InputError(f"{row.where}: an instance has at most {MAX_JOBS:,} jobs on {MAX_MACHINES} machines")
    return rows


def _check_is_note(row: Row | None) -> None:
    """A lone word right below a job may be a job whose times were lost."""
    if row and not row.after_gap:
        text = row.filled[0]
        if text.count(" ") < 2 and not text.startswith(("# ", "*", "(")) and not vocabulary.unit_of_note(text):
            raise InputError(f"{row.where}: '{text[:40]}' has no times; is the file cut off?")


def _opens_a_table(row: Row, title: Row | None, below: Row | None, header: Row, names: set[str]) -> bool:
    """`names` are the texts of the table so far."""
    headings = set(map(folded, header.filled[1:]))
    if is_list_header(row) or (
        title and (vocabulary.mentions_setups(title.filled[0]) or folded(title.filled[0]) in headings)
    ):
        return True
    corner, *across = row.filled if row.cells[0] else ["", *row.filled]
    labels, set_apart = set(map(folded, across)), bool(title) or row.after_gap
    if len(labels) < len(across) or (labels & BLANKS and not set_apart):
        return False
    next_name = folded(below.filled[0]) if below else ""
    if not has_times(row):
        pairs = below is not None and sum(folded(cell) in names for cell in below.filled if not is_time(cell)) > 1
        return (
            set_apart
            or next_name in labels
            or len(labels & names) > 1
            or (pairs and len(row.cells) != len(header.cells))
        )
    # Numbered jobs or families head a matrix with numbers, which a row of times could match by chance.
    heads_its_rows = (next_name in labels and next_name != folded(corner)) or next_name == "(start)"
    if set_apart and (vocabulary.rows_are_before(corner, ()) is not None or (not corner and header.cells[0])):
        return True
    if set_apart and (not corner or folded(corner) in headings) and heads_its_rows:
        return True
    return heads_its_rows and next_name in names and labels <= names and (set_apart or not is_time(corner))


def _without_notes(header: Row, rows: list[Row], ignored: IgnoredCells) -> list[Row]:
    """Rows at the end are notes if they lack times that the jobs have, and stand apart or have no time at all."""
    gaps_tell = 2 * sum(row.after_gap for row in rows[1:]) <= len(rows) and not (rows and rows[0].after_gap)
    opening = [row for row in rows[:9] if has_times(row)]
    opening = opening[:1] + list(itertools.takewhile(lambda row: not (gaps_tell and row.after_gap), opening[1:2]))
    always = [
        at for at, cell in enumerate(header.cells) if cell and all(is_meant_as_time(row.cell(at)) for row in opening)
    ]
    end = len(rows)
    for at in range(len(rows) - 1, 0, -1):
        row = rows[at]
        is_short = len(row.filled) < min(3, len(rows[0].filled))
        if all(is_meant_as_time(row.cell(column)) for column in always):
            break
        if (gaps_tell and row.after_gap) or (is_short and not has_times(row) and end == at + 1):
            end = at
    for row in rows[end:]:
        ignored.pass_over(row)
    return rows[:end]
