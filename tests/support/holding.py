"""A driver that waits at chosen moments. A test that watched it from outside could find a short study already over."""

import contextlib
import sys
import tempfile
from pathlib import Path

from support.processes import background, wait_until


def _has_stored(phase):
    return lambda writer: any(str(series.phase) == phase for series in writer.history.runs.series())


def _shows(phase):
    return lambda writer: writer.view.status["phase"] == phase


# Before a phase, the driver has runs that no worker has been given yet.
MOMENTS = {
    "early in the search": lambda writer: len(writer.history.trials()) >= 8,
    "late in the search": lambda writer: len(writer.history.trials()) >= 20,
    "before the final race": _shows("final race"),
    "in the final race": _has_stored("final"),
    "before the validation": _shows("validation"),
    "in the ablation": _has_stored("ablation"),
}


@contextlib.contextmanager
def holding(moments, *arguments, **options):
    """Gives the command's process, and `at(moment)`, a context in which its driver waits there."""
    start = f"import sys; sys.path.append({str(Path(__file__).parents[1])!r}); import {__name__} as it; it.main()"
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-c", start, folder, ",".join(moments)]
        with background(*arguments, command=command, **options) as driver:

            @contextlib.contextmanager
            def at(moment):
                gate = Path(folder, moment)
                wait_until(lambda: gate.exists() or driver.poll() is not None, 240, 0.05)
                assert gate.exists(), driver.communicate()
                try:
                    yield
                finally:
                    gate.unlink()

            yield driver, at


def main():
    from mbotune import cli
    from mbotune.tuning.driver import loop
    from mbotune.tuning.storage.study_writer import StudyWriter

    folder, moments = sys.argv.pop(1), sys.argv.pop(1).split(",")
    save = StudyWriter.save

    def save_and_hold(writer):
        save(writer)
        if moments and MOMENTS[moments[0]](writer):
            writer.view.update(whole=True)
            (gate := Path(folder, moments.pop(0))).touch()
            wait_until(lambda: not gate.exists(), 300, 0.05)

    StudyWriter.save = save_and_hold
    loop.SAVE_SECONDS = 0  # or the last runs could be stored together with the outcome
    cli.main()
