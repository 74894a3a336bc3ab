"""A schedule as a page."""

from collections.abc import Sequence
from pathlib import Path

from mbotune.base import checks
from mbotune.base.files import write_atomically
from mbotune.solver.problem.schedule import Operation, checked_operations
from mbotune.studies.pages.gantt import gantt_page


def write_gantt(
    operations: Sequence[Operation], path: str | Path, *, title: str = "Schedule", unit: str | None = None
) -> None:
    """Writes a Gantt chart as one HTML file that works offline.

    Args:
        operations: As `Solution.schedule` gives them.
        path: The file to write.
        title: The page's heading.
        unit: The instance's, for the axis.

    Example:
        >>> write_gantt(solve("SDST10_ta001").schedule(), "gantt.html", title="Monday")
    """
    unit = None if unit is None else checks.text("unit", unit)
    page = gantt_page(checked_operations(operations), checks.text("title", title), unit)
    write_atomically(checks.path("path", path), page)
