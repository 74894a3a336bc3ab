"""Sheets with plain tables: one below the other, each under one row of headings."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from mbotune.solver.formats.sheets import vocabulary
from mbotune.solver.formats.sheets.cells import is_meant_as_time
from mbotune.solver.formats.sheets.loading import Batch, Cursor, Row, Sheet, column_letters
from mbotune.solver.formats.sheets.names import folded
from mbotune.solver.formats.sheets.rows import has_times, is_list_header, is_row_of_units, name_column

# At the top of a sheet, that are laid out. More would reach further into very large sheets, and slow their reading.
_MOST_CELLS = 50_000


def plain_sheets(sheet: Sheet) -> list[Sheet]:
    """Returns the sheet, and one more for each table that stands to the right of another."""
    top, cells, cursor = list[Row](), 0, Cursor(sheet)
    while cells < _MOST_CELLS and cursor.peek():
        top.append(cursor.take())
        cells += len(top[-1].cells)
    blocks = _blocks(top)
    parts = [[block] if block is blocks[-1] and cursor.peek() else _side_by_side(block) for block in blocks]
    notices = [notice for first, *_ in parts for notice in _apart(first)]
    left = _with_plain_headings([row for first, *_ in parts for row in first])
    plain = replace(sheet, notices=tuple(notices))
    if left != top:
        plain = _of(plain, left, top[-1].number)
    beside = [part for _, *others in parts for part in others]
    wheres = (f"{sheet.where} from column {column_letters(_span(part).start)}" for part in beside)
    others = [
        _of(
            replace(sheet, where=where, unhidden=None, beside=sheet.where),
            _with_plain_headings(_cut(part, _span(part), shift=True)),
        )
        for where, part in zip(wheres, beside, strict=True)
    ]
    if sheet.unhidden:
        whole, *others = plain_sheets(sheet.unhidden)
        plain = replace(plain, unhidden=whole)
    return [plain, *others]


def _of(sheet: Sheet, rows: list[Row], rest_after: int | None = None) -> Sheet:
    """Returns the sheet with these rows, followed by its own after a row's number."""

    def batches() -> Iterator[Batch]:
        for row in rows:
            yield ([row.number] * 2, [[], row.cells]) if row.after_gap else ([row.number], [row.cells])
        for numbers, records in sheet.batches() if rest_after else ():
            if (skipped := sum(number <= (rest_after or 0) for number in numbers)) < len(numbers):
                yield numbers[skipped:], records[skipped:]

    return replace(sheet, batches=batches)


def _blocks(rows: list[Row]) -> list[list[Row]]:
    """Returns the rows cut at the empty ones. Titles stay with the table below them."""
    blocks: list[list[Row]] = []
    timed = True
    for row in rows:
        if not blocks or (row.after_gap and timed):
            blocks, timed = [*blocks, []], False
        blocks[-1].append(row)
        timed = timed or has_times(row)
    return blocks


def _span(rows: list[Row]) -> range:
    return range(min(row.cells.index(row.filled[0]) for row in rows), max(len(row.cells) for row in rows))


def _cut(rows: list[Row], columns: range, shift: bool = False) -> list[Row]:
    """Returns the rows with their cells in these columns alone."""
    kept, gap = list[Row](), False
    for row in rows:
        cells = [""] * (0 if shift else columns.start) + row.cells[columns.start : columns.stop]
        while cells and not cells[-1]:
            cells.pop()
        kept += [row._replace(cells=cells, after_gap=gap or row.after_gap)] if cells else []
        gap = not cells
    return kept


def _neighbours(rows: list[Row]) -> Iterator[tuple[list[Row], list[Row]]]:
    """Yields the two sides of each empty column that has times on its left, and names with times on its right."""
    used = {at for row in rows for at, cell in enumerate(row.cells) if cell}
    for start in sorted(at for at in used if at - 1 not in used)[1:]:
        left, right = _cut(rows, range(start)), _cut(rows, range(start, max(used) + 1))
        timed = [row for row in right if has_times(row)]
        named = timed and (not any(is_meant_as_time(row.cell(start)) for row in timed) or _heads_setups(right))
        if named and timed[0] is not right[0] and any(map(has_times, left)):
            yield left, right


