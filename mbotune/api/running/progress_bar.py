"""Progress on standard error: a bar on a terminal, plain lines anywhere else."""

import contextlib
import sys
import time
from collections.abc import Iterator
from datetime import timedelta

from mbotune.tuning.driver.progress import Display, Progress

_LINE_SECONDS = 5.0


def _details(progress: Progress) -> str:
    parts = [f"{progress.trials} trials"] if progress.trials else []
    if progress.seconds_left is not None:
        parts.append(f"about {timedelta(seconds=round(progress.seconds_left))} left")
    if progress.cores:
        parts.append(progress.use_of_cores)
    if progress.best:
        parts.append(f"best so far {progress.best}")
    return ", ".join(parts)


class _Lines:
    def __init__(self) -> None:
        self._phase, self._printed_at, self._started = "", 0.0, time.monotonic()

    def __call__(self, progress: Progress) -> None:
        pause = max(_LINE_SECONDS, (self._printed_at - self._started) / 10)  # a night's log stays short
        if progress.phase != self._phase or time.monotonic() - self._printed_at > pause:
            self._phase, self._printed_at = progress.phase, time.monotonic()
            print(
                f"[{progress.fraction:4.0%}] {progress.phase}: {_details(progress) or 'starting'}",
                file=sys.stderr,
                flush=True,
            )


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
        yield lambda now: bar.update(task, description=now.phase, completed=now.fraction, details=_details(now))
