"""A cluster whose runs take simulated time, so that the real driver runs an hour's study on many cores in seconds."""

import heapq
import itertools
import math
import tempfile
import time
from collections import deque

from mbotune.api.storing.repository import backend_of
from mbotune.tuning.driver.loop import drive
from mbotune.tuning.driver.reopening.reopen import opened
from mbotune.tuning.records.phases import ABLATION, VALIDATION
from mbotune.tuning.records.runs import Run
from mbotune.tuning.storage.study_writer import StudyWriter
from mbotune.tuning.workers.blocks import BlockResult, Worker
from mbotune.tuning.workers.pool import crowding
from support.synthetic import InMemory, unstored

NODE_CORES = 32


class Killed(KeyboardInterrupt):
    """The end of a driver at a chosen time."""


class _Node:
    def __init__(self, name, cores):
        self.name, self.cores, self.busy, self.waiting = name, cores, 0, deque()

    @property
    def blocks(self):
        return self.busy + len(self.waiting)


class ClockedPool:
    """Has nodes of 32 cores. `seconds_of(piece, result)` gives a run's wall time.

    With `call_seconds`, the driver's own CPU time passes on the clock too, and each call to a node costs so much more.
    """

    def __init__(
        self, plan, cores, seconds_of, call_seconds=None, killed_at=math.inf, node_cores=NODE_CORES, solve=None
    ):
        worker = Worker(plan.solver, plan.instances.__getitem__, "simulated")
        self._solve, self._seconds_of = solve or (lambda piece: worker.solve([piece]).pieces[0]), seconds_of
        self._nodes = [_Node(f"n{at // node_cores}", min(cores - at, node_cores)) for at in range(0, cores, node_cores)]
        self._ends, self._order, self._called, self._answers = [], itertools.count(), set(), []
        self._call_seconds, self._killed_at, self._mark = call_seconds, killed_at, time.thread_time()
        self._now, self.cores, self.made, self.avoided = 0.0, cores, [], ()
        self.at, self.node = 0.0, None  # of the run that is being solved

    def now(self):
        return self._now + (0 if self._call_seconds is None else time.thread_time() - self._mark)

    def _advance(self, until):
        """Lets the nodes work until then. Solving is no time of the driver's."""
        while self._ends and self._ends[0][0] <= until:
            end, _, node, block, result = heapq.heappop(self._ends)
            self._answers.append((block, result))
            self.made += block.pieces
            node.busy -= 1
            self._fill(node, end)
        self._now, self._mark = until, time.thread_time()

    def _fill(self, node, at):
        while node.waiting and node.busy < node.cores:
            block, results, self.at, self.node = node.waiting.popleft(), [], at, node.name
            for piece in block.pieces:
                result = self._solve(piece)
                timing = {"started": self.at, "wall_seconds": self._seconds_of(piece, result)}
                runs = [each._replace(**timing) for each in result.results]
                results.append(result._replace(results=runs, node=node.name, **timing))
                self.at += timing["wall_seconds"]
            node.busy += 1
            heapq.heappush(self._ends, (self.at, next(self._order), node, block, BlockResult(results, node.name)))

    def size(self):
        return sum(node.cores for node in self._nodes)

    def has_room(self, depth):
        return any(node.blocks + 1 <= depth * node.cores for node in self._nodes if node.name not in self.avoided)

    def nodes(self):
        return {node.name for node in self._nodes}

    def leave_out(self, node, cause):
        self._nodes = [each for each in self._nodes if each.name != node]

    def start(self, block, node):
        def unfitness(each):
            return each.name != node, each.name in self.avoided, crowding(block, each.blocks, each.cores)

        self._advance(self.now())
        chosen = min(self._nodes, key=unfitness)
        chosen.waiting.append(block)
        self._called.add(chosen.name)
        return chosen.name

    def send(self):
        self._advance(now := self.now() + len(self._called) * (self._call_seconds or 0))
        for node in self._nodes:
            self._fill(node, now)
        self._called, self._mark = set(), time.thread_time()

    def collect(self, seconds, useful_cores):
        self._advance(self.now())
        if not self._answers and seconds:  # the driver would only wait again
            self._advance(min(self._ends[0][0] if self._ends else math.inf, self._now + 25 * seconds))
        if self._now > self._killed_at:
            raise Killed
        answers, self._answers = self._answers, []
        return answers


def run_clocked(plan, pool, history=None, stored=True, **options):
    """Returns the finished study, which goes on from a `history` if one is given."""
    history = opened("clocked", plan.header, history)
    if not stored:
        try:
            drive(plan, unstored(history), pool, clock=pool.now, **options)
        except Killed as killed:
            killed.history = history
            raise
        return InMemory(history)
    history.log.key, history.log.stored = None, 0
    with tempfile.TemporaryDirectory() as folder:
        backend = backend_of(folder, create=True)
        writer = StudyWriter(backend, history, list(plan.first_trials), lambda: None)
        drive(plan, writer, pool, clock=pool.now, **options)
    return InMemory(history)


def paid_seconds(study):
    """Returns the wall time of the runs that the search or the verdict rests on."""
    history, outcome = study.history, study.history.outcome
    compared = {history.trials()[number].configuration for number in outcome.ranking}
    compared.update(named.configuration for named in history.header.baselines)

    def is_paid(run):
        if run.phase == VALIDATION:
            unseen = history.header.instances[run.instance].unseen
            sample, runs = (
                (outcome.unseen_instances, outcome.unseen_runs)
                if unseen
                else (outcome.validation_instances, outcome.validation_runs)
            )
            return run.configuration in compared and run.instance in sample and run.number < runs
        return run.phase != ABLATION or outcome.ablation_runs

    return sum(run.wall_seconds or 0 for run in history.records([Run]) if is_paid(run))


def lognormal_seconds(rng, median=1.0):
    """A time with σ = 1.5, cut at 20 times its median."""
    return median * min(rng.lognormvariate(0, 1.5), 20)
