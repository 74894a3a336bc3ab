"""The progress of `solve`, on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from mbotune.solver.problem.instance import Instance
from mbotune.solver.solving.batch import Batch

_QUIET_SECONDS = 0.5
_LINE_SECONDS = 5.0


@contextlib.contextmanager
def progress_line(instance: Instance) -> Iterator[Callable[[Batch], None]]:
    """Gives a function that shows a batch: as one line on a terminal, and a line now and then elsewhere."""
    terminal, started = sys.stderr.isatty(), time.monotonic()
    due = _QUIET_SECONDS

    def show(batch: Batch) -> None:
        nonlocal due
        done, best = batch.progress()
        if (elapsed := time.monotonic() - started) > due and best is not None:
            due = elapsed if terminal else elapsed + max(min(elapsed, _LINE_SECONDS), elapsed / 10)
            line = f"[{done:4.0%}] {elapsed:.0f} s, best so far {instance.time(best)}"
            print(f"\r{line}\x1b[K" if terminal else line, end="" if terminal else "\n", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
