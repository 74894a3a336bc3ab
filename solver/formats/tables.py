"""A shop's own tables: jobs by machines, then setups as rows or as one matrix a machine."""

import itertools
import logging
import re
from collections.abc import Iterator

import numpy as np

from mbotune.errors import InputError
from mbotune.solver.formats.names import ASIDE, TOTAL, Names, word
from mbotune.solver.formats.setup_tables import SetupReader, setup_columns
from mbotune.solver.formats.sheets import Row, Sheet
from mbotune.solver.formats.times import Millionths, TimeParser, build_instance, checked_size, is_number
from mbotune.solver.instance import Instance

_log = logging.getLogger(__name__)
_JOB_HEADING = re.compile(r"(job|order|product|part|item)s?(name|id|no|number|machines?)?|name|id")
_MACHINE_HEADING = re.compile(r"machines?(name|id|jobs?)?")
_OPENING_ROWS = 50


def read_tables(name: str, sheets: list[Sheet], times: TimeParser) -> Instance:
    sheet, skipped = _processing_sheet(name, sheets)
    rows = itertools.islice(sheet.rows(), skipped, None)
    header, below = next(rows), next(rows)
    margin = _name_column(header, below)
    body, rest = _split_at_setups(header, itertools.chain([below], rows), margin)
    jobs, machines, processing = _processing(header, body, margin, times)

    setups = SetupReader(jobs, machines, times)
    setups.read(sheet.name, rest)
    for other in sheets:
        if other is not sheet:
            setups.read(other.name, other.rows())
    return build_instance(name, header.where, processing, *setups.finish(), jobs.names, machines.names)


def _heading_column(row: Row) -> int | None:
    """Where the row says that names stand. Further right, only 'job' counts: a machine may be called 'Part'."""
    for column, cell in enumerate(row.cells):
        heading, leftmost = word(cell), not any(row.cells[:column])
        if leftmost and (_JOB_HEADING.fullmatch(heading) or _MACHINE_HEADING.fullmatch(heading)):
            return column
        if heading.startswith("job") and _JOB_HEADING.fullmatch(heading):
            return column
    return None


def _header_index(rows: list[Row]) -> int | None:
    """Titles may stand above the header. A known heading settles it; otherwise the shape does."""
    by_shape = None
    for index, (row, below) in enumerate(itertools.pairwise(rows)):
        if setup_columns(row):
            break
        if len(row.cells) < 2 or len(below.filled) < 2 or not any(map(is_number, below.filled)):
            continue
        if len(row.filled) > 1 and _heading_column(row) is not None:
            return index if by_shape is None or index - by_shape < 2 else by_shape
        has_names = not row.cells[0] or not any(map(is_number, row.filled[1:]))
        if by_shape is None and has_names and len(row.cells) >= len(below.cells):
            by_shape = index
        elif by_shape is None and index and len(row.cells) == len(below.cells) == len(rows[index - 1].cells):
            break  # rows of data, with no header above them
    return by_shape


def _processing_sheet(name: str, sheets: list[Sheet]) -> tuple[Sheet, int]:
    """The first sheet with a table that is no setup matrix, and how many rows stand above its header."""
    openings = [list(itertools.islice(sheet.rows(), _OPENING_ROWS)) for sheet in sheets]
    found = []
    for sheet, opening in zip(sheets, openings, strict=True):
        if (index := _header_index(opening)) is not None:
            like_a_matrix = any(row.filled[0] in opening[index].cells[1:] for row in opening[index + 1 : index + 3])
            found.append((like_a_matrix and "process" not in word(sheet.name), sheet, index))
    if not found:
        if setups := next((row for opening in openings for row in opening if setup_columns(row)), None):
            raise InputError(
                f"{setups.where}: these setups have no processing times above them; name the file of those, "
                "and give this one with --setups (in a study file: setups)"
            )
        where = next((opening[0].where for opening in openings if opening), name)
        raise InputError(
            f"{where}: no table of processing times was found; it needs a header (job, then the machines' "
            "names) and a row for each job"
        )
    _, sheet, index = min(found, key=lambda candidate: candidate[0])
    return sheet, index


