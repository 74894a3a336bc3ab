"""A schedule as a CSV file, or as a workbook for a planner."""

from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from mbotune.base import checks
from mbotune.base.files import csv_text, write_atomically
from mbotune.solver.formats.writing import workbook
from mbotune.solver.problem.instance import Instance
from mbotune.solver.problem.schedule import Operation, checked_operations, schedule

_WIDTHS = 18, 50  # the least and the most of a column, in characters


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
    unit = checks.text("unit", unit) if unit is not None else instance.unit if instance else None
    operations, path = checked_operations(operations), checks.path("path", path)
    if path.suffix.lower() == ".xlsx":
        longest = max(len(str(name)) for each in operations for name in each[:2])
        sheets = _sheets(operations, f" ({unit})" if unit else "", instance)
        write_atomically(path, workbook(sheets.items(), min(max(longest + 2, _WIDTHS[0]), _WIDTHS[1])))
    else:
        last = [] if unit is None else [unit]
        rows: list[Sequence[object]] = [[*Operation._fields, *["unit"] * len(last)]]
        write_atomically(path, csv_text(rows + [[*each, *last] for each in operations]))


def _sheets(operations: list[Operation], unit: str, instance: Instance | None) -> dict[str, list[list[Any]]]:
    by_job: dict[str, list[Operation]] = {}
    by_machine: dict[str, list[Operation]] = {}
    for each in operations:
        by_job.setdefault(each.job, []).append(each)
        by_machine.setdefault(each.machine, []).append(each)

    def figures(title: str, planned: list[Operation]) -> list[Any]:
        return [
            title,
            Decimal(repr(max(each.end for each in planned))),
            sum(Decimal(repr(each.setup)) for each in planned),
        ]

    summary = [["Order of jobs", f"Makespan{unit}", f"All setups{unit}"], ours := figures("This schedule", operations)]
    if instance:
        theirs = figures("As in the file", schedule(instance, range(1, instance.jobs + 1)))
        summary += [theirs, ["Saved", theirs[1] - ours[1], theirs[2] - ours[2]], [], ["Shop", instance.name]]
    order = [[at, job, own[0].start, own[-1].end] for at, (job, own) in enumerate(by_job.items(), 1)]
    visits = [[machine, each.job, *each[2:]] for machine, own in by_machine.items() for each in own]
    return {
        "Summary": [*summary, ["Jobs", len(by_job)], ["Machines", len(by_machine)]],
        "Order": [["Position", "Job", f"Start{unit}", f"End{unit}"], *order],
        "Machines": [["Machine", "Job", f"Setup{unit}", f"Start{unit}", f"End{unit}"], *visits],
    }
