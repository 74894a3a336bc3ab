"""Starting a run's first process, as the leader of a session of its own."""

import contextlib
import fcntl
import os
import signal
import subprocess
import sys
import traceback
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


def start_function(
    function: functions.Function, request: Request, scratch: str | None, pipes: Pipes, closed: list[int]
) -> int:
    """Calls the function in a fork that lacks the `closed` descriptors, and returns the fork's process id."""
    if child := os.fork():
        return child
    status = 1
    try:
        for descriptor in closed:
            os.close(descriptor)
        os.setsid()
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        os.environ.update(request.environment)
        if scratch:
            os.chdir(scratch)
        os.dup2(pipes.output, 1)
        os.dup2(pipes.errors, 2)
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
