"""Goes through the rows around the processing times. Each one is setups, or is accounted for."""

from mbotune.base.errors import InputError
from mbotune.solver.formats.setups.lists import pair_columns, read_list
from mbotune.solver.formats.setups.matrices import matrix_margin, read_matrix
from mbotune.solver.formats.setups.tables import Findings
from mbotune.solver.formats.sheets.cells import is_time
from mbotune.solver.formats.sheets.loading import Cursor, Row
from mbotune.solver.formats.sheets.rows import has_times
from mbotune.solver.formats.times import BLANKS


def search_setups(found: Findings, cursor: Cursor, has_the_jobs: bool) -> None:
    titles: list[Row] = []
    previous: Row | None = None
    for row in cursor:
        above, previous = previous, row
        if (margin := matrix_margin(found, row, cursor)) is not None:
            read_matrix(found, row, margin, titles, cursor, has_the_jobs)
        elif pair := pair_columns(found, row, cursor):
            read_list(found, row, pair, titles, cursor, has_the_jobs)
        elif len(row.filled) == 1 or (len(row.filled) < 4 and not has_times(row)):
            titles.append(row)
            continue
        elif _begin_a_matrix(row, cursor.peek()):  # which must not be passed over
            raise InputError(f"{row.where}: {_why_unread(found, above, row)}")
        else:
            titles.append(row)
        for title in titles:
            found.ignored.pass_over(title)
        titles.clear()
    for title in titles:
        found.ignored.pass_over(title)


def _begin_a_matrix(row: Row, below: Row | None) -> bool:
    """Returns whether these two rows are numbers with the start of an empty diagonal."""
    if not (below and has_times(row) and len(row.filled) > 2 and len(below.filled) == len(row.filled)):
        return False
    words_in_it = [cell for cell in row.filled if not is_time(cell)]
    blanks = [at for each in (row, below) for at, cell in enumerate(each.cells) if cell in BLANKS or cell == "0"]
    return len(words_in_it) < 3 and len(blanks) == 2 and blanks[1] == blanks[0] + 1


def _why_unread(found: Findings, above: Row | None, first: Row) -> str:
    """Returns in words what a matrix with this `first` row lacks."""
    headings = above.cells if above else []
    jobs = [at for at, cell in enumerate(headings) if found.is_product(cell) and not is_time(cell)]
    if len(jobs) < 2:
        return (
            "these numbers have no header; setups need 'machine, from, to, time' "
            "or a row of all the jobs' names above them"
        )
    if names := list(filter(None, first.cells[: jobs[0]])):
        return f"this row is named '{names[0][:40]}', which is not in the matrix's header"
    return "each row of a setup matrix needs its job's name before its times"
