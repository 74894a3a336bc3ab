"""Gathers pieces of work into blocks by their expected time, and keeps the workers supplied with them."""

import heapq
import itertools
import logging
import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mbotune.base.errors import InputError, RunError
from mbotune.tuning.budget.run_times import RunTimes
from mbotune.tuning.definition.contract import StartError
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.pieces import Piece, PieceResult, UnderWay
from mbotune.tuning.workers.blocks import Block, BlockResult
from mbotune.tuning.workers.pool import Lost, Pool

_log = logging.getLogger(__name__)
# A call to a node costs the driver about a millisecond. Blocks shrink as the queue empties, so workers end together.
_SHORTEST_BLOCK = 0.03
_LONGEST_BLOCK = 0.2
_DRIVER_SECONDS_A_BLOCK = 0.0001  # at many cores, blocks grow so that the driver keeps up
_SHORT_RUN = (
    0.5  # each core has a block of shorter runs in reserve; a longer one is better kept for the first free core
)
_FORGETTING_SECONDS = 30.0  # after which a pause of the driver's counts for a third
_MOST_FAILURES = 4  # of one block; more would outlast flakier nodes, but hide a block that kills its worker for longer


class _Queued(NamedTuple):
    priority: float
    shortness: float
    arrival: int
    piece: Piece
    together: int | None = None  # equal for the runs that must share a node


@dataclass
class CoreUse:
    """How the most `cores` that a study has had were used, while it had runs under way."""

    cores: int = 0
    seconds: float = 0.0
    idle_seconds: float = 0.0  # the time that was lost as the search had no run for a core


