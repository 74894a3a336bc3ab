"""The processes of a run on a system without /proc, such as macOS."""

import contextlib
import os
from collections.abc import Iterable

import psutil

from .processes import Usage, kill_group

_UNSEEN = (psutil.Error, OSError)  # it has ended, or the system does not show it


class PortableProcesses:
    """A run's processes are those of its session, those seen at an earlier look, and all below them.

    Orphans do not come to us here. So one that leaves the session and loses its parent between two looks is missed.
    """

    def __init__(self) -> None:
        self._run: int | None = None
        self._cpu_seconds: dict[psutil.Process, float] = {}  # at the last look; macOS forgets those of ended children
        self.can_measure = False
        with contextlib.suppress(*_UNSEEN):
            self.can_measure = psutil.Process().memory_info().rss > 0

    def spare_present(self) -> None:
        """They are in no run's session, so there is nothing to note."""

    def follow(self, run: int) -> None:
        self._run = run

    def usage(self, memory: int | None) -> Usage:
        resident = 0
        for process in self._members():
            with contextlib.suppress(*_UNSEEN), process.oneshot():
                times = process.cpu_times()
                self._cpu_seconds[process] = max(times.user + times.system, self._cpu_seconds.get(process, 0))
                resident += process.memory_info().rss
        return Usage(sum(self._cpu_seconds.values()), memory is not None and resident > memory)

    def end_run(self) -> None:
        members = self._members()  # first, as a killed parent no longer leads to its children
        kill_group(self._run)
        _kill(members)
        self._run, self._cpu_seconds = None, {}

    def end_all(self) -> None:
        below: list[psutil.Process] = []
        with contextlib.suppress(*_UNSEEN):
            below = psutil.Process().children(recursive=True)
        self.end_run()
        _kill(below)

    def _members(self) -> set[psutil.Process]:
        members = set(self._cpu_seconds)
        for pid in psutil.pids() if self.can_measure else ():
            with contextlib.suppress(*_UNSEEN):
                if os.getsid(pid) == self._run:
                    members.add(psutil.Process(pid))
        for process in list(members):
            with contextlib.suppress(*_UNSEEN):
                if process.parent() not in members:
                    members.update(process.children(recursive=True))
        return members


def _kill(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(*_UNSEEN):
            process.kill()  # psutil spares another process that has got its id meanwhile
