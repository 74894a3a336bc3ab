"""A schedule as a CSV file, or as a workbook for a planner."""

from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from mbotune.base import checks
from mbotune.base.files import csv_text, write_atomically
from mbotune.solver.formats.writing import workbook
from mbotune.solver.problem.instance import Instance
from mbotune.solver.problem.schedule import Operation, checked_operations, schedule

_LEAST_WIDTH, _MOST_WIDTH = 18, 50  # of a column, in characters


def write_schedule(
    operations: Sequence[Operation], path: str | Path, *, unit: str | None = None, instance: Instance | None = None
) -> None:
    """Writes a schedule: as a workbook if the path ends in .xlsx, and else as CSV with a row for each operation.

    Args:
        operations: As `Solution.schedule` gives them.
        path: The file to write.
        unit: The unit of the times; by default the instance's.
        instance: The shop. With it, a workbook compares the makespan with that of the jobs' order in its file.

    Example:
        >>> solution = solve("SDST10_ta001")
        >>> write_schedule(solution.schedule(), "plan.xlsx", instance=solution.instance)
    """
    if instance is not None:
        checks.instance_of("instance", instance, Instance, "an Instance, such as load_instance gives")
    if unit is not None:
        unit = checks.text("unit", unit)
    elif instance is not None:
        unit = instance.unit
    operations = checked_operations(operations)
    path = checks.path("path", path)
    if path.suffix.lower() == ".xlsx":
        longest = max(len(str(name)) for each in operations for name in (each.job, each.machine))
        width = min(max(longest + 2, _LEAST_WIDTH), _MOST_WIDTH)
        sheets = _sheets(operations, f" ({unit})" if unit else "", instance)
        write_atomically(path, workbook(sheets.items(), width))
    elif unit is None:
        write_atomically(path, csv_text([Operation._fields, *operations]))
    else:
        rows = [(*each, unit) for each in operations]
        write_atomically(path, csv_text([(*Operation._fields, "unit"), *rows]))


class _Totals(NamedTuple):
    """What a schedule takes. Decimals keep sums and differences exact."""

    makespan: Decimal
    setups: Decimal


def _totals(operations: list[Operation]) -> _Totals:
    makespan = Decimal(repr(max(each.end for each in operations)))
    setups = sum((Decimal(repr(each.setup)) for each in operations), Decimal(0))
    return _Totals(makespan, setups)


def _sheets(operations: list[Operation], unit: str, instance: Instance | None) -> dict[str, list[list[Any]]]:
    by_job: dict[str, list[Operation]] = {}
    by_machine: dict[str, list[Operation]] = {}
    for each in operations:
        by_job.setdefault(each.job, []).append(each)
        by_machine.setdefault(each.machine, []).append(each)

    ours = _totals(operations)
    summary: list[list[Any]] = [["Order of jobs", f"Makespan{unit}", f"All setups{unit}"], ["This schedule", *ours]]
    if instance:
        theirs = _totals(schedule(instance, range(1, instance.jobs + 1)))
        summary.append(["As in the file", *theirs])
        summary.append(["Saved", theirs.makespan - ours.makespan, theirs.setups - ours.setups])
        summary += [[], ["Shop", instance.name]]
    order = [[at, job, own[0].start, own[-1].end] for at, (job, own) in enumerate(by_job.items(), 1)]
    visits = [
        [machine, each.job, each.setup, each.start, each.end] for machine, own in by_machine.items() for each in own
    ]
    return {
        "Summary": [*summary, ["Jobs", len(by_job)], ["Machines", len(by_machine)]],
        "Order": [["Position", "Job", f"Start{unit}", f"End{unit}"], *order],
        "Machines": [["Machine", "Job", f"Setup{unit}", f"Start{unit}", f"End{unit}"], *visits],
    }