class Dispatcher:
    """Queues runs by priority, and hands them to a pool in blocks.

    Without a cost model each run is a block of its own, so that no finished run can be lost. `label` names a
    configuration in an error. With `exclusive`, the runs of one configuration on one instance go one after another.
    With `timed`, the runs that are compared on one instance and seed share a node.
    """

    def __init__(
        self,
        pool: Pool,
        times: RunTimes,
        label: Callable[[Assignment], str],
        exclusive: bool = False,
        timed: bool = False,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.pool, self.times, self._label, self._clock = pool, times, label, clock
        self._queue: list[_Queued] = []
        self._arrivals = itertools.count()
        self._retries: deque[Block] = deque()
        self._handed_out: dict[Block, float] = {}  # with their units
        self._in_reserve: dict[Block, None] = {}  # those of them that wait for a core, the oldest first
        self._started: dict[Block, float] = {}  # the others, with when they got one
        self._backlog = 0.0  # in units
        self._queued_runs = 0
        # By configuration and instance with a run under way: the entries of the queue that wait for it.
        self._held: dict[tuple[Assignment, int], list[_Queued]] = {}
        self._exclusive, self._timed = exclusive, timed
        self._node_of: dict[int, str] = {}  # for runs that must share one, once the first has started
        self._served_at, self._pause = clock(), 0.0  # the longest that the driver has lately been away
        self.time_limit: float | None = None  # for each run that starts from now on
        self.use = CoreUse()
        self.runs_by_node: Counter[str] = Counter()
        self.processors: set[str] = set()
        self.nodes_used: set[str] = set()

    @property
    def cores(self) -> int:
        return self.pool.size()

    @property
    def wants_runs(self) -> bool:
        """Whether the queue would not last the workers through one of the driver's pauses."""
        return not self._queue or self._backlog * self.times.seconds_a_unit <= self.cores * self._pause

    @property
    def is_busy(self) -> bool:
        return bool(self._queue or self._handed_out)

    def will_answer(self, node: str, since: float) -> bool:
        """Returns whether a node is likely to answer a run that starts after this time."""
        later = (block for block in self._handed_out if self._started.get(block, math.inf) >= since)
        return bool(self._queue) or any(block.node == node for block in later)

    def under_way(self) -> list[UnderWay]:
        """Returns the first piece of each block that has a core, the oldest first."""
        now, converted = self._clock(), self.times.in_objective_time
        return [UnderWay(block.pieces[0], now - at, converted(now - at)) for block, at in self._started.items()]

    def submit(self, pieces: Sequence[Piece]) -> None:
        """Queues pieces. Lower priorities go first, and of equal ones the longest runs, as all wait for the last.

        Compared runs of one instance and seed go side by side, in an order that rotates, so that a machine that drifts
        or fails for a while favours none. A solver with a cost model does not feel its machine.
        """
        compared: defaultdict[tuple[str, int, int], list[Piece]] = defaultdict(list)
        for piece in pieces:
            if piece.is_compared and not self.times.cost_model:
                for run in piece.runs:
                    compared[piece.phase, piece.instance, run].append(piece._replace(runs=range(run, run + 1)))
            else:
                self._enqueue([piece], None)
        for (_, instance, run), side_by_side in compared.items():
            first = (instance + run) % len(side_by_side)
            self._enqueue(side_by_side[first:] + side_by_side[:first], next(self._arrivals) if self._timed else None)

    def _enqueue(self, pieces: list[Piece], together: int | None) -> None:
        length = max(self.times.length(piece.configuration, piece.instance) for piece in pieces)
        for piece in pieces:
            heapq.heappush(self._queue, _Queued(piece.priority, -length, next(self._arrivals), piece, together))
            self._count(piece, 1)

    def start_now(self, piece: Piece) -> bool:
        """Starts one run on its `node`, ahead of the queue. Returns False if it must wait for one that excludes it."""
        if _exclusion(piece) in self._held or not self.cores:
            return False
        if self._exclusive:
            self._held[_exclusion(piece)] = []
        self._handed_out[block := Block([piece._replace(time_limit=self.time_limit)], self.times.seconds_a_unit)] = 1.0
        self._start(block)
        return True

    def _count(self, piece: Piece, sign: int) -> float:
        """Adds a piece to the backlog, or takes it off with a `sign` of −1. Returns its units."""
        units = self.times.units(piece.configuration, piece.instance) * len(piece.runs)
        self._queued_runs += sign * len(piece.runs)
        self._backlog = max(self._backlog + sign * units, 0.0) if self._queued_runs else 0.0
        return units

    def cancel(self, phases: Collection[str]) -> list[Piece]:
        """Takes back the pieces of these phases that no worker has been given, and returns them."""
        pieces: list[Piece] = []
        for entries in (self._queue, *self._held.values()) if phases else ():
            pieces += [entry.piece for entry in entries if entry.piece.phase in phases]
            entries[:] = sorted(entry for entry in entries if entry.piece.phase not in phases)
        for piece in pieces:
            self._count(piece, -1)
        return pieces

    def wait(self, seconds: float) -> list[tuple[Piece, PieceResult]]:
        """Returns the answers that come within `seconds`. Their pieces may be parts of those that were submitted."""
        away = self._clock() - self._served_at
        self._pause = max(self._pause, away)
        self._hand_out()
        blocks = min(self._queued_runs, len(self._queue)) if self._exclusive else self._queued_runs
        if self.times.cost_model:
            blocks = min(math.ceil(self._backlog * self.times.seconds_a_unit / _SHORTEST_BLOCK), blocks)
        began, answers = self._clock(), self.pool.collect(seconds, len(self._handed_out) + blocks)
        self._count_use(away, self._clock() - began)
        done: list[tuple[Piece, PieceResult]] = []
        for block, answer in answers:
            if block not in self._handed_out:  # an earlier study on these workers has left it
                continue
            self._started.pop(block, None)
            self._in_reserve.pop(block, None)
            if isinstance(answer, Lost):
                self._retry(block, answer)
            else:
                self._record(block, answer)
                done += zip(block.pieces, (each._replace(node=answer.node) for each in answer.pieces), strict=True)
        self._hand_out()
        self._served_at = self._clock()
        return done

    def _count_use(self, away: float, waited: float) -> None:
        use = self.use
        self._pause *= math.exp(-waited / _FORGETTING_SECONDS)
        use.cores = max(use.cores, self.cores)
        if self._started:
            use.seconds += away + waited
            if not self._queue:
                use.idle_seconds += waited * max(1 - len(self._started) / use.cores, 0)

    def _hand_out(self) -> None:
        cores = self.cores
        while block := self._next_block(cores):
            self._start(block)
        self.pool.send()
        while self._in_reserve and len(self._started) < cores:
            del self._in_reserve[block := next(iter(self._in_reserve))]
            self._started[block] = self._clock()

    def _next_block(self, cores: int) -> Block | None:
        if self._retries:
            return self._retries.popleft() if self.pool.has_room(1) else None
        while self._queue and (key := _exclusion(self._queue[0].piece)) in self._held:
            self._held[key].append(heapq.heappop(self._queue))
        if not self._queue:
            return None
        # Blocks in reserve keep the cores busy while the driver fits its model and stores.
        seconds = self.times.units(*_exclusion(self._queue[0].piece)) * self.times.seconds_a_unit
        reserve = 1.0 if seconds < _SHORT_RUN else min(self._pause / seconds, 1.0)
        follows_another = cores > 0 and self._node_for(self._queue[0].together) is not None
        return self._cut_block(cores) if follows_another or self.pool.has_room(1 + reserve) else None

    def _node_for(self, together: int | None) -> str | None:
        node = None if together is None else self._node_of.get(together)
        return None if node in self.pool.avoided else node

    def _start(self, block: Block) -> None:
        node = block.pieces[0].node if block.together is None else self._node_for(block.together)
        block.node = self.pool.start(block, node)
        self.nodes_used.add(block.node)
        self._in_reserve[block] = None
        if block.together is not None:
            self._node_of[block.together] = block.node

    def _block_units(self, cores: int) -> float:
        """Returns the size that the next block should reach."""
        pace = self.times.seconds_a_unit
        share = self._backlog * pace / (2 * cores)
        # The driver's time for all blocks and the wait for the last block are least together at this length.
        balanced = math.sqrt(_DRIVER_SECONDS_A_BLOCK * (self._backlog + sum(self._handed_out.values())) * pace)
        kept_up_with = min(balanced, 2 * _DRIVER_SECONDS_A_BLOCK * cores)
        return max(min(share, _LONGEST_BLOCK), _SHORTEST_BLOCK, kept_up_with) / pace

    def _cut_block(self, cores: int) -> Block:
        """Takes the next block off the queue. It has one priority, so that no run waits in it for a less urgent one."""
        wanted = self._block_units(cores) if self.times.cost_model else 0.5
        pieces, units, urgency, together = [], 0.0, self._queue[0].priority, self._queue[0].together
        while self._queue and self._queue[0].priority == urgency and units < wanted:
            entry = heapq.heappop(self._queue)
            piece = entry.piece
            taken = 1 + int((wanted - units) / self.times.units(piece.configuration, piece.instance))
            if rest := piece.runs[taken:]:
                heapq.heappush(self._queue, entry._replace(piece=piece._replace(runs=rest)))
            pieces.append(piece := piece._replace(runs=piece.runs[:taken], time_limit=self.time_limit))
            if self._exclusive:
                self._held[_exclusion(piece)] = []
            units += self._count(piece, -1)
        self._handed_out[block := Block(pieces, units * self.times.seconds_a_unit, together)] = units
        return block

    def _record(self, block: Block, result: BlockResult) -> None:
        del self._handed_out[block]
        self.processors.add(result.processor)
        for piece, answer in zip(block.pieces, result.pieces, strict=True):
            self.times.record(piece, answer)
            self.runs_by_node[result.node] += len(piece.runs)
            for entry in self._held.pop(_exclusion(piece), ()):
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
        block.together = None  # its node may be the one that was lost
        self._retries.append(block)


def _exclusion(piece: Piece) -> tuple[Assignment, int]:
    return piece.configuration, piece.instance
