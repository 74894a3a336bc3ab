"""The command line in this process, which spares a test the seconds that a new one needs for its imports.

`support.processes` has the same functions for the tests that need a process of its own.
"""

import contextlib
import gc
import io
import logging
import signal
import sys
from typing import NamedTuple
from unittest import mock

import pytest

from mbotune.cli import main


class Printed(NamedTuple):
    stdout: str
    stderr: str


def cli(*arguments, code=0, cwd=".", input=""):
    """Gives a command, which must exit with this code."""
    stdout = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
    stderr = io.StringIO()
    argv = ["mbotune", *map(str, arguments)]
    with (
        contextlib.chdir(cwd),
        _settings_restored(),
        mock.patch.multiple(sys, argv=argv, stdin=io.StringIO(input), stdout=stdout, stderr=stderr),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    assert ended.value.code == code, stderr.getvalue()
    return Printed(stdout.buffer.getvalue().decode(), stderr.getvalue())


def refusal(*arguments, code=2, **options):
    """The one error message."""
    printed = cli(*arguments, code=code, **options)
    errors = [line for line in printed.stderr.splitlines() if line.startswith("error: ")]
    assert len(errors) == 1 and not printed.stdout, printed.stderr
    return errors[0]


@contextlib.contextmanager
def _settings_restored():
    """A command takes the process to be its own, and changes its settings."""
    on_termination = signal.getsignal(signal.SIGTERM)
    with (
        mock.patch.multiple(logging.getLogger("mbotune"), handlers=[], propagate=True),
        mock.patch.object(sys, "unraisablehook", sys.unraisablehook),
    ):
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, on_termination)
            gc.unfreeze()
