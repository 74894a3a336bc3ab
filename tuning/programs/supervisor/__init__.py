"""The process that makes a user's runs, one at a time, and sees that nothing outlives them.

It is loaded by its path, without the rest of mbotune, so that it starts quickly. It ends all processes of its runs, and
itself, when the pipe to its owner closes.
"""

import functools
import gc
import json
import os
import resource
import select
import shutil
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

from . import functions, threads
from .processes import LinuxProcesses, Processes, has_proc, peak_bytes
from .request import Request
from .starting import ParentDeathSignal, Pipes, Started, start_command, start_function

_KEPT_BYTES = 2**22  # of each stream's end; more would find a cost further back, and cost a flooding run more time
_MEMORY_POLL = 0.02  # seconds between two looks at a run's memory
_SHORTEST_POLL = 0.005  # seconds between two looks at a run's CPU time: how far it overruns, against their own cost
_scratch: list[str] = []  # the folder of the run under way, which must go even if the owner dies


class _Ending(NamedTuple):
    status: int | None  # None if the run passed a limit
    out_of_memory: bool
    cpu_seconds: float  # at the last look


_NOT_STARTED = _Ending(status=1, out_of_memory=False, cpu_seconds=0.0)


def _processes() -> Processes:
    if has_proc():
        return LinuxProcesses()
    from .portable import PortableProcesses

    return PortableProcesses()


