"""Gathers pieces of work into blocks by their expected time, and keeps the workers supplied with them."""

import heapq
import itertools
import logging
import math
from collections import Counter, deque
from collections.abc import Callable, Iterator

from mbotune.base.errors import InputError, RunError
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.interface import StartError
from mbotune.tuning.workers.blocks import Block, BlockResult, Piece, PieceResult
from mbotune.tuning.workers.pool import Lost, Pool

SPARE_TIME = 10**9  # from this priority on, work waits for all that a search may need

_log = logging.getLogger(__name__)
# A call to a node costs the driver about a millisecond. Blocks shrink as the queue empties, so workers end together.
_SHORTEST_BLOCK = 0.03
_LONGEST_BLOCK = 0.2
_DRIVER_SECONDS_A_BLOCK = 0.0001  # at many cores, blocks grow so that the driver keeps up
_SHORT_RUN = 0.5  # a block of a longer one never waits behind another, as some other core may be free sooner
_MOST_FAILURES = 4
_KEPT_FREE = 0.2  # of the cores: spare work cannot be interrupted, so it must leave room for what is urgent
_MANY_CORES = 32  # fewer are hardly ever idle
_GUESS_SECONDS_A_CORE = 0.0001  # with shorter runs, guesses for all cores would take up the driver


class Dispatcher:
    """`estimate` gives a run's seconds, roughly. Without it, each run is a block, so no finished one can be lost."""

    def __init__(
        self, pool: Pool, estimate: Callable[[Assignment, int], float] | None, label: Callable[[Assignment], str]
    ) -> None:
        self._pool, self._estimate, self._label = pool, estimate, label
        self._queue: list[tuple[float, float, int, Piece]] = []  # priority, minus a run's estimate, arrival
        self._guesses: Iterator[Piece] = iter(())
        self._guessed: set[Block] = set()  # under way
        self._spare: set[Block] = set()  # under way, guesses too
        self.urgent_work_ahead = True
        self._arrivals = itertools.count()
        self._retries: deque[Block] = deque()
        self._under_way: dict[Block, float] = {}
        self._backlog = 0.0  # by the rough estimate
        self._queued_runs = 0
        self._estimated = 0.0  # of the work that `solver_seconds` measured
        self.solver_seconds = 0.0
        self.runs_solved = 0
        self.runs_by_node: Counter[str] = Counter()

    @property
    def cores(self) -> int:
        return self._pool.size()

    def submit(self, piece: Piece, priority: float) -> None:
        """Lower priorities are served first, and of equal ones the longest runs, as all must wait for the last."""
        each = self._estimate(piece.configuration, piece.instance) if self._estimate else 1.0
        heapq.heappush(self._queue, (priority, -each, next(self._arrivals), piece))
        self._backlog += each * len(piece.runs)
        self._queued_runs += len(piece.runs)

    def is_worth_a_guess(self, configuration: Assignment, instance: int) -> bool:
        shortest = _GUESS_SECONDS_A_CORE * self.cores
        return self._estimate is not None and self._estimate(configuration, instance) * self._pace > shortest

    def guess(self, pieces: Iterator[Piece]) -> None:
        """Replaces what cores do that would be idle. A piece that is drawn is run. Guesses never ask for cores."""
        self._guesses = pieces

    def wait(self, seconds: float) -> list[tuple[Piece, PieceResult]]:
        """The next answers, if any come. Their pieces may be parts of those that were submitted."""
        self._hand_out()
        blocks = math.ceil(self._backlog * self._pace / _SHORTEST_BLOCK) if self._estimate else self._queued_runs
        done: list[tuple[Piece, PieceResult]] = []
        useful = len(self._under_way) - len(self._guessed) + min(blocks, self._queued_runs)
        for block, answer in self._pool.collect(seconds, useful):
            if isinstance(answer, Lost):
                self._retry(block, answer)
            else:
                self._book(block, answer)
                done += zip(block.pieces, answer.pieces, strict=True)
        self._hand_out()
        return done

    @property
    def _pace(self) -> float:
        """Corrects the estimates for the computers at hand."""
        prior = _SHORTEST_BLOCK if self._estimate else 1e-3
        return (self.solver_seconds + prior) / (self._estimated + prior)

    def _hand_out(self) -> None:
        cores = self.cores
        most_spare = (1 - _KEPT_FREE) * cores if self.urgent_work_ahead and cores >= _MANY_CORES else math.inf
        while block := self._next_block(cores, len(self._spare) < most_spare):
            self._pool.start(block)
        self._pool.send()

    def _next_block(self, cores: int, spare_too: bool) -> Block | None:
        if self._retries:
            return self._retries.popleft() if self._pool.has_room(1) else None
        if self._queue:
            priority, rank, *_ = self._queue[0]
            # The block that waits keeps its core busy while the driver samples and stores.
            depth = 1 + (-rank * self._pace < _SHORT_RUN)
            return (
                self._cut_block(cores) if (spare_too or priority < SPARE_TIME) and self._pool.has_room(depth) else None
            )
        if not (self._estimate and spare_too and cores >= _MANY_CORES and self._pool.has_room(1)):
            return None
        if (piece := next(self._guesses, None)) is None:
            return None
        estimate = self._estimate(piece.configuration, piece.instance)
        self._under_way[block := Block([piece], estimate * self._pace)] = estimate
        self._guessed.add(block)
        self._spare.add(block)
        return block

    def _cut_block(self, cores: int) -> Block:
        """Of one priority, so that no run waits in it for a less urgent one."""
        share = self._backlog * self._pace / (2 * cores)
        # The driver's time for all blocks and the wait for the last block are least together at this length.
        balanced = math.sqrt(_DRIVER_SECONDS_A_BLOCK * (self._backlog + sum(self._under_way.values())) * self._pace)
        kept_up_with = min(balanced, 2 * _DRIVER_SECONDS_A_BLOCK * cores)
        wanted = max(min(share, _LONGEST_BLOCK), _SHORTEST_BLOCK, kept_up_with)
        wanted = wanted / self._pace if self._estimate else 0.5
        pieces, estimate, urgency = [], 0.0, self._queue[0][0]
        while self._queue and self._queue[0][0] == urgency and estimate < wanted:
            priority, rank, arrival, piece = heapq.heappop(self._queue)
            each = -rank
            taken = 1 + int((wanted - estimate) / each)
            if rest := piece.runs[taken:]:
                heapq.heappush(self._queue, (priority, rank, arrival, piece._replace(runs=rest)))
                piece = piece._replace(runs=piece.runs[:taken])
            pieces.append(piece)
            estimate += each * len(piece.runs)
            self._queued_runs -= len(piece.runs)
        self._backlog = self._backlog - estimate if self._queue else 0.0
        block = Block(pieces, estimate * self._pace)
        self._under_way[block] = estimate
        if urgency >= SPARE_TIME:
            self._spare.add(block)
        return block

    def _book(self, block: Block, result: BlockResult) -> None:
        runs = sum(len(piece.runs) for piece in block.pieces)
        self.runs_solved += runs
        self.runs_by_node[result.node] += runs
        self._estimated += self._under_way.pop(block)
        self._guessed.discard(block)
        self._spare.discard(block)
        self.solver_seconds += sum(piece.seconds for piece in result.pieces)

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
