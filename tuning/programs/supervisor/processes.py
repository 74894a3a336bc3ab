"""Finding, measuring and ending the processes of a run: through /proc on Linux, and through psutil elsewhere."""

import contextlib
import ctypes
import os
import signal
import sys
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, Protocol

_SET_SUBREAPER = 36


class Usage(NamedTuple):
    """What a run's processes have used, at one look."""

    cpu_seconds: float
    exceeds_memory: bool


class Processes(Protocol):
    """The processes below this one. A run is known by its first process, which leads a session of its own."""

    can_measure: bool

    def spare_present(self) -> None:
        """Takes the processes that are there now for the module's own, which belong to no run."""

    def follow(self, run: int) -> None:
        """Takes the id of a run's first process, as the run under way."""

    def usage(self, memory: int | None) -> Usage:
        """Returns the run's CPU time so far, and whether it holds more than `memory` bytes."""

    def end_run(self) -> None:
        """Kills what is left of the run."""

    def end_all(self) -> None:
        """Kills every process below this one."""


def has_proc() -> bool:
    """Returns whether this is Linux with its /proc in place."""
    return sys.platform == "linux" and Path("/proc/self/stat").exists()


def peak_bytes(maxrss: int) -> int:
    """Returns the bytes of `ru_maxrss`, which macOS counts in bytes and other systems in KiB."""
    return maxrss if sys.platform == "darwin" else 1024 * maxrss


def kill_group(leader: int | None) -> None:
    """Kills a child with its process group, and reaps it."""
    if leader is None:
        return
    with contextlib.suppress(OSError):
        os.killpg(leader, signal.SIGKILL)
        os.waitpid(leader, 0)


class LinuxProcesses:
    """Orphans of a run become this process's children, so it can end even those that left their session.

    This needs no library and reads only the files of our own processes, where psutil would read those of all.
    """

    can_measure = True

    def __init__(self) -> None:
        self._spared: list[int] = []
        self._run: int | None = None
        ctypes.CDLL(None).prctl(_SET_SUBREAPER, ctypes.c_ulong(1), 0, 0, 0)

    def spare_present(self) -> None:
        self._spared = _children(os.getpid())

    def follow(self, run: int) -> None:
        self._run = run

    def usage(self, memory: int | None) -> Usage:
        processes = list(_tree(set(_children(os.getpid())) - set(self._spared)))
        return Usage(_cpu_seconds(processes), memory is not None and _exceeds(processes, memory))

    def end_run(self) -> None:
        kill_group(self._run)
        _end_descendants(self._spared)

    def end_all(self) -> None:
        _end_descendants(())


def _children(own: int) -> list[int]:
    with contextlib.suppress(OSError):
        if files := list(Path(f"/proc/{own}/task").glob("*/children")):
            return [int(pid) for file in files for pid in file.read_text().split()]
    everyone = (int(folder.name) for folder in Path("/proc").glob("[0-9]*"))
    return [pid for pid in everyone if _status(pid)[1:2] == [b"%d" % own]]


def _has_children() -> bool:
    """Returns whether this process has any, alive or not. Most runs leave none, and this is quicker than /proc."""
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return False
    return True


def _end_descendants(spared: Collection[int]) -> None:
    """Kills and reaps every process below this one, except the `spared` children and what is below them."""
    while _has_children() and (children := [pid for pid in _children(os.getpid()) if pid not in spared]):
        for pid in children:
            with contextlib.suppress(OSError):
                kill = os.killpg if os.getpgid(pid) == pid else os.kill
                kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)


def _tree(parents: Iterable[int]) -> Iterator[int]:
    for pid in parents:
        yield pid
        yield from _tree(_children(pid))


def _proc(pid: int, name: str) -> bytes:
    with contextlib.suppress(OSError):  # it may end meanwhile
        return Path(f"/proc/{pid}/{name}").read_bytes()
    return b""


def _status(pid: int) -> list[bytes]:
    """Returns the fields of a process's `stat` that follow its name."""
    return _proc(pid, "stat").rpartition(b")")[2].split()


def _cpu_seconds(processes: list[int]) -> float:
    """Returns the CPU time of these processes, with that of the children that they waited for."""
    ticks = (int(each) for pid in processes for each in _status(pid)[11:15])
    return sum(ticks) / os.sysconf("SC_CLK_TCK")


def _exceeds(processes: list[int], memory: int) -> bool:
    """Returns whether the processes hold more memory. Pages that they share count once, which is slower to find out."""
    resident = sum(int(each) for pid in processes for each in _proc(pid, "statm").split()[1:2])
    if resident * os.sysconf("SC_PAGE_SIZE") <= memory:
        return False
    shares = (_proc(pid, "smaps_rollup").partition(b"\nPss:")[2].split()[:1] for pid in processes)
    return len(processes) == 1 or 1024 * sum(int(each) for share in shares for each in share) > memory
