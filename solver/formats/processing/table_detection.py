"""Which of a file's tables holds the processing times. It is chosen by shape, before any time is read."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from mbotune.base.errors import InputError
from mbotune.solver.formats.options import Options, flag
from mbotune.solver.formats.sheets import vocabulary
from mbotune.solver.formats.sheets.cells import DATE, is_meant_as_time, is_time
from mbotune.solver.formats.sheets.ignored_cells import listed
from mbotune.solver.formats.sheets.loading import Cursor, Row, Sheet
from mbotune.solver.formats.sheets.names import folded, narrowed, word
from mbotune.solver.formats.sheets.rows import has_times, is_list_header, is_row_of_units, name_column
from mbotune.solver.formats.times import BLANKS

_OPENING_ROWS = 200


class NoTable(InputError):
    """A file has nothing like a header with rows of times below it."""


@dataclass
class _Block:
    header: Row
    rows: list[Row] = field(default_factory=list)

    @property
    def is_named(self) -> bool:
        return name_column(self.header) is not None

    @property
    def is_narrow(self) -> bool:
        return len(self.rows[0].filled) < 3

    @property
    def cells(self) -> int:
        return sum(len(row.filled) for row in self.rows)

    @property
    def names(self) -> set[str]:
        return {folded(cell) for row in self.rows for cell in row.filled if not is_time(cell)}

    @property
    def holds_setups(self) -> bool:
        if is_list_header(self.header) or vocabulary.rows_are_before(self.header.filled[0], ()) is not None:
            return True
        across = set(map(folded, self.header.filled[bool(self.header.cells[0]) :]))
        # Numbers do not count, as numbered jobs on numbered machines look just like a matrix.
        down = [folded(row.filled[0]) for row in self.rows[:3] if not is_time(row.filled[0])]
        if self.is_named:  # a job may be called as a machine is
            return len(down) > 1 and len(self.rows) == len(across) and across.issuperset(down) and self._has_diagonal()
        return not across.isdisjoint(down)

    def _has_diagonal(self) -> bool:
        return all(
            row.cell(self.header.cells.index(row.filled[0])) in {"0", *BLANKS}
            for row in self.rows[:3]
            if row.filled[0] in self.header.cells
        )

    def refers_to(self, other: "_Block") -> bool:
        """Returns whether it is setups for the jobs or families of `other`, as a matrix or as rows of pairs."""
        names = other.names | {folded(row.filled[0]) for row in other.rows}
        down = {folded(row.filled[0]) for row in self.rows}
        if len(down & set(map(folded, self.header.filled)) & names) > 1:
            return not self.is_named or not other.holds_setups
        column_of = {cell: at for row in other.rows for at, cell in enumerate(row.cells) if cell and not is_time(cell)}
        known = ([column_of[cell] for cell in set(row.filled) if cell in column_of] for row in self.rows)
        return any(len(set(columns)) < len(columns) for columns in known) and not _lists_jobs(self)

    def pairs_the_header_of(self, other: "_Block") -> bool:
        """Returns whether it pairs the names in the other's header, as setups do where the jobs run across."""
        across = {cell for cell in other.header.filled[1:] if not is_time(cell)}
        return any(len(across.intersection(row.filled)) > 1 for row in self.rows)


def find_header(name: str, sheets: Sequence[Sheet], options: Options) -> Row:
    if options.sheet is not None:
        names = [sheet.name for sheet in sheets]
        if not (sheets := [sheet for sheet in sheets if folded(sheet.name) == folded(options.sheet)]):
            raise InputError(f"{name} has no sheet '{options.sheet[:40]}', only {listed(names, 20)}")
    openings = [list(itertools.islice(Cursor(sheet), _OPENING_ROWS)) for sheet in sheets]
    given = {folded(name) for name in (options.job_column, *options.machines) if name}
    for row in itertools.chain(*openings):
        if (
            options.job_column
            and len(row.filled) > 1
            and given <= {folded(name) for cell in row.filled for name in vocabulary.aliases(cell)}
        ):
            return row
    blocks = [list(_blocks(opening)) for opening in openings]
    found = [_main_one(tables) for each in blocks if (tables := _before_setups(each))]
    if found:
        return _among_sheets(found).header
    if setups := next((block for each in blocks for block in each if block.holds_setups), None):
        raise InputError(
            f"{setups.header.where}: these setups have no processing times above them; name the file of those, "
            f"and give this one with {flag('setups')}"
        )
    raise NoTable(
        f"{next((opening[0].where for opening in openings if opening), name)}: no table of processing times was "
        f"found; it needs a header (job, then the machines' names) and a row for each job"
    )


