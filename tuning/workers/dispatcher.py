"""Cuts batches of runs into blocks by their expected cost, and puts the answers together again."""

import heapq
import itertools
import logging
from collections import Counter, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mbotune.errors import RunError
from mbotune.solver.configuration import Algorithm, Configuration
from mbotune.solver.instance import Instance
from mbotune.solver.kernel.results import CHECKPOINTS
from mbotune.solver.kernel.shop import Order
from mbotune.tuning.workers.blocks import Block, BlockResult, Piece, PieceResult
from mbotune.tuning.workers.pool import Lost, Pool

_log = logging.getLogger(__name__)
# A call costs the driver about a millisecond. Blocks shrink as the queue empties, so workers end together.
_SHORTEST_BLOCK = 0.05
_LONGEST_BLOCK = 0.25
_MOST_FAILURES = 4


class Batch(NamedTuple):
    algorithm: Algorithm
    budget: int
    seed: int
    instances: tuple[int, ...]
    runs: range


class Ticket:
    """A batch's results. They do not depend on how it was cut, or on the order of the answers."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.makespans = np.zeros((len(batch.instances), len(batch.runs)), np.int64)
        self.curves = np.zeros((len(batch.instances), CHECKPOINTS + 1), np.int64)
        self.handed_out = 0  # runs, counted instance by instance
        self._missing = self.makespans.size
        self._best: dict[int, tuple[tuple[int, int], Order]] = {}

    @property
    def done(self) -> bool:
        return self._missing == 0

    def sequence(self, row: int) -> list[int]:
        """The best on that instance; jobs from 1."""
        return [job + 1 for job in self._best[row][1].tolist()]

    def add(self, row: int, runs: range, result: PieceResult) -> None:
        start = runs.start - self.batch.runs.start
        self.makespans[row, start : start + len(runs)] = result.makespans
        self.curves[row] += result.curve
        rank = (int(result.makespans.min()), start)
        if row not in self._best or rank < self._best[row][0]:
            self._best[row] = (rank, result.best_order)
        self._missing -= len(runs)


class Dispatcher:
    def __init__(self, pool: Pool, instances: Sequence[Instance]) -> None:
        self._pool = pool
        self._steps = [instance.jobs * -(-instance.machines // 8) for instance in instances]
        self._queue: list[tuple[int, int, Ticket]] = []
        self._arrivals = itertools.count()
        self._retries: deque[Block] = deque()
        self._under_way: dict[Block, tuple[float, list[tuple[Ticket, int]]]] = {}
        self._backlog = 0.0  # by the rough estimate
        self._estimated = 0.0  # of the work that `kernel_seconds` measured
        self.kernel_seconds = 0.0
        self.runs_solved = 0
        self.runs_by_node: Counter[str] = Counter()

    def submit(self, batch: Batch, priority: int) -> Ticket:
        """Lower priorities are served first."""
        ticket = Ticket(batch)
        heapq.heappush(self._queue, (priority, next(self._arrivals), ticket))
        self._backlog += len(batch.runs) * sum(self._estimate(batch, instance) for instance in batch.instances)
        return ticket

    def wait(self, seconds: float) -> list[Ticket]:
        """Keeps the workers supplied, and returns the tickets that the next answers complete, if any."""
        self._hand_out()
        done = []
        for block, answer in self._pool.collect(seconds, self._backlog * self._pace):
            if isinstance(answer, Lost):
                self._retry(block, answer)
            else:
                done += self._book(block, answer)
        self._hand_out()
        return done

    def _estimate(self, batch: Batch, instance: int) -> float:
        """Seconds a run, roughly. `_pace` corrects it for the machines at hand."""
        candidates = batch.algorithm.candidates if isinstance(batch.algorithm, Configuration) else 1
        return 2e-6 + 1e-9 * batch.budget * (10 * candidates + 0.6 * self._steps[instance])

    @property
    def _pace(self) -> float:
        return (self.kernel_seconds + _SHORTEST_BLOCK) / (self._estimated + _SHORTEST_BLOCK)

    def _hand_out(self) -> None:
        while (self._retries or self._queue) and self._pool.has_room():
            self._pool.start(self._retries.popleft() if self._retries else self._cut_block())

    def _cut_block(self) -> Block:
        share = self._backlog * self._pace / (2 * self._pool.size())
        wanted = min(max(share, _SHORTEST_BLOCK), _LONGEST_BLOCK) / self._pace
        pieces, places, estimate = [], [], 0.0
        while self._queue and estimate < wanted:
            ticket = self._queue[0][2]
            batch = ticket.batch
            row, start = divmod(ticket.handed_out, len(batch.runs))
            each = self._estimate(batch, batch.instances[row])
            runs = batch.runs[start : start + 1 + int((wanted - estimate) / each)]
            pieces.append(Piece(batch.algorithm, batch.budget, batch.seed, batch.instances[row], runs))
            places.append((ticket, row))
            estimate += each * len(runs)
            ticket.handed_out += len(runs)
            if ticket.handed_out == ticket.makespans.size:
                heapq.heappop(self._queue)
        self._backlog -= estimate
        block = Block(pieces, estimate * self._pace)
        self._under_way[block] = (estimate, places)
        return block

    def _book(self, block: Block, result: BlockResult) -> list[Ticket]:
        estimate, places = self._under_way.pop(block)
        for piece, answer, (ticket, row) in zip(block.pieces, result.pieces, places, strict=True):
            ticket.add(row, piece.runs, answer)
            self.runs_solved += len(piece.runs)
            self.runs_by_node[result.node] += len(piece.runs)
        self._estimated += estimate
        self.kernel_seconds += result.kernel_seconds
        return [ticket for ticket in dict.fromkeys(ticket for ticket, _ in places) if ticket.done]

    def _retry(self, block: Block, lost: Lost) -> None:
        if lost.cause is not None:
            block.failures += 1
            if block.failures == _MOST_FAILURES:
                raise RunError(
                    f"a block of runs of {block.pieces[0].algorithm} failed {_MOST_FAILURES} times, "
                    f"the last time with: {lost.cause}"
                )
            _log.warning("a block of runs is issued again: %s", lost.cause)
        self._retries.append(block)
