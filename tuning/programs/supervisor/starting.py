"""Starting a run's first process, as the leader of a session of its own."""

import contextlib
import fcntl
import os
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Callable
from typing import NamedTuple

from . import functions
from .request import Request


class Pipes(NamedTuple):
    """One end of each of a run's pipes."""

    output: int
    errors: int
    result: int  # takes a function's result, or why a command did not start


class ParentDeathSignal:
    """Has Linux kill a run's process group if this process is killed. On other systems it does nothing.

    The run inherits the `reader` of a pipe, which signals when its only `writer` closes. `prctl` could be called only
    in a fork of Python, which takes three times as long as the plain start of a command.
    """

    def __init__(self) -> None:
        self.reader, self.writer = os.pipe()
        if sys.platform == "linux":
            fcntl.fcntl(self.reader, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(self.reader, fcntl.F_SETFL, os.O_ASYNC)

    def send_to(self, group: int) -> None:
        if sys.platform == "linux":
            with contextlib.suppress(OSError):  # some sandboxes lack it
                fcntl.fcntl(self.reader, fcntl.F_SETOWN, -group)


def start_command(request: Request, scratch: str | None, pipes: Pipes, inherited: int) -> int | None:
    """Starts the request's command with one `inherited` descriptor. Returns its process id, or None if it cannot."""
    try:
        process = subprocess.Popen(
            request.command,
            stdout=pipes.output,
            stderr=pipes.errors,
            cwd=scratch,
            env=os.environ | request.environment if request.environment else None,
            pass_fds=[inherited],
            start_new_session=True,
        )
    except (OSError, ValueError) as error:
        os.write(pipes.result, str(getattr(error, "strerror", None) or error).encode())
        return None
    process.returncode = 0  # so that Popen leaves the waiting to the caller, who needs the process's resource usage
    return process.pid


class Started(NamedTuple):
    """A run's first process."""

    pid: int | None  # None if it did not start
    moment: float  # on the monotonic clock
    import_seconds: float = 0.0  # of CPU time, which it took before that


def start_function(
    load: Callable[[], functions.Function], request: Request, scratch: str | None, pipes: Pipes, closed: list[int]
) -> Started:
    """Calls a function in a fork that lacks the `closed` descriptors. Returns when the fork has loaded it."""
    loaded, on_loaded = os.pipe()
    if child := os.fork():
        os.close(on_loaded)
        figures = [float(each) for each in os.read(loaded, 128).split()] or [time.monotonic()]
        os.close(loaded)
        return Started(child, *figures)
    status = 1
    try:
        for descriptor in (loaded, *closed):
            os.close(descriptor)
        os.setsid()
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        os.environ.update(request.environment)
        try:
            function = load()
        finally:
            sys.stdout.flush()  # what the import has printed is not the run's
            os.dup2(pipes.output, 1)
            os.dup2(pipes.errors, 2)
            times = os.times()
            cpu_seconds = time.process_time() + times.children_user + times.children_system
            os.write(on_loaded, b"%f %f" % (time.monotonic(), cpu_seconds))
            os.close(on_loaded)
        if scratch:
            os.chdir(scratch)
        own = os.getpid()
        spelled = functions.call(function, request.arguments, request.keywords)
        if os.getpid() == own:  # and not a fork of it
            os.write(pipes.result, spelled.encode(errors="replace"))
        status = 0
    except SystemExit as stop:
        print(f"the function exited with {stop.code!r}", file=sys.stderr)
    except BaseException as error:
        traceback.print_exception(type(error), error, error.__traceback__ and error.__traceback__.tb_next)
    finally:
        with contextlib.suppress(Exception):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(status)
