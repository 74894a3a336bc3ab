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
    for row in cursor:
        if (margin := matrix_margin(found, row, cursor)) is not None:
            read_matrix(found, row, margin, titles, cursor, has_the_jobs)
        elif pair := pair_columns(found, row, cursor):
            read_list(found, row, pair, titles, cursor, has_the_jobs)
        elif len(row.filled) == 1 or (len(row.filled) < 4 and not has_times(row)):
            titles.append(row)
            continue
        else:
            _check_is_no_setup(row, cursor)
            titles.append(row)
        for title in titles:
            found.ignored.pass_over(title)
        titles.clear()
    for title in titles:
        found.ignored.pass_over(title)


def _check_is_no_setup(row: Row, cursor: Cursor) -> None:
    """Numbers in the shape of a matrix must not be passed over."""
    below = cursor.peek()
    words_in_it = [cell for cell in row.filled if not is_time(cell)]
    if below and has_times(row) and len(row.filled) > 2 and len(below.filled) == len(row.filled):
        blanks = [at for each in (row, below) for at, cell in enumerate(each.cells) if cell in BLANKS or cell == "0"]
        if len(words_in_it) < 3 and len(blanks) == 2 and blanks[1] == blanks[0] + 1:
            raise InputError(
                f"{row.where}: these numbers have no header; setups need 'machine, from, to, time' "
                "or a row of all the jobs' names above them"
            )
