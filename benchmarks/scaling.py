"""Whole studies on 8 to 256 simulated cores.

The real driver, storage and dispatcher run against a clock. Their work takes the CPU time that it really takes here,
calls to nodes cost what was measured on Ray, and a run takes its time by the cost model. Its result is noise around a
bowl.
"""

import contextlib
import heapq
import itertools
import math
import tempfile
import time
from collections import deque
from pathlib import Path

import numpy as np

import mbotune
from mbotune.api.defining.definition import plan_of
from mbotune.api.storing.repository import backend_of
from mbotune.tuning.driver.loop import drive
from mbotune.tuning.driver.reopening.reopen import opened
from mbotune.tuning.records.phases import SEARCH
from mbotune.tuning.records.pieces import Piece, PieceResult
from mbotune.tuning.storage.study_writer import StudyWriter
from mbotune.tuning.workers.blocks import Block, BlockResult
from mbotune.tuning.workers.on_ray.session import ray_pool
from mbotune.tuning.workers.pool import crowding

NODE_CORES = 32


def measure_calls():
    """Seconds of the driver's CPU for a call to a node and for each block in it, and of a call's round trip."""
    plan = plan_of(mbotune.StudyDefinition(unseen=[], budget=1))
    pieces = [Piece(SEARCH, plan.header.standard, 1, index, "", range(1)) for index in range(4)]
    with ray_pool(plan.solver, plan.instances, workers=1, address=None, wait_seconds=60) as pool:
        while not pool.size():
            pool.collect(0.1, 1)

        def exchange(blocks, repeats, pause=0.0):
            """The driver's CPU time in all its threads, and the wall time. With a pause it takes two calls."""
            wall, cpu = time.perf_counter(), time.process_time()
            for _ in range(repeats):
                for _ in range(left := blocks):
                    pool.start(Block([each._replace() for each in pieces], 0))
                while left:
                    pool.send()
                    left -= len(pool.collect(1, 1))
                    time.sleep(pause)
            return (time.process_time() - cpu) / repeats, (time.perf_counter() - wall) / repeats

        exchange(1, 300)  # to warm up
        call, round_trip = exchange(1, 500)
        return call, (exchange(202, 10, pause=0.4)[0] - exchange(2, 10, pause=0.4)[0]) / 200, round_trip


class SimulatedNode:
    def __init__(self, cores):
        self.cores, self.free_at = cores, [0.0] * cores
        self.unsent, self.answers, self.calls = [], [], deque()  # the calls by when they reach the node

    @property
    def blocks(self):
        return len(self.unsent) + len(self.answers)

    def replies_at(self):
        return max(self.calls[0], self.answers[0][0]) if self.calls else math.inf


class SimulatedPool:
    def __init__(self, cores, call_costs, run_seconds, header):
        self.call, self.block, self.round_trip = call_costs
        self.run_seconds, self.header, self.rng = run_seconds, header, np.random.default_rng(0)
        self.nodes = [SimulatedNode(min(cores - first, NODE_CORES)) for first in range(0, cores, NODE_CORES)]
        self.cores, self.order, self.avoided = cores, itertools.count(), ()
        self.now, self.mark, self.began = 0.0, time.thread_time(), None

    @contextlib.contextmanager
    def _outside_the_driver(self):
        self.now += time.thread_time() - self.mark
        yield
        self.mark = time.thread_time()

    def size(self):
        return self.cores

    def has_room(self, depth):
        return any(node.blocks + 1 <= depth * node.cores for node in self.nodes)

    def start(self, block, node):
        min(self.nodes, key=lambda node: crowding(block, node.blocks, node.cores)).unsent.append(block)
        return "simulated"

    def send(self):
        with self._outside_the_driver():
            for node in self.nodes:
                if node.unsent or (node.answers and not node.calls):
                    self.now += self.call + self.block * len(node.unsent)
                    self.began = self.began or self.now
                    node.calls.append(self.now + self.round_trip)
                    for block in node.unsent:
                        result = BlockResult(list(map(self._results, block.pieces)), "simulated")
                        end = max(node.calls[-1], node.free_at[0]) + sum(piece.seconds for piece in result.pieces)
                        heapq.heapreplace(node.free_at, end)
                        heapq.heappush(node.answers, (end, next(self.order), block, result))
                    node.unsent = []

    def _results(self, piece):
        first, second, *_ = piece.configuration.values()
        mean = 6 + 0.3 * np.log((1 + first) / 6) ** 2 + 0.1 * np.log((1 + second) / 7) ** 2
        costs = (self.header.instances[piece.instance].reference or 1e4) * (
            1 + self.rng.normal(mean, 0.9, len(piece.runs)) / 100
        )
        traced = ([0] * 51, [0]) if self.header.profile.known.reference_method else ()
        return PieceResult(costs.round().tolist(), len(piece.runs) * self.run_seconds[piece.instance], (), *traced)

    def collect(self, seconds, useful_cores):
        with self._outside_the_driver():
            self.now = max(self.now, min(self.now + seconds, *(node.replies_at() for node in self.nodes)))
            due = []
            for node in self.nodes:
                while (replied := node.replies_at()) <= self.now:
                    while node.answers and node.answers[0][0] <= replied:
                        due.append(heapq.heappop(node.answers)[2:])
                    node.calls.popleft() if node.answers else node.calls.clear()
            return due


def simulate(plan, cores, call_costs, run_seconds):
    """The solver's seconds, and the speed-up over one core from the first run to the last."""
    with tempfile.TemporaryDirectory() as folder:
        history = opened("simulated", plan.header, None)
        pool = SimulatedPool(cores, call_costs, run_seconds, plan.header)
        drive(plan, StudyWriter(backend_of(folder, create=True), history, list(plan.first_trials), lambda: None), pool)
    useful = sum(run_seconds[key.instance] for key in history.runs.keys())  # noqa: SIM118
    return useful, useful / (pool.now - pool.began)


def main():
    call_costs = measure_calls()
    in_ms = (1000 * each for each in call_costs)
    print("ms of the driver's CPU for a call: {:.2f}, and for a block: {:.3f}; round trip: {:.2f}".format(*in_ms))
    space = {name: {"min": 0, "max": 100, "default": 50} for name in "xy"}
    sleeping = {"instances": [{"name": str(number)} for number in range(16)], "runs": 6000, "space": space}
    plan = plan_of(mbotune.StudyDefinition(**sleeping, solver={"function": f"{Path(__file__).stem}:main"}))
    print(f"`harness.py fill`, simulated: {simulate(plan, 64, call_costs, [1.0] * 16)[1] / 64:.1%} of 64 CPUs in use")

    print("| study | solver time | speed-up (efficiency) by cores |\n|---|---:|---|")
    for label, keys, counts in (
        ("the default", {}, (8, 16, 32, 256)),
        *(
            (f"480 instances, budget {budget:,}", {"instances": "SDST*", "budget": budget}, (32, 256))
            for budget in (250_000, 1_000_000)
        ),
    ):
        plan = plan_of(mbotune.StudyDefinition(**keys))
        run_seconds = [plan.solver.expected_seconds(plan.header.standard, each) for each in plan.instances]
        results = {
            cores: np.median([simulate(plan, cores, call_costs, run_seconds) for _ in range(3)], axis=0)
            for cores in counts
        }
        cells = ", ".join(f"{cores}: {gain:.0f} ({gain / cores:.0%})" for cores, (_, gain) in results.items())
        print(f"| {label} | {results[counts[0]][0]:,.0f} s | {cells} |", flush=True)


if __name__ == "__main__":
    main()
