"""Setups as a matrix, with the jobs or their families along the top and down the side."""

import re

from mbotune.base.errors import InputError
from mbotune.solver.formats.options import flag
from mbotune.solver.formats.setups.tables import Findings
from mbotune.solver.formats.sheets import vocabulary
from mbotune.solver.formats.sheets.cells import is_time
from mbotune.solver.formats.sheets.ignored_cells import listed
from mbotune.solver.formats.sheets.loading import Cursor, Row
from mbotune.solver.formats.sheets.names import folded
from mbotune.solver.formats.sheets.rows import has_times, is_list_header
from mbotune.solver.formats.sheets.vocabulary import says


def matrix_margin(found: Findings, row: Row, cursor: Cursor) -> int | None:
    """Returns the column in which the names of the rows stand, if the row heads a matrix."""
    if len(row.cells) < 2 or is_list_header(row):
        return None
    across = {folded(cell): at for at, cell in enumerate(row.cells) if cell}
    for below in filter(None, (cursor.peek(), cursor.peek(1))):
        if folded(below.filled[0]) not in across and says(vocabulary.INITIAL, below.filled[0]):
            continue
        for at, cell in enumerate(below.cells[:3]):
            # A job's number in the corner makes the row one of a table of jobs, such as of their orders.
            corner = row.cell(at)
            is_a_job = (
                is_time(corner) and corner != "0" and found.is_product(corner) and not found.machine_named(corner)
            )
            if cell and across.get(folded(cell), at) > at and cell != corner and not is_a_job:
                labels = list(filter(None, row.cells[at + 1 :]))
                is_text = not any(map(is_time, labels))
                if sum(map(found.is_product, labels)) >= (1 if is_text else min(2, len(labels))):
                    return at if len(set(labels)) == len(labels) or is_text else None
                if is_text and len(labels) > 1 and has_times(below) and not found.machine_named(cell):
                    raise InputError(
                        f"{row.where}: this matrix lists {listed(labels, 3)}, which are neither the jobs "
                        "nor the values of a column beside them, such as their families"
                    )
        if below.cells[0] and (has_times(row) or not has_times(below)):  # else its name may be misspelt
            break
    known = [at for at, cell in enumerate(row.cells) if at and found.is_product(cell) and not is_time(cell)]
    return known[0] - 1 if len(known) > 1 and not has_times(row) and not cursor.peek() else None


def read_matrix(
    found: Findings, header: Row, margin: int, titles: list[Row], cursor: Cursor, has_the_jobs: bool
) -> None:
    columns = [at for at, cell in enumerate(header.cells) if at > margin and cell]
    table = found.new_table(header, list(filter(None, header.cells[margin::-1])), titles, has_the_jobs)
    found.tables.append(table)
    table.is_matrix, table.first_is_before = True, _rows_are_before(found, header, margin, titles)
    table.second.extend(found.code[header.cells[at]] for at in columns)
    across = {folded(header.cells[at]) for at in columns}
    left = set(across)
    while row := cursor.peek():
        name = row.cell(margin)
        is_start = (
            folded(name) not in across
            and says(vocabulary.INITIAL, name)
            and has_times(row)
            and (name or len(left) == len(across))
        )
        is_extra = bool(left) and not row.after_gap and has_times(row) and folded(name) not in across
        is_repeat = not row.after_gap and folded(name) in across and not is_time(name) and has_times(row) and not left
        if not (folded(name) in left or is_start or is_extra or is_repeat):
            break
        cursor.take()
        left.discard(folded(name))
        found.check_margins(row, header, margin)
        cells = row.cells + [""] * (len(header.cells) - len(row.cells))
        table.first.append(found.code[name])
        table.times.extend(map(found.code.__getitem__, map(cells.__getitem__, columns)))
        table.lines.append(row.number)


def _rows_are_before(found: Findings, header: Row, margin: int, titles: list[Row]) -> bool:
    corner = header.cell(margin)
    if found.options.direction:
        return found.options.direction == "from-to"
    if (told := vocabulary.rows_are_before(corner, [" ".join(title.filled) for title in titles])) is not None:
        return told
    for at, cell in enumerate(titles[-1].cells if titles else []):
        if at > margin and (says(vocabulary.FROM, cell) or says(vocabulary.TO, cell)):  # it stands over the columns
            return says(vocabulary.TO, cell)
    if says(vocabulary.TO, corner) and not found.machine_named(corner):
        raise InputError(
            f"{header.where}: '{corner}' may speak of the rows or of the columns; "
            f"say which way the setups run with {flag('direction')}"
        )
    if re.search(r"\w ?[\\/] ?\w", corner) and not found.machine_named(corner):
        found.ignored.say(header.where, f"a row is taken for the job before; {flag('direction')} turns that round")
    return True