def _abridge(stream: bytearray) -> None:
    """Drops early lines of a long stream, and the middle of a line that is too long by itself."""
    if len(stream) > 2 * _KEPT_BYTES:
        del stream[: max(stream.rfind(end, 0, -_KEPT_BYTES) for end in (b"\n", b"\r")) + 1]
        if len(stream) > 1.5 * _KEPT_BYTES:
            stream[_KEPT_BYTES // 4 : -_KEPT_BYTES] = b" ... "


def _ended_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _guard(owner_pipe: int, processes: Processes) -> None:
    os.read(owner_pipe, 1)
    processes.end_all()
    _remove_scratch()
    os._exit(0)


class _Setting(NamedTuple):
    """What all runs of this supervisor share."""

    function: Callable[[], functions.Function] | None  # gives it in the process of a run
    processes: Processes
    death_signal: ParentDeathSignal
    wakeup: int  # can be read when a child has ended
    own: list[int]  # descriptors that a run must not get


def _start(request: Request, scratch: str | None, setting: _Setting) -> tuple[Started, Pipes]:
    """Returns the run's first process, and the pipes to read."""
    readers, writers = map(Pipes._make, zip(*(os.pipe() for _ in Pipes._fields), strict=True))
    if setting.function is None:
        moment = time.monotonic()
        started = Started(start_command(request, scratch, writers, setting.death_signal.reader), moment)
    else:
        started = start_function(setting.function, request, scratch, writers, [*readers, *setting.own])
    if started.pid is not None:
        setting.death_signal.send_to(started.pid)
        setting.processes.follow(started.pid)
    for descriptor in writers:
        os.close(descriptor)
    return started, readers


def _run(request: Request, setting: _Setting) -> dict[str, Any]:
    """Makes one run within the request's limits, and returns the fields of a `ProcessResult`."""
    scratch = None
    if request.scratch:
        scratch = tempfile.mkdtemp(prefix="mbotune-run-")
        _scratch.append(scratch)
    cpu_before = _ended_cpu_seconds()
    started, readers = _start(request, scratch, setting)
    streams, watched = {descriptor: bytearray() for descriptor in readers}, [*readers, setting.wakeup]

    def read(seconds: float) -> bool:
        ready = select.select(watched, [], [], max(seconds, 0))[0]
        for descriptor in ready:
            if not (chunk := os.read(descriptor, 65536)):
                watched.remove(descriptor)
            elif descriptor in streams:
                streams[descriptor] += chunk
                _abridge(streams[descriptor])
        return bool(ready)

    ending = _watch(started, request, read, setting)
    wall_seconds = time.monotonic() - started.moment
    setting.processes.end_run()
    for _ in range(64):  # what is left in the pipes
        if not read(0):
            break
    for descriptor in readers:
        os.close(descriptor)
    _remove_scratch()
    output, errors, result = (streams[descriptor].decode(errors="replace") for descriptor in readers)
    return {
        "status": ending.status,
        "output": output,
        "errors": errors,
        "result": result,
        "out_of_memory": ending.out_of_memory,
        "wall_seconds": wall_seconds,
        # Only Linux hands us the time of orphans when they end.
        "cpu_seconds": max(_ended_cpu_seconds() - cpu_before - started.import_seconds, ending.cpu_seconds),
    }


def _watch(started: Started, request: Request, read: Callable[[float], bool], setting: _Setting) -> _Ending:
    """Reads until the run ends or passes a limit."""
    if started.pid is None:
        return _NOT_STARTED
    cpu_limit, memory, cores = request.cpu_limit, request.memory, os.cpu_count() or 1
    deadline = started.moment + (request.timeout or float("inf"))

    def pause(cpu_seconds: float) -> float:
        """The CPU time that is left cannot be used up sooner."""
        return min(
            max((cpu_limit - cpu_seconds) / cores, _SHORTEST_POLL) if cpu_limit else 1, _MEMORY_POLL if memory else 1
        )

    next_poll, used = started.moment + pause(0), 0.0
    while (now := time.monotonic()) < deadline:
        read(min(deadline, next_poll) - now)
        pid, status, usage = os.wait4(started.pid, os.WNOHANG)
        if pid:  # a peak between two looks counts too, so that the result does not depend on timing
            too_large = memory is not None and peak_bytes(usage.ru_maxrss) > max(memory, _inherited_peak(setting))
            return _Ending(os.waitstatus_to_exitcode(status), too_large, used)
        if time.monotonic() >= next_poll:
            used, too_large = setting.processes.usage(memory)
            used = max(used - started.import_seconds, 0.0)
            if too_large or (cpu_limit and used >= cpu_limit):
                return _Ending(None, too_large, used)
            next_poll = time.monotonic() + pause(used)
    return _Ending(None, False, used)


def _inherited_peak(setting: _Setting) -> int:
    """Returns the bytes that a run's peak may show without its doing, as a command starts with this process's peak."""
    return 0 if setting.function else peak_bytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def _remove_scratch() -> None:
    while _scratch:
        shutil.rmtree(_scratch.pop(), ignore_errors=True)


def _reset_signals() -> None:
    """Ray's workers block SIGINT, and a shell ignores signals for a background job."""
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for number in (signal.SIGQUIT, signal.SIGHUP, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)


def main() -> None:
    # Ray kills the direct children of a worker that it stops, so the work is done one generation below.
    if os.fork():
        os.close(0)
        os.close(1)
        os._exit(os.waitstatus_to_exitcode(os.wait()[1]) & 0xFF)
    processes = _processes()
    _reset_signals()
    owner_pipe = int(sys.argv[-1])
    os.set_inheritable(owner_pipe, False)
    threading.Thread(target=_guard, args=(owner_pipe, processes), daemon=True).start()
    requests, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    nothing = os.open(os.devnull, os.O_RDWR)
    for standard in range(3):
        os.dup2(nothing, standard)

    def reply(message: dict[str, Any]) -> None:
        print(json.dumps(message), file=replies, flush=True)

    try:
        setup, function = json.loads(requests.readline()), None
        load = functools.partial(functions.load, setup["function"], setup["path"], setup["pickled"])
        own_threads = threads.running_threads() if setup["function"] else set()
        try:
            if setup["function"] and not setup["has_threads"]:
                function = load()
        except BaseException as error:
            frames = [
                each
                for each in traceback.extract_tb(error.__traceback__)[2:]
                if "importlib" not in each.filename and each.filename != functions.__file__
            ]
            reply({"error": "".join([*traceback.format_list(frames), *traceback.format_exception_only(error)])})
            return
        sys.stdout.flush()
        has_threads = function is not None and threads.outlast_a_trial_fork(own_threads)
        processes.spare_present()
        gc.freeze()  # so that a fork need not copy the pages of all that was imported
        wakeup, on_signal = os.pipe()
        os.set_blocking(on_signal, False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.set_wakeup_fd(on_signal, warn_on_full_buffer=False)
        takes_cutoff = function is not None and functions.takes_cutoff(function)
        reply({"takes_cutoff": takes_cutoff, "can_measure": processes.can_measure, "has_threads": has_threads})
        death_signal = ParentDeathSignal()  # after the import, whose processes must not share its pipe
        own = [requests.fileno(), replies.fileno(), death_signal.writer]
        get_function = (lambda: function) if function else load
        setting = _Setting(get_function if setup["function"] else None, processes, death_signal, wakeup, own)
        for line in requests:
            reply(_run(Request(**json.loads(line)), setting))
    finally:
        processes.end_all()
        os._exit(0)