def _blocks(opening: list[Row]) -> Iterator[_Block]:
    rows = [row for row in opening if not is_row_of_units(row)]
    block = None
    for at, row in enumerate(rows):
        follows_on = block is not None and not row.after_gap and len(rows[at - 1].filled) > 1
        if block and row.cells == block.header.cells:
            continue
        if is_list_header(row) or _heads(row, rows[at + 1 : at + 9], block if follows_on else None):
            yield from [block] if block else []
            block = _Block(row)
        elif block and len(row.filled) > 1:
            block.rows.append(row)
    yield from [block] if block else []


def _heads(row: Row, below: list[Row], running: _Block | None) -> bool:
    """Returns whether the row is a header. `running` is the table that it would otherwise continue."""
    if len(row.cells) < 2 or (running and not running.rows):
        return False
    is_named = len(row.filled) > 1 and name_column(row) is not None
    for first in below:
        if len(first.filled) > 1 and has_times(first):
            break
        # A row without one readable time is still the table's, if it makes a worse header than this one.
        if len(first.filled) < 2 or name_column(first) is not None or (_is_distinct(first) and not is_named):
            return False
    else:
        return False
    fits_in = running is not None and len(row.cells) <= len(running.header.cells)
    if any(map(is_meant_as_time, row.filled[bool(row.cells[0]) :])):
        return not fits_in and (is_named or (not row.cells[0] and bool(first.cells[0])))
    if fits_in and not is_named:
        return first.filled[0] in row.cells
    headed = sum(bool(cell and row.cell(at)) for at, cell in enumerate(first.cells))
    return is_named or 2 * headed >= len(first.filled)


def _is_distinct(row: Row) -> bool:
    cells = row.cells[row.cells.index(row.filled[0]) :]
    return len(set(cells)) == len(cells) and not any(map(DATE.match, cells))


def _before_setups(blocks: list[_Block]) -> list[_Block]:
    """A table below setups counts only if a known heading marks it."""
    tables: list[_Block] = []
    after_setups = False
    for block in blocks:
        if block.holds_setups:
            after_setups = True
        elif block.rows and (not after_setups or (block.is_named and not tables)):
            tables.append(block)
    return tables


def _main_one(tables: list[_Block]) -> _Block:
    """The first table of a sheet, unless it is only lines such as 'Week, 12' above the real one."""
    for table, following in itertools.pairwise(tables):
        same_rows = {folded(row.filled[0]) for row in table.rows} & {folded(row.filled[0]) for row in following.rows}
        if same_rows or following.refers_to(table) or following.pairs_the_header_of(table):
            return table
        if following.is_named and table.names & set(map(folded, following.header.filled)) and not _lists_jobs(table):
            continue  # it tells about the machines
        if _lists_jobs(table) and not has_times(table.header) and not (table.is_narrow and _lists_jobs(following)):
            return table
        is_small = table.is_narrow or len(table.rows) == 1
        if (
            is_small
            and (following.is_named or not following.is_narrow)
            and (len(following.rows) > 1 or following.cells > table.cells)
        ):
            continue
        if not is_small and following.is_narrow and not following.is_named:
            return table
        raise InputError(
            f"{table.header.where}: this table or the one at {table.header.sheet.row_word} {following.header.number} "
            f"may hold the processing times; name its column of jobs with {flag('job_column')}"
        )
    return tables[-1]


def _lists_jobs(table: _Block) -> bool:
    return (column := name_column(table.header)) is not None and vocabulary.says(
        vocabulary.JOB, table.header.cells[column]
    )


def _among_sheets(candidates: list[_Block]) -> _Block:
    def could_hold_machines(table: _Block) -> bool:
        first, sheet = table.rows[0], table.header.sheet
        timed = [cell for at, cell in enumerate(table.header.cells) if at and is_meant_as_time(first.cell(at))]
        return not all(map(vocabulary.why_no_machine, timed)) and not vocabulary.mentions_setups(sheet.name)

    def is_more_than_a_list(table: _Block) -> bool:
        """Returns whether it has more than two columns, as a list of settings or prices gives way to such a table."""
        wider = [each for each in candidates if not each.is_narrow]
        return not table.is_narrow or not any(_lists_jobs(each) or not _lists_jobs(table) for each in wider)

    tables = narrowed(
        candidates,
        lambda table: "process" in word(table.header.sheet.name),
        could_hold_machines,
        lambda table: (
            not any(
                table.refers_to(each) or table.pairs_the_header_of(each) for each in candidates if each is not table
            )
        ),
        is_more_than_a_list,
        lambda table: (
            _lists_jobs(table) or not (any(map(_lists_jobs, candidates)) and (table.is_narrow or table.is_named))
        ),
    )
    if len(tables) > 1:
        names = list(dict.fromkeys(table.header.sheet.name for table in tables))
        which, key = (listed(names), "sheet") if len(names) > 1 else ("tables that stand side by side", "job_column")
        raise InputError(
            f"{tables[0].header.where}: {which} could each hold the processing times; name one with {flag(key)}"
        )
    return tables[0]
