"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import contextlib
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Annotated

import typer

import mbotune
from mbotune.base.errors import InputError, RunError, SolverError
from mbotune.base.files import printable
from mbotune.cli import job_commands, solver_commands, study_commands

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
for commands in (study_commands, solver_commands, job_commands):
    app.add_typer(commands.app)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mbotune {mbotune.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Tune Migrating Birds Optimization for flow shops with setup times, or a solver of your own."""


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell("notice", record.getMessage())


def _tell(kind: str, message: str) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr, flush=True)


def _terminate(number: int, _: FrameType | None) -> None:
    raise SystemExit(128 + number)


def _repeat_a_dropped_signal(dropped: "sys.UnraisableHookArgs") -> None:
    """Python drops what a finalizer raises, so a signal that arrives during one would not stop the command."""
    if isinstance(dropped.exc_value, KeyboardInterrupt | SystemExit):
        number = signal.SIGINT if isinstance(dropped.exc_value, KeyboardInterrupt) else signal.SIGTERM
        threading.Timer(0.01, os.kill, (os.getpid(), number)).start()  # at once, it would be dropped here again
    else:
        sys.__unraisablehook__(dropped)


def main() -> None:
    with as_command():
        app(prog_name="mbotune")


@contextlib.contextmanager
def as_command() -> Iterator[None]:
    """Sets this process up as a command: notices go to standard error, and an error is a message and an exit code."""
    logger = logging.getLogger("mbotune")
    logger.addHandler(_Notices())
    logger.propagate = False
    signal.signal(signal.SIGTERM, _terminate)
    sys.unraisablehook = _repeat_a_dropped_signal
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    # Nothing here gains from BLAS threads, and starting them is slow.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    try:
        yield
    except (InputError, RunError) as error:
        first, *output = str(error).splitlines() if isinstance(error, SolverError) else [str(error)]
        _tell("error", first)
        for line in output:
            print(f"    {printable(line)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # nor need the exit search them
