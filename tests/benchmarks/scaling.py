"""The driver's time a trial, and a simulation of the search on 8 to 1,024 cores.

The simulation runs the real search and dispatcher against a clock. The driver's work takes the CPU time that it
really takes here, a block costs what was measured on Ray, and a run takes its measured time. Its makespan is
noise around a bowl that resembles the real landscape.
"""

import contextlib
import heapq
import itertools
import tempfile
import time

import numpy as np
from threadpoolctl import threadpool_limits

import mbotune
from mbotune.solver.kernel.results import CHECKPOINTS
from mbotune.tuning.definition.plan import make_plan
from mbotune.tuning.search.arena import Arena
from mbotune.tuning.search.joint import Search
from mbotune.tuning.search.progress import Tracker
from mbotune.tuning.search.run_requests import Runner
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.ledger import Ledger
from mbotune.tuning.workers.blocks import Block, BlockResult, Piece, PieceResult, Worker
from mbotune.tuning.workers.dispatcher import Dispatcher
from mbotune.tuning.workers.ray_session import ray_pool

CORES = (8, 32, 128, 512, 1024)


def measure_costs():
    """Seconds: of a run, of the driver's CPU for a block, and of a block's round trip."""
    instances = mbotune.load_instances("paper")
    pieces = [Piece(mbotune.Configuration(), 10_000, 1, index, range(100)) for index in range(16)]
    run = Worker(instances.__getitem__, "").solve(pieces).kernel_seconds / 1600
    with ray_pool(instances, workers=1, address=None, wait_seconds=60) as pool:
        for _ in range(2):  # the first round warms up
            wall, cpu = time.perf_counter(), time.process_time()
            for _ in range(500):
                pool.start(Block([piece._replace(budget=1, runs=range(1)) for piece in pieces[:4]], 0))
                while not pool.collect(1, 0):
                    pass
        return run, (time.process_time() - cpu) / 500, (time.perf_counter() - wall) / 500


class SimulatedPool:
    def __init__(self, cores, costs, references):
        self.run, self.call, self.round_trip = costs
        self.references, self.rng = references, np.random.default_rng(0)
        self.free_at, self.queued = [0.0] * cores, [0] * cores
        self.answers, self.order = [], itertools.count()
        self.now, self.mark, self.busy = 0.0, time.thread_time(), 0.0

    @contextlib.contextmanager
    def _outside_the_driver(self):
        self.now += time.thread_time() - self.mark
        yield
        self.mark = time.thread_time()

    def size(self):
        return len(self.queued)

    def has_room(self):
        return len(self.answers) < 2 * len(self.queued)

    def start(self, block):
        with self._outside_the_driver():
            self.now += self.call
            core = min(range(len(self.queued)), key=lambda core: (self.queued[core], self.free_at[core]))
            seconds = sum(len(piece.runs) * piece.budget for piece in block.pieces) / 10_000 * self.run
            self.free_at[core] = max(self.now + self.round_trip, self.free_at[core]) + seconds
            self.queued[core] += 1
            self.busy += seconds
            result = BlockResult(list(map(self._results, block.pieces)), seconds, "simulated")
            heapq.heappush(self.answers, (self.free_at[core], next(self.order), core, block, result))

    def _results(self, piece):
        mbo = piece.algorithm
        mean = 5.55 + 0.3 * np.log(mbo.birds / 5) ** 2 + 0.1 * np.log(mbo.neighbors - mbo.shared)
        deviations = np.maximum(self.rng.normal(mean, 0.9, len(piece.runs)), 0)
        makespans = (self.references[piece.instance] * (1 + deviations / 100)).astype(np.int64)
        return PieceResult(makespans, np.arange(20), np.zeros(CHECKPOINTS + 1, np.int64))

    def collect(self, seconds, backlog_seconds):
        with self._outside_the_driver():
            self.now = max(self.now, min(self.answers[0][0], self.now + seconds)) if self.answers else self.now
            due = []
            while self.answers and self.answers[0][0] <= self.now:
                _, _, core, block, result = heapq.heappop(self.answers)
                self.queued[core] -= 1
                due.append((block, result))
            return due


def simulate(cores, costs, keys, on_progress=None):
    plan = make_plan(mbotune.StudyDefinition(unseen=[], **keys))
    with tempfile.TemporaryDirectory() as folder:
        stored = Ledger.begin(Backend(folder, create=True), "simulated", plan.header, lambda: None)
        pool = SimulatedPool(cores, costs, [record.reference for record in plan.header.instances])
        tracker = Tracker(
            plan, plan.header.trials, on_progress and (lambda progress: on_progress(progress.trials, pool.now))
        )
        Search(Arena(Runner(plan, stored, Dispatcher(pool, plan.instances), tracker), None)).run()
    return pool


def main():
    costs = measure_costs()
    print(
        "ms: a run {:.2f}, the driver's CPU a block {:.2f}, a block's round trip {:.2f}".format(
            *(1000 * c for c in costs)
        )
    )
    reached = {}
    # With runs and blocks free, all that is left is sampling, racing and storing.
    simulate(2, (1e-9, 0, 0), {"trials": 2000}, lambda trials, now: reached.setdefault(trials, now))
    for trials in (200, 500, 1000, 2000):
        print(f"driver at {trials:,} trials stored: {10 * (reached[trials] - reached[trials - 100]):.1f} ms a trial")
    print("\nspeed-up of the search over one core")
    print(f"| setting | {' | '.join(map(str, CORES))} |\n|---|{'---:|' * len(CORES)}")
    for label, keys in {
        "default": {},
        "in_flight = 64": {"race": {"in_flight": 64}},
        "in_flight = 64, full_runs = 15360": {"race": {"in_flight": 64, "full_runs": 15_360}},
        "in_flight = 64, budget = 1000000": {"race": {"in_flight": 64}, "budget": 1_000_000},
    }.items():
        pools = [simulate(cores, costs, keys) for cores in CORES]
        print(f"| {label} | {' | '.join(f'{pool.busy / pool.now:.0f}' for pool in pools)} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
