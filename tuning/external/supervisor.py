"""The process that makes a user's runs, one at a time, and sees that nothing outlives them.

It is run as a script and uses the standard library alone. Orphans of a run become its children, so it can end even
those that left their process group. It ends them all, and itself, when the pipe to its owner closes.
"""

import contextlib
import ctypes
import gc
import importlib
import inspect
import json
import os
import resource
import select
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

_KEPT_BYTES = 65536  # of each stream's end
_SHORTEST_POLL = 0.005  # seconds between two looks at a run's CPU time: how far it overruns, against their own cost
_SET_DEATH_SIGNAL, _SET_SUBREAPER = 1, 36
_LIBC = ctypes.CDLL(None)


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        _LIBC.prctl(option, ctypes.c_ulong(value), 0, 0, 0)


def _children(own: int) -> list[int]:
    with contextlib.suppress(OSError):
        if files := list(Path(f"/proc/{own}/task").glob("*/children")):
            return [int(pid) for file in files for pid in file.read_text().split()]
    found = []
    for file in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            found += [int(file.parent.name)] * (int(file.read_bytes().rpartition(b")")[2].split()[1]) == own)
    return found


def _end_descendants() -> None:
    while True:
        try:
            if os.waitpid(-1, os.WNOHANG)[0]:
                continue
        except ChildProcessError:
            return
        for pid in _children(os.getpid()):
            with contextlib.suppress(OSError):
                os.killpg(pid, signal.SIGKILL) if os.getpgid(pid) == pid else os.kill(pid, signal.SIGKILL)
        time.sleep(0.001)


def _running_cpu_seconds(parents: list[int]) -> float:
    """Returns the CPU time of these processes and all below them, with that of the children that they waited for."""
    seconds = 0.0
    for pid in parents:
        with contextlib.suppress(OSError):  # it may end meanwhile
            ticks = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[11:15]
            seconds += sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK") + _running_cpu_seconds(_children(pid))
    return seconds


def _ended_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _takes_cutoff(function: Callable[..., Any]) -> bool:
    with contextlib.suppress(TypeError, ValueError):  # some built-in functions have no signature
        return "cutoff" in list(inspect.signature(function).parameters)[3:]
    return False


def _guard(owner_pipe: int) -> None:
    os.read(owner_pipe, 1)
    _end_descendants()
    os._exit(0)


def _load(target: str, path: list[str]) -> Callable[..., Any]:
    sys.path[:] = path
    module, _, name = target.partition(":")
    function: Any = importlib.import_module(module)
    for part in name.split("."):
        function = getattr(function, part)
    if not callable(function):
        raise TypeError(f"{target} is no function")
    return function  # type: ignore[no-any-return]


def _be_the_run(request: dict[str, Any], function: Callable[..., Any] | None, pipes: list[int]) -> None:
    """In the child. The third pipe takes a function's result, or why a command did not start."""
    status = 1
    try:
        os.setsid()
        _prctl(_SET_DEATH_SIGNAL, signal.SIGKILL)
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        os.dup2(pipes[0], 1)
        os.dup2(pipes[1], 2)
        if function is None:
            for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them, and a command would inherit that
                signal.signal(number, signal.SIG_DFL)
            try:
                os.execvp(request["command"][0], request["command"])
            except (OSError, ValueError) as error:
                os.write(pipes[2], str(getattr(error, "strerror", None) or error).encode())
        else:
            own = os.getpid()
            result = function(*request["arguments"], **request["keywords"])
            spelled = repr(result)[:200]
            with contextlib.suppress(TypeError, ValueError, OverflowError):
                spelled = spelled if isinstance(result, str | bytes) else repr(float(result))
            if os.getpid() == own:  # and not a fork of it
                os.write(pipes[2], spelled.encode(errors="replace"))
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


