"""Whole studies on 8 to 1,024 simulated cores.

The real driver, storage and dispatcher run against a clock. Their work takes the CPU time that it really takes here,
a block costs what was measured on Ray, and a run takes its time by the cost model. Its cost is noise around a bowl.
"""

import contextlib
import heapq
import itertools
import tempfile
import time
from pathlib import Path

import numpy as np

import mbotune
from mbotune.definition import plan_of
from mbotune.solver.tunable import TunableMbo
from mbotune.tuning.search.driver import drive
from mbotune.tuning.search.opening import opened
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.board import Board
from mbotune.tuning.workers.blocks import Block, BlockResult, Piece, PieceResult
from mbotune.tuning.workers.ray_session import ray_pool


def measure_blocks():
    """Seconds of the driver's CPU for a block, and of its round trip."""
    plan = plan_of(mbotune.StudyDefinition(unseen=[]))
    pieces = [Piece("any", plan.header.standard, 1, index, "", range(1)) for index in range(4)]
    with ray_pool(TunableMbo({}, 1), plan.instances, workers=1, address=None, wait_seconds=60) as pool:
        while not pool.size():
            pool.collect(0.1, 1)
        for _ in range(2):  # the first round warms up
            wall, cpu = time.perf_counter(), time.thread_time()
            for _ in range(500):
                pool.start(Block(pieces, 0))
                while not pool.collect(1, 1):
                    pass
        return (time.thread_time() - cpu) / 500, (time.perf_counter() - wall) / 500


class SimulatedPool:
    def __init__(self, cores, block_costs, run_seconds, header):
        self.call, self.round_trip = block_costs
        self.run_seconds, self.header, self.rng = run_seconds, header, np.random.default_rng(0)
        self.free_at, self.answers, self.order = [0.0] * cores, [], itertools.count()
        self.now, self.mark, self.busy, self.began = 0.0, time.thread_time(), 0.0, None

    @contextlib.contextmanager
    def _outside_the_driver(self):
        self.now += time.thread_time() - self.mark
        yield
        self.mark = time.thread_time()

    def size(self):
        return len(self.free_at)

    def has_room(self, depth):
        return len(self.answers) < depth * len(self.free_at)

    def start(self, block):
        with self._outside_the_driver():
            self.now += self.call
            self.began = self.began or self.now
            result = BlockResult(list(map(self._results, block.pieces)), "simulated")
            seconds = sum(piece.seconds for piece in result.pieces)
            end = max(self.now + self.round_trip, self.free_at[0]) + seconds
            heapq.heapreplace(self.free_at, end)
            heapq.heappush(self.answers, (end, next(self.order), block, result))
            self.busy += seconds

    def _results(self, piece):
        first, second, *_ = piece.configuration.values()
        mean = 6 + 0.3 * np.log((1 + first) / 6) ** 2 + 0.1 * np.log((1 + second) / 7) ** 2
        costs = (self.header.instances[piece.instance].reference or 1e4) * (
            1 + self.rng.normal(mean, 0.9, len(piece.runs)) / 100
        )
        traced = ([0] * 51, [0]) if self.header.has_references else ()
        return PieceResult(costs.round().tolist(), len(piece.runs) * self.run_seconds[piece.instance], None, *traced)

    def collect(self, seconds, useful_cores):
        with self._outside_the_driver():
            self.now = max(self.now, min(self.answers[0][0], self.now + seconds)) if self.answers else self.now
            due = []
            while self.answers and self.answers[0][0] <= self.now:
                due.append(heapq.heappop(self.answers)[2:])
            return due


def simulate(plan, cores, block_costs, run_seconds):
    """The solver's seconds, and the speed-up over one core from the first run to the last."""
    with tempfile.TemporaryDirectory() as folder:
        contents = opened("simulated", plan.header.model_copy(), None)
        pool = SimulatedPool(cores, block_costs, run_seconds, plan.header)
        drive(plan, Board(Backend(folder, create=True), contents, list(plan.first_trials), lambda: None), pool)
    # Runs that were guessed in vain do not count.
    useful = sum(len(costs) * run_seconds[at] for held in contents.runs.values() for at, costs in held.items())
    return useful, useful / (pool.now - pool.began)


def main():
    block_costs = measure_blocks()
    print(
        "ms for a block: the driver's CPU {:.2f}, the round trip {:.2f}".format(*(1000 * each for each in block_costs))
    )
    space = {name: {"min": 0, "max": 100, "default": 50} for name in "xy"}
    sleeping = {"instances": [{"name": str(number)} for number in range(16)], "runs": 6000, "space": space}
    plan = plan_of(mbotune.StudyDefinition(**sleeping, solver={"function": f"{Path(__file__).stem}:main"}))
    print(f"`harness.py fill`, simulated: {simulate(plan, 64, block_costs, [1.0] * 16)[1] / 64:.1%} of 64 CPUs in use")

    print("| study | solver time | speed-up (efficiency) by cores |\n|---|---:|---|")
    for label, keys, counts in (
        ("the default", {}, (8, 16, 32, 64)),
        *(
            (f"480 instances, budget {budget:,}", {"instances": "SDST*", "budget": budget}, (256, 1024))
            for budget in (250_000, 1_000_000, 4_000_000)
        ),
    ):
        plan = plan_of(mbotune.StudyDefinition(**keys))
        run_seconds = [plan.solver.expected_seconds(plan.header.standard, each) for each in plan.instances]
        results = {cores: simulate(plan, cores, block_costs, run_seconds) for cores in counts}
        cells = ", ".join(f"{cores}: {gain:.0f} ({gain / cores:.0%})" for cores, (_, gain) in results.items())
        print(f"| {label} | {results[counts[0]][0]:,.0f} s | {cells} |", flush=True)


if __name__ == "__main__":
    main()
