"""Progress on standard error: a bar on a terminal, plain lines anywhere else."""

import contextlib
import sys
import time
from collections.abc import Iterator
from datetime import timedelta

from mbotune.base.files import printable
from mbotune.tuning.driver.progress import Display, Progress

_LINE_SECONDS = 5.0
_COLUMNS = 100
_LONGEST_PHASE = 32  # in characters; a group's name is part of it


def _phase(progress: Progress) -> str:
    phase = printable(progress.phase)
    return phase if len(phase) <= _LONGEST_PHASE else f"{phase[: _LONGEST_PHASE - 3]}..."


def _details(progress: Progress) -> list[str]:
    """The most useful come first, as the last may find no room."""
    parts = [f"best is {progress.best}"] if progress.best else []
    if progress.seconds_left is not None:
        parts.append(f"{timedelta(seconds=round(progress.seconds_left))} left")
    if progress.cores:
        parts.append(progress.use_of_cores)
    if progress.trials:
        parts.append(f"{progress.trials} trials")
    return parts


def progress_line(progress: Progress) -> str:
    """Returns as many details as fit on one line."""
    start = f"[{progress.fraction:4.0%}] {_phase(progress)}: "
    details = _details(progress) or ["starting"]
    while len(start + ", ".join(details)) > _COLUMNS:
        details.pop()
    return start + ", ".join(details)


class _Lines:
    def __init__(self) -> None:
        self._phase, self._printed_at, self._started = "", 0.0, time.monotonic()

    def __call__(self, progress: Progress) -> None:
        pause = max(_LINE_SECONDS, (self._printed_at - self._started) / 10)  # a night's log stays short
        if progress.phase != self._phase or time.monotonic() - self._printed_at > pause:
            self._phase, self._printed_at = progress.phase, time.monotonic()
            print(progress_line(progress), file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress_display() -> Iterator[Display]:
    if not sys.stderr.isatty():
        yield _Lines()
        return
    from rich import progress as rich
    from rich.console import Console
    from rich.table import Column

    details = rich.TextColumn("{task.fields[details]}", markup=False, table_column=Column(no_wrap=True, ratio=1))
    columns = (
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(12),
        rich.TaskProgressColumn(),
        details,
    )
    with rich.Progress(
        *columns, console=Console(stderr=True), transient=True, expand=True, refresh_per_second=4
    ) as bar:
        task = bar.add_task("starting workers", total=1, details="")
        yield lambda now: bar.update(
            task, description=_phase(now), completed=now.fraction, details=", ".join(_details(now))
        )