def _side_by_side(rows: list[Row]) -> list[list[Row]]:
    for left, right in _neighbours(rows):
        first = next(row.number for row in left if has_times(row))
        heights = [[row.number for row in side if row.number >= first - 1] for side in (left, right)]
        has_own_names = any(len(row.filled) > 1 and name_column(row) is not None for row in right[:3])
        if _heads_setups(right) or _heads_setups(left) or has_own_names or heights[0] != heights[1]:
            return [left, *_side_by_side(right)]
    return [rows]


def _apart(rows: list[Row]) -> Iterator[tuple[str, str]]:
    for _, right in itertools.islice(_neighbours(rows), 1):
        yield (
            right[0].where,
            f"'{right[0].filled[0][:40]}' and what follows are taken as part of the table on their left",
        )


def _heads_setups(rows: list[Row]) -> bool:
    """Returns whether one of the first rows heads a list of setups, or a matrix."""
    return any(is_list_header(row) or _heads_matrix(row, rows[at + 1 : at + 4]) for at, row in enumerate(rows[:4]))


def _heads_matrix(row: Row, below: list[Row]) -> bool:
    across = set(map(folded, row.filled))
    names = [
        next((cell for cell in each.filled[:2] if folded(cell) in across - {folded(row.cells[0])}), "")
        for each in below
    ]
    return len(set(filter(None, names))) > 1 and (
        not has_times(row) or names[:2] == row.filled[-len(below[0].filled) + 1 :][:2]
    )


def _with_plain_headings(rows: list[Row]) -> list[Row]:
    plain: list[Row] = []
    for at, row in enumerate(rows):
        joins = plain and not row.after_gap and at + 1 < len(rows) and not has_times(row) and not has_times(plain[-1])
        if joins and (cells := _joined(plain[-1], row, rows[at + 1 : at + 4])):
            plain[-1] = row._replace(cells=cells, after_gap=plain[-1].after_gap)
        else:
            plain.append(row)
    return plain


def _joined(upper: Row, lower: Row, below: list[Row]) -> list[str] | None:
    """Returns the headings of two rows as one, or None if the upper row is a title, or the lower one has units."""
    first = below[0].cells.index(below[0].filled[0])
    if not has_times(below[0]) or is_row_of_units(lower) or is_row_of_units(upper) or len(upper.cells) <= first + 1:
        return None
    if "" not in (upper.cell(first), lower.cell(first)) and upper.cell(first) != lower.cell(first):
        return None
    if _heads_matrix(lower, below) or _heads_matrix(upper, [lower, *below]):
        return None
    groups = [next(filter(None, upper.cells[at::-1]), "") for at in range(len(lower.cells))]
    cells = []
    for group, own in itertools.zip_longest(groups + upper.cells[len(groups) :], lower.cells, fillvalue=""):
        name, bracket = vocabulary.split_bracket(group)
        is_repeated = lower.cells.count(own) > 1
        if is_repeated and len(set(lower.filled)) == 1 and not vocabulary.says(vocabulary.TIME, own):
            cells.append(f"{group} ({own.strip('()[]')})" if own else group)  # a unit that is not known
        elif own and own != group:
            own, own_bracket = vocabulary.split_bracket(own)
            qualified = f"{name} {own}" if is_repeated or vocabulary.mentions_setups(name) else own
            unit = (
                own_bracket or bracket or ("no time" if vocabulary.why_no_machine(group) and own == qualified else "")
            )
            cells.append(f"{qualified} ({unit})" if unit else qualified)
        else:
            cells.append(upper.cell(len(cells)))
    headless = any(cell and not lower.cell(at) and below[0].cell(at) for at, cell in enumerate(upper.cells))
    is_one_note = len(upper.filled) == 1 and not vocabulary.split_bracket(upper.filled[0])[1]
    is_one_note |= len(upper.filled) == 1 and vocabulary.unit_of_note(upper.filled[0]) is not None
    says_more = cells != lower.cells and not is_one_note
    return cells if headless or says_more or set(upper.filled) & set(lower.filled) else None