def _name_column(header: Row, below: Row) -> int:
    if (column := _heading_column(header)) is not None:
        return column
    return min(row.cells.index(row.filled[0]) for row in (header, below))


def _split_at_setups(header: Row, rows: Iterator[Row], margin: int) -> tuple[list[Row], Iterator[Row]]:
    body: list[Row] = []
    titles: list[Row] = []
    for row in rows:
        if len(row.filled) == 1 and [row.filled[0]] != [each.cell(margin) for each in body[:2]]:
            titles.append(row)
        elif setup_columns(row) or _opens_a_matrix(row, header, body, margin, bool(titles)):
            return body, itertools.chain(titles, [row], rows)
        else:
            _refuse_lone_cells(titles)
            titles.clear()
            if row.cells != header.cells:  # a header repeated for each printed page
                body.append(row)
            checked_size(max(len(body), 1), 1, row.where)
    _refuse_lone_cells(titles)
    return body, iter(())


def _opens_a_matrix(row: Row, header: Row, body: list[Row], margin: int, has_title: bool) -> bool:
    """Whether the row lists the jobs so far. Where jobs are numbered, a row of times could do that by chance."""
    if not body or len(row.filled) < len(body) - 1:
        return False
    names = {word(each.cell(margin)) for each in body}
    listed = [cell for cell in row.filled if word(cell) in names]
    if not all(map(is_number, listed)):
        return len(listed) > 1 or (len(body) == 1 and not any(map(is_number, row.filled)))
    corner, *others = row.filled if row.cell(margin) else ["", *row.filled]
    is_labelled = has_title or not corner or word(corner) in map(word, header.filled[1:])
    return is_labelled and sorted(map(word, others)) == sorted(word(each.cell(margin)) for each in body)


def _refuse_lone_cells(rows: list[Row]) -> None:
    for row in rows:
        if not row.filled[0].startswith("# "):
            raise InputError(f"{row.where}: '{row.filled[0][:40]}' has no times; is the file cut off?")


def _time_columns(header: Row, body: list[Row], margin: int) -> list[int]:
    for row in body:
        # Left of the names, a column without a heading is a data frame's index.
        if stray := [cell for at, cell in enumerate(row.cells) if at > margin and cell and not header.cell(at)]:
            raise InputError(f"{row.where}: '{stray[0][:40]}' stands in a column without a heading")
    kept = []
    for column, heading in enumerate(header.cells):
        if column != margin and ASIDE.fullmatch(word(heading)):
            _log.warning("%s: the column '%s' is no machine, and is ignored", header.where, heading)
        elif column != margin and heading:
            kept.append(column)
    if not kept:
        raise InputError(f"{header.where}: the header names no machine")
    return kept


def _processing(header: Row, body: list[Row], margin: int, times: TimeParser) -> tuple[Names, Names, Millionths]:
    if not body:
        raise InputError(f"{header.where}: there are no rows below the header")
    corner = header.cell(margin)
    if corner and _heading_column(header) is None and all(is_number(row.cell(margin)) for row in body):
        raise InputError(
            f"{header.where}: '{corner}' may hold times or job numbers; the column of job names must be headed 'job'"
        )
    kept = _time_columns(header, body, margin)
    table = np.array(
        [[times.one(row.cell(at), f"{row.where}, column '{header.cells[at]}'") for at in kept] for row in body]
    )
    down = [(row.cell(margin), row.where) for row in body]
    across = [(header.cells[column], header.where) for column in kept]
    table = _without_total(_without_total(table, down).T, across).T
    if _MACHINE_HEADING.fullmatch(word(corner)):
        table, down, across = table.T, across, down
    checked_size(len(down), len(across), header.where)
    return Names("job", down), Names("machine", across), table


def _without_total(table: Millionths, names: list[tuple[str, str]]) -> Millionths:
    """Drops the last row, and its name, if it is called a total and is one."""
    name, where = names[-1]
    if len(table) > 1 and TOTAL.fullmatch(word(name)):
        if not np.array_equal(table[:-1].sum(axis=0), table[-1]):
            raise InputError(f"{where}: '{name}' is not the sum of the others; correct, rename or remove it")
        _log.warning("%s: '%s' is the sum of the others, and is ignored", where, name)
        names.pop()
        return table[:-1]
    return table
