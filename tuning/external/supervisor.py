"""The process that makes a user's runs, one at a time, and sees that nothing outlives them.

It is run as a script and uses the standard library alone. Orphans of a run become its children, so it can end even
those that left their process group. It ends them all, and itself, when the pipe to its owner closes.
"""

import contextlib
import ctypes
import gc
import importlib
import importlib.machinery
import inspect
import json
import os
import random
import resource
import select
import shutil
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

_KEPT_BYTES = 2**22  # of each stream's end; more would find a cost further back, and cost a flooding run more time
_MEMORY_POLL = 0.02  # seconds between two looks at a run's memory
_SHORTEST_POLL = 0.005  # seconds between two looks at a run's CPU time: how far it overruns, against their own cost
_SET_DEATH_SIGNAL, _SET_SUBREAPER = 1, 36
_LIBC = ctypes.CDLL(None)
_scratch: list[str] = []  # the folder of the run under way, which must go even if the owner dies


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


def _end_descendants(spared: Collection[int] = ()) -> None:
    """Kills and reaps every process below this one, except the `spared` children and what is below them."""
    while children := [pid for pid in _children(os.getpid()) if pid not in spared]:
        for pid in children:
            with contextlib.suppress(OSError):
                os.killpg(pid, signal.SIGKILL) if os.getpgid(pid) == pid else os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)


def _tree(parents: Iterable[int]) -> Iterator[int]:
    for pid in parents:
        yield pid
        yield from _tree(_children(pid))


def _proc(pid: int, name: str) -> bytes:
    with contextlib.suppress(OSError):  # it may end meanwhile
        return Path(f"/proc/{pid}/{name}").read_bytes()
    return b""


def _running_cpu_seconds(processes: list[int]) -> float:
    """Returns the CPU time of these processes, with that of the children that they waited for."""
    ticks = (int(each) for pid in processes for each in _proc(pid, "stat").rpartition(b")")[2].split()[11:15])
    return sum(ticks) / os.sysconf("SC_CLK_TCK")


def _exceeds(processes: list[int], memory: int) -> bool:
    """Returns whether the processes hold more memory. Pages that they share count once, which is slower to find out."""
    resident = sum(int(each) for pid in processes for each in _proc(pid, "statm").split()[1:2])
    if resident * os.sysconf("SC_PAGE_SIZE") <= memory:
        return False
    shares = (_proc(pid, "smaps_rollup").partition(b"\nPss:")[2].split()[:1] for pid in processes)
    return len(processes) == 1 or 1024 * sum(int(each) for share in shares for each in share) > memory


