"""A shop's own tables: jobs by machines, then setups as rows or as one matrix a machine."""

import itertools
import logging
import re
from collections.abc import Iterator

import numpy as np

from mbotune.errors import InputError
from mbotune.solver.formats.setup_tables import Names, SetupReader, matrix_machine, setup_columns, word
from mbotune.solver.formats.sheets import Row, Sheet
from mbotune.solver.formats.times import Millionths, TimeParser, build_instance, checked_size, is_number
from mbotune.solver.instance import Instance

_log = logging.getLogger(__name__)
_JOB_HEADING = re.compile(r"(job|order|product|part|item)s?(name|id|no|number|machines?)?|name|id")
_MACHINE_HEADING = re.compile(r"machines?(name|id|jobs?)?")
_NO_MACHINE = re.compile(
    r"due(date)?s?|deadline|notes?|comments?|remarks?|description|priority|weight|quantity|qty"
)
_TOTAL = re.compile(r"(grand)?totals?|sum")
_OPENING_ROWS = 50


def read_tables(name: str, sheets: list[Sheet], times: TimeParser) -> Instance:
    sheet, skipped = _processing_sheet(name, sheets)
    rows = itertools.islice(sheet.rows(), skipped, None)
    header = next(rows)
    margin = _margin(header, next(itertools.islice(sheet.rows(), skipped + 1, None)))
    body, rest = _split_at_setups(header, rows, margin)
    jobs, machines, processing = _processing(header, body, margin, times)

    setups = SetupReader(jobs, machines, times)
    setups.read(sheet.name, rest)
    for other in sheets:
        if other is not sheet:
            setups.read(other.name, other.rows())
    return build_instance(name, header.where, processing, *setups.finish(), jobs.names, machines.names)


def _filled(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def _header_index(rows: list[Row]) -> int | None:
    """Titles may stand above the header. A known heading settles it; otherwise the shape does."""
    by_shape = None
    for index, (row, below) in enumerate(itertools.pairwise(rows)):
        if setup_columns(row):
            break
        first, *others = _filled(row)
        if len(row.cells) < 2 or not any(map(is_number, _filled(below)[1:])):
            continue
        if others and (_JOB_HEADING.fullmatch(word(first)) or _MACHINE_HEADING.fullmatch(word(first))):
            return index if by_shape is None or index - by_shape < 2 else by_shape
        has_names = not row.cells[0] or not any(map(is_number, others))
        if by_shape is None and has_names and len(row.cells) >= len(below.cells):
            by_shape = index
        elif by_shape is None and index and len(row.cells) == len(below.cells) == len(rows[index - 1].cells):
            break  # rows of data, with no header above them
    return by_shape


def _processing_sheet(name: str, sheets: list[Sheet]) -> tuple[Sheet, int]:
    """The first sheet with a table that is no setup matrix, and how many rows stand above its header."""
    found = []
    where = name
    for sheet in reversed(sheets):
        opening = list(itertools.islice(sheet.rows(), _OPENING_ROWS))
        where = opening[0].where if opening else where
        if (index := _header_index(opening)) is not None:
            names_below = [_filled(row)[0] for row in opening[index + 1 : index + 3]]
            like_a_matrix = any(first in opening[index].cells[1:] for first in names_below)
            found.append((like_a_matrix and "process" not in word(sheet.name), sheet, index))
    if not found:
        raise InputError(
            f"{where}: no table of processing times was found; it needs a header (job, then the machines' names) "
            "and a row for each job"
        )
    _, sheet, index = min(reversed(found), key=lambda candidate: candidate[0])
    return sheet, index


def _margin(header: Row, below: Row) -> int:
    """Columns left of the names: empty ones, or a data frame's index."""
    first = next(column for column, cell in enumerate(header.cells) if cell)
    if _JOB_HEADING.fullmatch(word(header.cells[first])) and len(header.cells) > first + 1:
        return first
    return min(first, next(column for column, cell in enumerate(below.cells) if cell))


def _split_at_setups(header: Row, rows: Iterator[Row], margin: int) -> tuple[list[Row], Iterator[Row]]:
    body: list[Row] = []
    titles: list[Row] = []
    columns = Names("column", [(cell, header.where) for cell in header.cells[margin + 1 :] if cell])
    for row in rows:
        if len(_filled(row)) == 1 and not (len(body) == 1 and _filled(row) == _filled(body[0])[:1]):
            titles.append(row)
            continue
        names = {word(_filled(earlier)[0]) for earlier in body} if len(body) <= len(row.cells) else set()
        lists_the_jobs = bool(names) and names == {word(cell) for cell in _filled(row)[-len(body) :]}
        names_a_machine = lists_the_jobs and matrix_machine(columns, _filled(row)[:1]) is not None
        is_matrix = lists_the_jobs and (
            titles or names_a_machine or not all(map(is_number, _filled(row)[1:]))
        )
        if setup_columns(row) or is_matrix:
            return body, itertools.chain(titles, [row], rows)
        _refuse_lone_cells(titles)
        titles.clear()
        if row.cells != header.cells:  # a header repeated for each printed page
            body.append(row)
        checked_size(max(len(body), 1), 1, row.where)
    _refuse_lone_cells(titles)
    return body, iter(())


def _refuse_lone_cells(rows: list[Row]) -> None:
    for row in rows:
        if not _filled(row)[0].startswith("# "):
            raise InputError(f"{row.where}: '{_filled(row)[0][:40]}' has no times; is the file cut off?")


def _processing(
    header: Row, body: list[Row], margin: int, times: TimeParser
) -> tuple[Names, Names, Millionths]:
    headings = header.cells[margin + 1 :]
    if not body:
        raise InputError(f"{header.where}: there are no rows below the header")
    for row in body:
        if stray := [
            cell for at, cell in enumerate(row.cells[margin + 1 :]) if cell and not any(headings[at : at + 1])
        ]:
            raise InputError(f"{row.where}: '{stray[0][:40]}' stands in a column without a heading")
    kept = []
    for column, heading in enumerate(headings, margin + 1):
        if _NO_MACHINE.fullmatch(word(heading)):
            _log.warning("%s: the column '%s' is no machine, and is ignored", header.where, heading)
        elif heading:
            kept.append(column)
    if not kept:
        raise InputError(f"{header.where}: the header names no machine")
    table = np.array(
        [
            [
                times.one(_cell(row, column), f"{row.where}, column '{header.cells[column]}'")
                for column in kept
            ]
            for row in body
        ]
    )
    down = [(_cell(row, margin), row.where) for row in body]
    across = [(header.cells[column], header.where) for column in kept]
    table = _without_total(_without_total(table, down).T, across).T
    if _MACHINE_HEADING.fullmatch(word(header.cells[margin])):
        table, down, across = table.T, across, down
    checked_size(len(down), len(across), header.where)
    return Names("job", down), Names("machine", across), table


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _without_total(table: Millionths, names: list[tuple[str, str]]) -> Millionths:
    """Drops the last row, and its name, if it is called a total and is one."""
    name, where = names[-1]
    if len(table) > 1 and _TOTAL.fullmatch(word(name)):
        if not np.array_equal(table[:-1].sum(axis=0), table[-1]):
            raise InputError(f"{where}: '{name}' is not the sum of the others; correct, rename or remove it")
        _log.warning("%s: '%s' is the sum of the others, and is ignored", where, name)
        names.pop()
        return table[:-1]
    return table
