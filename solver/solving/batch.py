"""Many runs on one instance, in threads, so that the calling thread can show progress and hear Ctrl-C."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

from mbotune.base.seeds import seeds_from
from mbotune.solver.configuration import Algorithm
from mbotune.solver.engine import Engine
from mbotune.solver.kernel.results import NOTHING_YET, Results

_MOST_AT_ONCE = 1000
_CALLS_A_THREAD = 8  # so that threads end together
_LOOK_SECONDS = 0.1


class _Best(NamedTuple):
    """The best run so far. Of equal ones the earliest wins, whichever thread ends first."""

    makespan: int
    first_run: int  # of the call that found it
    sequence: list[int]


class Batch:
    """So many runs of an algorithm on one instance, spread over threads."""

    def __init__(self, engine: Engine, algorithm: Algorithm, budget: int, runs: int, threads: int) -> None:
        self._engine, self._algorithm, self._budget = engine, algorithm, budget
        self._runs, self._threads = runs, threads
        self._lock = threading.Lock()
        self._under_way: dict[int, Results] = {}
        self._ended: dict[int, list[int]] = {}  # makespans, by the first run of a call
        self._best = _Best(NOTHING_YET, 0, [])
        self._spent = 0
        self.seconds = 0.0  # of all runs together
        self.stopped = False

    def run(self, first_seed: int, look: Callable[[], None]) -> None:
        """Makes the runs, calling `look` now and then.

        If that raises, they end at once, and keep what they have found.
        """
        calls = 1 if self._threads == 1 else _CALLS_A_THREAD * self._threads
        at_once = min(math.ceil(self._runs / calls), _MOST_AT_ONCE)
        parts = [range(first, min(first + at_once, self._runs)) for first in range(0, self._runs, at_once)]
        with ThreadPoolExecutor(self._threads) as pool:
            try:
                futures = [pool.submit(self._solve, first_seed, part) for part in parts]
                while wait(futures, _LOOK_SECONDS).not_done:
                    look()
            except BaseException:
                self.stop()
                raise
        for future in futures:
            future.result()

    def stop(self) -> None:
        with self._lock:
            self.stopped = True
            for results in self._under_way.values():
                results.stop[0] = 1

    def _solve(self, first_seed: int, part: range) -> None:
        def watch(results: Results) -> None:
            with self._lock:
                self._under_way[part.start] = results
                results.stop[0] = self.stopped

        if self.stopped and part.start:  # the first part always runs, so that there is a solution
            return
        seeds = seeds_from(first_seed, part)
        started = time.perf_counter()
        done = self._engine.run(self._algorithm, self._budget, seeds, watch)
        seconds = time.perf_counter() - started
        at = done.makespans.argmin()
        best = _Best(int(done.makespans[at]), part.start, (done.orders[at] + 1).tolist())
        with self._lock:
            del self._under_way[part.start]
            self._ended[part.start] = done.makespans[done.makespans < NOTHING_YET].tolist()
            self._best = min(self._best, best)
            self._spent += sum(done.evaluations.tolist())
            self.seconds += seconds

    @property
    def makespans(self) -> list[int]:
        return [makespan for first in sorted(self._ended) for makespan in self._ended[first]]

    @property
    def sequence(self) -> list[int]:
        return self._best.sequence

    @property
    def evaluations(self) -> int:
        """Of a run that has ended, on average."""
        return self._spent // len(self.makespans)

    def progress(self) -> tuple[float, int | None]:
        """Returns the part that is done, and the least makespan so far."""
        with self._lock:
            spent = self._spent + sum(int(each.evaluations.sum()) for each in self._under_way.values())
            best = min([self._best.makespan, *(int(each.makespans.min()) for each in self._under_way.values())])
        return spent / (self._budget * self._runs), best if best < NOTHING_YET else None