def _abridge(stream: bytearray) -> None:
    """Drops early lines of a long stream, and the middle of a line that is too long by itself."""
    if len(stream) > 2 * _KEPT_BYTES:
        del stream[: max(stream.rfind(end, 0, -_KEPT_BYTES) for end in (b"\n", b"\r")) + 1]
        if len(stream) > 1.5 * _KEPT_BYTES:
            stream[_KEPT_BYTES // 4 : -_KEPT_BYTES] = b" ... "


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
    _remove_scratch()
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


class _NumpySeeder:
    """Seeds numpy's global generator when a run imports it. Importing it beforehand would slow every other function."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        if name != "numpy.random":
            return None
        spec: Any = importlib.machinery.PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module

        def execute_and_seed(module: Any) -> None:
            execute(module)
            module.seed(self._seed)

        spec.loader.exec_module = execute_and_seed
        return spec


def _seed_global_generators(seed: int) -> None:
    random.seed(seed)
    if "numpy.random" in sys.modules:
        sys.modules["numpy.random"].seed(seed)
    else:
        sys.meta_path.insert(0, _NumpySeeder(seed))


def _be_the_run(request: dict[str, Any], function: Callable[..., Any] | None, pipes: list[int]) -> None:
    """In the child. The third pipe takes a function's result, or why a command did not start."""
    status = 1
    try:
        os.setsid()
        _prctl(_SET_DEATH_SIGNAL, signal.SIGKILL)
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        os.environ.update(request["environment"])
        if request["scratch"]:
            os.chdir(request["scratch"])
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
            _seed_global_generators(request["arguments"][-1])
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


def _run(
    request: dict[str, Any], function: Callable[..., Any] | None, wakeup: int, own: list[int], helpers: list[int]
) -> dict[str, Any]:
    """Makes one run within the request's limits, and returns the fields of a `ProcessResult`.

    `own` are descriptors that the run must not get, and `helpers` the processes that the function's module started.
    """
    request["scratch"] = request["scratch"] and tempfile.mkdtemp(prefix="mbotune-run-")
    _scratch[:] = filter(None, [request["scratch"]])
    started, cpu_before = time.monotonic(), _ended_cpu_seconds()
    readers, writers = map(list, zip(*(os.pipe() for _ in range(3)), strict=True))
    if not (child := os.fork()):
        for descriptor in (*readers, *own):
            os.close(descriptor)
        _be_the_run(request, function, writers)
    for descriptor in writers:
        os.close(descriptor)
    streams, watched = {descriptor: bytearray() for descriptor in readers}, [*readers, wakeup]

    def read(seconds: float) -> bool:
        ready = select.select(watched, [], [], max(seconds, 0))[0]
        for descriptor in ready:
            if not (chunk := os.read(descriptor, 65536)):
                watched.remove(descriptor)
            elif descriptor in streams:
                streams[descriptor] += chunk
                _abridge(streams[descriptor])
        return bool(ready)

    status, out_of_memory = _watch(child, request, started, read, helpers)
    wall_seconds = time.monotonic() - started
    with contextlib.suppress(OSError):
        os.killpg(child, signal.SIGKILL)
        os.waitpid(child, 0)
    _end_descendants(helpers)
    for _ in range(64):  # what is left in the pipes
        if not read(0):
            break
    for descriptor in readers:
        os.close(descriptor)
    _remove_scratch()
    output, errors, result = (streams[descriptor].decode(errors="replace") for descriptor in readers)
    times = {"wall_seconds": wall_seconds, "cpu_seconds": _ended_cpu_seconds() - cpu_before}
    return {
        "status": status,
        "output": output,
        "errors": errors,
        "result": result,
        "out_of_memory": out_of_memory,
    } | times


def _watch(
    child: int, request: dict[str, Any], started: float, read: Callable[[float], bool], helpers: list[int]
) -> tuple[int | None, bool]:
    """Reads until the run ends or passes a limit. Returns its exit code or None, and whether it ran out of memory."""
    cpu_limit, memory, cores = request["cpu_limit"], request["memory"], os.cpu_count() or 1
    deadline = started + (request["timeout"] or float("inf"))

    def pause(cpu_seconds: float) -> float:
        """The CPU time that is left cannot be used up sooner."""
        return min(
            max((cpu_limit - cpu_seconds) / cores, _SHORTEST_POLL) if cpu_limit else 1, _MEMORY_POLL if memory else 1
        )

    next_poll = started + pause(0)
    while (now := time.monotonic()) < deadline:
        read(min(deadline, next_poll) - now)
        pid, status, usage = os.wait4(child, os.WNOHANG)
        if pid:  # a peak between two looks counts too, so that the result does not depend on timing
            return os.waitstatus_to_exitcode(status), bool(memory and 1024 * usage.ru_maxrss > memory)
        if time.monotonic() >= next_poll:
            processes = list(_tree(set(_children(os.getpid())) - set(helpers))) if cpu_limit or memory else []
            used = _running_cpu_seconds(processes)
            if (too_large := bool(memory) and _exceeds(processes, memory)) or (cpu_limit and used >= cpu_limit):
                return None, too_large
            next_poll = time.monotonic() + pause(used)
    return None, False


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
    _prctl(_SET_SUBREAPER, 1)
    _reset_signals()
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
        helpers = _children(os.getpid())
        gc.freeze()  # so that a fork need not copy the pages of all that was imported
        wakeup, on_signal = os.pipe()
        os.set_blocking(on_signal, False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.set_wakeup_fd(on_signal, warn_on_full_buffer=False)
        reply({"takes_cutoff": bool(function) and _takes_cutoff(function)})
        for line in requests:
            reply(_run(json.loads(line), function, wakeup, [requests.fileno(), replies.fileno()], helpers))
    finally:
        _end_descendants()
        os._exit(0)


if __name__ == "__main__":
    main()
