"""What kind of row a row is, as far as it tells by itself."""

from mbotune.solver.formats.sheets import vocabulary
from mbotune.solver.formats.sheets.cells import is_meant_as_time
from mbotune.solver.formats.sheets.loading import Row
from mbotune.solver.formats.sheets.names import word
from mbotune.solver.formats.sheets.vocabulary import says
from mbotune.solver.problem.maxima import MAX_MACHINES

_MOST_HEADINGS = MAX_MACHINES + 10


def has_times(row: Row) -> bool:
    return any(map(is_meant_as_time, row.cells))


def is_list_header(row: Row) -> bool:
    """Returns whether the row heads setups with a column for the job before and one for the job after."""
    if not 3 <= len(row.filled) <= _MOST_HEADINGS or has_times(row) or says(vocabulary.JOB, row.filled[0]):
        return False
    return all(sum(says(role, cell) for cell in row.filled) == 1 for role in (vocabulary.FROM, vocabulary.TO))


def is_row_of_units(row: Row) -> bool:
    """Returns whether the row holds units, perhaps after a label. Lone letters could as well be names."""
    if len(row.cells) < 2 or not all(map(vocabulary.as_unit, row.filled[bool(row.cells[0]) :])):
        return False
    times = [cell for cell in row.cells[1:] if vocabulary.as_unit(cell) not in (None, vocabulary.NO_TIME)]
    return any(len(cell) > 1 or cell.islower() for cell in times) and not says(vocabulary.JOB, row.cells[0])


def name_column(row: Row) -> int | None:
    """Returns the column that a known heading gives to names.

    Further right only 'job' counts, as a machine may be called 'Part'.
    """
    leftmost = row.cells.index(row.filled[0])
    for column, cell in enumerate(row.cells[:_MOST_HEADINGS]):
        if column == leftmost and (says(vocabulary.JOB, cell) or says(vocabulary.MACHINE, cell)):
            return column
        if word(cell).startswith("job") and says(vocabulary.JOB, cell):
            return column
    return None