def _run(request: dict[str, Any], function: Callable[..., Any] | None, wakeup: int, own: list[int]) -> dict[str, Any]:
    """Makes one run, within the request's `timeout` and `cpu_limit`, and returns the fields of a `ProcessResult`."""
    started, cpu_before = time.monotonic(), _ended_cpu_seconds()
    readers, writers = map(list, zip(*(os.pipe() for _ in range(3)), strict=True))
    if not (child := os.fork()):
        for descriptor in (*readers, *own):
            os.close(descriptor)
        _be_the_run(request, function, writers)
    for descriptor in writers:
        os.close(descriptor)
    ends = dict.fromkeys(readers, b"")
    deadline, cpu_limit = started + (request["timeout"] or float("inf")), request["cpu_limit"]
    cores = os.cpu_count() or 1
    next_poll = started + (cpu_limit / cores if cpu_limit else float("inf"))
    watched, status = [*readers, wakeup], None

    def read(seconds: float) -> bool:
        ready = select.select(watched, [], [], seconds)[0]
        for descriptor in ready:
            if not (chunk := os.read(descriptor, _KEPT_BYTES)):
                watched.remove(descriptor)
            elif descriptor in ends:
                ends[descriptor] = (ends[descriptor] + chunk)[-_KEPT_BYTES:]
        return bool(ready)

    while status is None and (left := deadline - time.monotonic()) > 0:
        read(max(min(left, 1.0, next_poll - time.monotonic()), 0))
        if (ended := os.waitpid(child, os.WNOHANG))[0]:
            status = os.waitstatus_to_exitcode(ended[1])
        elif time.monotonic() >= next_poll:
            if (cpu_left := cpu_limit - _running_cpu_seconds(_children(os.getpid()))) <= 0:
                break
            next_poll = time.monotonic() + max(cpu_left / cores, _SHORTEST_POLL)  # it cannot be used up sooner
    wall_seconds = time.monotonic() - started
    with contextlib.suppress(OSError):
        os.killpg(child, signal.SIGKILL)
    _end_descendants()
    for _ in range(64):  # what is left in the pipes
        if not read(0):
            break
    for descriptor in readers:
        os.close(descriptor)
    output, errors, result = (ends[descriptor].decode(errors="replace") for descriptor in readers)
    times = {"wall_seconds": wall_seconds, "cpu_seconds": _ended_cpu_seconds() - cpu_before}
    return {"status": status, "output": output, "errors": errors, "result": result} | times


def main() -> None:
    # Ray kills the direct children of a worker that it stops, so the work is done one generation below.
    if os.fork():
        os.close(0)
        os.close(1)
        os._exit(os.waitstatus_to_exitcode(os.wait()[1]) & 0xFF)
    _prctl(_SET_SUBREAPER, 1)
    owner_pipe = int(sys.argv[1])
    os.set_inheritable(owner_pipe, False)
    threading.Thread(target=_guard, args=(owner_pipe,), daemon=True).start()
    requests, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    nothing = os.open(os.devnull, os.O_RDWR)
    for standard in range(3):
        os.dup2(nothing, standard)

    def reply(message: dict[str, Any]) -> None:
        print(json.dumps(message), file=replies, flush=True)

    try:
        setup, function = json.loads(requests.readline()), None
        try:
            function = setup["function"] and _load(setup["function"], setup["path"])
        except BaseException as error:
            frames = [
                each for each in traceback.extract_tb(error.__traceback__)[2:] if "importlib" not in each.filename
            ]
            reply({"error": "".join([*traceback.format_list(frames), *traceback.format_exception_only(error)])})
            return
        sys.stdout.flush()
        gc.freeze()  # so that a fork need not copy the pages of all that was imported
        wakeup, on_signal = os.pipe()
        os.set_blocking(on_signal, False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.set_wakeup_fd(on_signal, warn_on_full_buffer=False)
        reply({"takes_cutoff": bool(function) and _takes_cutoff(function)})
        for line in requests:
            reply(_run(json.loads(line), function, wakeup, [requests.fileno(), replies.fileno()]))
    finally:
        _end_descendants()
        os._exit(0)


if __name__ == "__main__":
    main()
