"""Which column names the jobs, and which rows are no jobs."""

import itertools
from collections.abc import Container
from dataclasses import replace

import numpy as np

from mbotune.base.errors import InputError
from mbotune.solver.formats.options import Options, flag
from mbotune.solver.formats.processing.grid import Column, column_named
from mbotune.solver.formats.processing.machine_columns import Values, counts_up
from mbotune.solver.formats.sheets import vocabulary
from mbotune.solver.formats.sheets.ignored_cells import IgnoredCells
from mbotune.solver.formats.sheets.names import folded, word
from mbotune.solver.formats.sheets.vocabulary import says


def job_column(columns: list[Column], options: Options, values: Values) -> Column | None:
    """Returns the column that names the jobs, or None if all hold times."""
    if options.job_column and columns[0].kind == "column" and columns[-1].kind != "row":
        return column_named(options.job_column, columns)
    if columns[-1].kind != "column":
        return columns[0]

    def merit(column: Column) -> tuple[bool, ...]:
        known = says(vocabulary.JOB, column.heading) and (column is columns[0] or not column.times or is_job(column))
        filled = [cell for cell in column.cells if cell]
        is_text = 2 * column.times < len(filled) and (
            known or not (vocabulary.why_no_machine(column.heading) or column.holds_dates)
        )
        distinct = len(set(map(folded, filled))) == len(filled) >= len(column.cells) - 1
        return is_job(column), (known or is_text) and distinct, known, is_text and (distinct or all(column.cells))

    def is_job(column: Column) -> bool:
        return word(column.heading) in ("job", "jobs", "jobname")

    best = max(columns, key=merit)
    first = columns[0]
    if any(merit(best)[:2]) or (any(merit(best)) and not (first.times and first.is_unique)):
        return best
    numbers = values(first)
    if (
        not first.heading
        or first.times < len(first.cells)
        or vocabulary.why_no_machine(first.heading)
        or (len(numbers) > 3 and counts_up(numbers))
    ):
        return first
    return None


def numbered(first: Column, ignored: IgnoredCells) -> Column:
    """Returns names for the jobs of a table that has none."""
    doubt = f"; if {first} holds their numbers, say so with {flag('job_column')}" * first.is_unique
    ignored.say(first.where, f"no column names the jobs, so they are numbered from 1{doubt}")
    return Column("", None, [str(at + 1) for at in range(len(first.cells))], first.places, first.where, "numbering")


def told_apart(names: Column, ignored: IgnoredCells) -> Column:
    """Returns the names with a number after each further order of a product, or `names` if none repeats."""
    taken, cells = set(map(folded, names.cells)), list[str]()
    seen: set[str] = set()
    for name, where in zip(names.cells, names.places, strict=True):
        cells.append(name)
        if name and folded(name) in seen:
            cells[-1] = next(new for at in itertools.count(2) if folded(new := f"{name} ({at})") not in taken)
            taken.add(folded(cells[-1]))
            ignored.say(where, f"'{name[:40]}' is named again, so this is a further order of it, '{cells[-1][:50]}'")
        seen.add(folded(name))
    return names if cells == names.cells else replace(names, cells=cells)


def summary_rows(names: Column, timed: list[Column], values: Values) -> dict[int, str]:
    """Returns the rows that sum or average those above them, and which of the two they do."""
    timed = [column for column in timed if not vocabulary.why_no_machine(column.heading)]
    if not timed:
        return {}
    table = np.array(list(map(values, timed))).T
    found: dict[int, str] = {}
    whole, part, jobs, in_part = np.zeros(len(timed)), np.zeros(len(timed)), 0, 0
    for at, (name, row) in enumerate(zip(names.cells, table, strict=True)):
        is_called_so = says(vocabulary.TOTAL, name) or says(vocabulary.MEAN, name) or not name
        filled = np.isfinite(row)
        at_end = at >= len(table) - 2
        in_series = vocabulary.alike(name, names.cells[max(at - 2, 0) : at + 2]) or name.isdecimal()
        in_series = in_series and not (names.kind == "numbering" and at > 2)
        for what, expected, above, margin in (
            ("sum", whole, jobs, 0),
            ("sum", part, in_part, 0),
            ("mean", whole / max(jobs, 1), jobs, 0.051 if is_called_so else 0.0051),
        ):
            equal = int((np.isclose(row, expected, rtol=1e-6, atol=margin) & (row > 0)).sum())
            agrees = np.allclose(row[filled], expected[filled], rtol=1e-6, atol=margin)
            most = equal > 0 and (agrees or (2 * equal > filled.sum() and not is_called_so))
            # Each further equal number makes chance less likely. A mean is far likelier than a sum.
            if what == "mean":
                beyond_chance = at_end and above > 2 and equal > 1 and bool((row % 1).any())
            else:
                beyond_chance = above > 1 and equal + (above > 3) >= (
                    2 if at_end or (above > 2 and at >= len(table) - 4) else 3
                )
            if above and most and (is_called_so or (beyond_chance and not in_series)):
                found[at] = what if agrees else f"likely {what}"
                break
        if at in found:
            part, in_part = np.zeros(len(timed)), 0
        elif at and says(vocabulary.TOTAL, name) and (at_end or not filled.any()):
            found[at] = "wrong" if filled.any() else "sum"
        else:
            whole, part, jobs, in_part = whole + np.nan_to_num(row), part + np.nan_to_num(row), jobs + 1, in_part + 1
    return found


def job_rows(names: Column, summaries: dict[int, str], in_setups: Container[str], ignored: IgnoredCells) -> list[int]:
    """Returns the rows that are jobs. One that has setups is a job, whatever its numbers look like."""
    rows = []
    summaries = {
        at: what
        for at, what in summaries.items()
        if not (folded(name := names.cells[at]) in in_setups and name and not says(vocabulary.TOTAL, name))
    }
    total = max((at for at, what in summaries.items() if what == "sum"), default=len(names.cells))
    is_final = total < len(names.cells) and not word(names.cells[total]).startswith(("sub", "zwischen"))
    for at, (name, where) in enumerate(zip(names.cells, names.places, strict=True)):
        is_known = folded(name) in in_setups or vocabulary.alike(name, names.cells[: min(at, total)][-3:])
        if at not in summaries and not is_known and ((is_final and at > total) or says(vocabulary.CAPACITY, name)):
            why = "stands below the total" if at > total else "is no job"
            ignored.say(where, f"'{name[:40]}' {why}, and is ignored")
        elif at not in summaries:
            rows.append(at)
        elif summaries[at] == "wrong":
            raise InputError(f"{where}: '{name}' is not the sum of the others; correct, rename or remove it")
        else:
            ignored.say(where, f"'{name[:40]}' is the {summaries[at]} of the others, and is ignored")
    return rows
