"""Gathers pieces of work into blocks by their expected time, and keeps the workers supplied with them."""

import heapq
import itertools
import logging
import math
from collections import Counter, deque
from collections.abc import Callable

from mbotune.base.errors import InputError, RunError
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.interface import StartError
from mbotune.tuning.workers.blocks import Block, BlockResult, Piece, PieceResult
from mbotune.tuning.workers.pool import Lost, Pool
from mbotune.tuning.workers.run_times import RunTimes

_log = logging.getLogger(__name__)
# A call to a node costs the driver about a millisecond. Blocks shrink as the queue empties, so workers end together.
_SHORTEST_BLOCK = 0.03
_LONGEST_BLOCK = 0.2
_DRIVER_SECONDS_A_BLOCK = 0.0001  # at many cores, blocks grow so that the driver keeps up
_SHORT_RUN = 0.5  # a block of a longer one never waits behind another, as some other core may be free sooner
_MOST_FAILURES = 4  # of one block; more would outlast flakier nodes, but hide a block that kills its worker for longer


class Dispatcher:
    """Queues runs by priority, and hands them to a pool in blocks.

    Without a cost model each run is a block of its own, so that no finished run can be lost. `label` names a
    configuration in an error. With `exclusive`, the runs of one configuration on one instance go one after another.
    """

    def __init__(
        self, pool: Pool, times: RunTimes, label: Callable[[Assignment], str], exclusive: bool = False
    ) -> None:
        self._pool, self.times, self._label = pool, times, label
        self._queue: list[tuple[float, float, int, Piece]] = []  # priority, minus a run's units, arrival
        self._arrivals = itertools.count()
        self._retries: deque[Block] = deque()
        self._under_way: dict[Block, float] = {}  # with their units
        self._backlog = 0.0  # in units
        self._queued_runs = 0
        # By configuration and instance with a run under way: the entries of the queue that wait for it.
        self._held: dict[tuple[Assignment, int], list[tuple[float, float, int, Piece]]] = {}
        self._exclusive = exclusive
        self.runs_by_node: Counter[str] = Counter()
        self.processors: set[str] = set()

    @property
    def cores(self) -> int:
        return self._pool.size()

    def submit(self, piece: Piece, priority: float) -> None:
        """Queues a piece. Lower priorities go first, and of equal ones the longest runs, as all wait for the last."""
        each = self.times.units(piece.configuration, piece.instance)
        heapq.heappush(self._queue, (priority, -each, next(self._arrivals), piece))
        self._backlog += each * len(piece.runs)
        self._queued_runs += len(piece.runs)

    def withdraw(self) -> list[Piece]:
        """Empties the queue, and returns the pieces that no worker has been given."""
        pieces = [entry[3] for entries in (self._queue, *self._held.values()) for entry in entries]
        self._queue, self._held, self._backlog, self._queued_runs = [], {key: [] for key in self._held}, 0.0, 0
        return pieces

    def wait(self, seconds: float) -> list[tuple[Piece, PieceResult]]:
        """Returns the answers that come within `seconds`. Their pieces may be parts of those that were submitted."""
        self._hand_out()
        blocks = min(self._queued_runs, len(self._queue)) if self._exclusive else self._queued_runs
        if self.times.cost_model:
            blocks = min(math.ceil(self._backlog * self.times.seconds_a_unit / _SHORTEST_BLOCK), blocks)
        done: list[tuple[Piece, PieceResult]] = []
        for block, answer in self._pool.collect(seconds, len(self._under_way) + blocks):
            if isinstance(answer, Lost):
                self._retry(block, answer)
            else:
                self._record(block, answer)
                done += zip(block.pieces, answer.pieces, strict=True)
        self._hand_out()
        return done

    def _hand_out(self) -> None:
        cores = self.cores
        while block := self._next_block(cores):
            self._pool.start(block)
        self._pool.send()

    def _next_block(self, cores: int) -> Block | None:
        if self._retries:
            return self._retries.popleft() if self._pool.has_room(1) else None
        while self._queue and (key := (self._queue[0][3].configuration, self._queue[0][3].instance)) in self._held:
            self._held[key].append(heapq.heappop(self._queue))
        if not self._queue:
            return None
        # The block that waits keeps its core busy while the driver samples and stores.
        depth = 1 + (-self._queue[0][1] * self.times.seconds_a_unit < _SHORT_RUN)
        return self._cut_block(cores) if self._pool.has_room(depth) else None

    def _cut_block(self, cores: int) -> Block:
        """Takes the next block off the queue. It has one priority, so that no run waits in it for a less urgent one."""
        pace = self.times.seconds_a_unit
        share = self._backlog * pace / (2 * cores)
        # The driver's time for all blocks and the wait for the last block are least together at this length.
        balanced = math.sqrt(_DRIVER_SECONDS_A_BLOCK * (self._backlog + sum(self._under_way.values())) * pace)
        kept_up_with = min(balanced, 2 * _DRIVER_SECONDS_A_BLOCK * cores)
        wanted = max(min(share, _LONGEST_BLOCK), _SHORTEST_BLOCK, kept_up_with) / pace if self.times.cost_model else 0.5
        pieces, units, urgency = [], 0.0, self._queue[0][0]
        while self._queue and self._queue[0][0] == urgency and units < wanted:
            priority, rank, arrival, piece = heapq.heappop(self._queue)
            each = -rank
            taken = 1 + int((wanted - units) / each)
            if rest := piece.runs[taken:]:
                heapq.heappush(self._queue, (priority, rank, arrival, piece._replace(runs=rest)))
                piece = piece._replace(runs=piece.runs[:taken])
            pieces.append(piece)
            if self._exclusive:
                self._held[piece.configuration, piece.instance] = []
            units += each * len(piece.runs)
            self._queued_runs -= len(piece.runs)
        self._backlog = max(self._backlog - units, 0.0) if self._queued_runs else 0.0
        self._under_way[block := Block(pieces, units * pace)] = units
        return block

    def _record(self, block: Block, result: BlockResult) -> None:
        del self._under_way[block]
        self.processors.add(result.processor)
        for piece, answer in zip(block.pieces, result.pieces, strict=True):
            self.times.record(piece.configuration, piece.instance, len(piece.runs), answer.seconds)
            self.runs_by_node[result.node] += len(piece.runs)
            for entry in self._held.pop((piece.configuration, piece.instance), ()):
                heapq.heappush(self._queue, entry)

    def _retry(self, block: Block, lost: Lost) -> None:
        if lost.cause is not None:
            if lost.cause.startswith(f"{StartError.__name__}: "):
                raise InputError(lost.cause.partition(" ")[2])
            block.failures += 1
            if block.failures == _MOST_FAILURES:
                raise RunError(
                    f"a block of runs of {self._label(block.pieces[0].configuration)} failed {_MOST_FAILURES} times, "
                    f"the last time with: {lost.cause}"
                )
            _log.warning("a block of runs is issued again: %s", lost.cause)
        self._retries.append(block)
