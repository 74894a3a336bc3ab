"""A schedule as a page."""

from collections.abc import Sequence
from pathlib import Path

from mbotune import checks
from mbotune.files import write_atomically
from mbotune.solver.schedule import Operation, checked_operations
from mbotune.studies.pages.gantt import gantt_page


def write_gantt(operations: Sequence[Operation], path: str | Path, *, title: str = "Schedule") -> None:
    """Writes a Gantt chart as one HTML file that works offline.

    Args:
        operations: As `Solution.schedule` gives them.
        path: The file to write.
        title: The page's heading.

    Example:
        >>> write_gantt(solve("SDST10_ta001").schedule(), "gantt.html", title="Monday")
    """
    write_atomically(checks.path("path", path), gantt_page(checked_operations(operations), checks.text("title", title)))
