"""Keeps the workers supplied with blocks of runs, and returns their results."""

import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from mbotune.tuning.budget.run_times import RunTimes
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.results import RunResult
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.phases import Phase
from mbotune.tuning.records.pieces import Piece, PieceResult, UnderWay
from mbotune.tuning.workers.blocks import Block, BlockResult
from mbotune.tuning.workers.blocks_out import BlocksOut, CoreUse
from mbotune.tuning.workers.pool import Pool
from mbotune.tuning.workers.retries import Retries
from mbotune.tuning.workers.run_queue import Queued, RunQueue

_SHORT_RUN_SECONDS = 0.5
_FORGETTING_SECONDS = 30.0  # after which a pause of the driver's counts for a third


class Answer(NamedTuple):
    """A piece with its result."""

    piece: Piece
    result: PieceResult

    @property
    def node(self) -> str:
        """The node that solved it."""
        return self.result.node or ""

    @property
    def run(self) -> RunResult:
        """Its only run, if the solver runs singly."""
        return self.result.results[0]


class Dispatcher:
    """Moves runs from its `RunQueue` to a pool, as the pool has room. `RunQueue` explains `exclusive` and `timed`.

    `label` names a configuration in an error, and `values_on` gives what it comes to on an instance.
    """

    def __init__(
        self,
        pool: Pool,
        times: RunTimes,
        label: Callable[[Assignment], str],
        exclusive: bool = False,
        timed: bool = False,
        clock: Callable[[], float] = time.monotonic,
        values_on: Callable[[Assignment, int], Assignment] = lambda configuration, _: configuration,
    ) -> None:
        self._values_on = values_on
        self.pool = pool
        self.times = times
        self.time_limit: float | None = None  # for each run that starts from now on
        self.use = CoreUse()
        self.runs_by_node: Counter[str] = Counter()
        self.processors: set[str] = set()
        self.nodes_used: set[str] = set()
        self._clock = clock
        self._queue = RunQueue(times, exclusive, timed)
        self._out = BlocksOut(clock)
        self._retries = Retries(label)
        self._shared_nodes: dict[int, str] = {}  # for runs that go together, once the first has started
        self._served_at = clock()
        self._pause = 0.0  # the longest that the driver has lately been away, to fit its model or to store

    @classmethod
    def of_study(cls, header: Header, pool: Pool, times: RunTimes, clock: Callable[[], float]) -> "Dispatcher":
        """Returns one that keeps the rules of this study's solver and objective."""
        return cls(
            pool,
            times,
            header.label,
            header.traits.exclusive_runs,
            header.objective.compares_times,
            clock,
            header.values_on,
        )

    @property
    def cores(self) -> int:
        return self.pool.size()

    @property
    def wants_runs(self) -> bool:
        """Whether the queue would not last the workers through one of the driver's pauses."""
        return not self._queue or self._queue.seconds <= self.cores * self._pause

    @property
    def is_busy(self) -> bool:
        return bool(self._queue or self._out)

    def will_answer(self, node: str, since: float) -> bool:
        """Returns whether a node is likely to answer a run that starts after this time."""
        return bool(self._queue) or self._out.has_later_block(node, since)

    def under_way(self) -> list[UnderWay]:
        """Returns the first piece of each block that has a core, the oldest first."""
        now = self._clock()
        return [
            UnderWay(block.pieces[0], now - began, self.times.in_objective_time(now - began))
            for block, began in self._out.running.items()
        ]

    def submit(self, pieces: Sequence[Piece]) -> None:
        """Queues pieces."""
        self._queue.add(list(map(self._with_values, pieces)))

    def _with_values(self, piece: Piece) -> Piece:
        return piece._replace(values=self._values_on(piece.configuration, piece.instance))

    def cancel(self, phases: Collection[Phase]) -> list[Piece]:
        """Takes back the pieces of these phases that no worker has been given, and returns them."""
        return self._queue.cancel(phases)

    def start_now(self, piece: Piece) -> bool:
        """Starts one run on its `node`, ahead of the queue. Returns False if it must wait for one that excludes it."""
        piece = self._with_values(piece)
        if self._queue.excludes(piece) or not self.cores:
            return False
        self._queue.note_start(piece)
        self._start(self._with_time_limit(Block([piece], self.times.seconds_a_unit)))
        return True

    def wait(self, seconds: float) -> list[Answer]:
        """Returns the answers that come within `seconds`. Their pieces may be parts of those that were submitted."""
        away = self._clock() - self._served_at
        self._pause = max(self._pause, away)
        self._hand_out()

        began = self._clock()
        collected = self.pool.collect(seconds, len(self._out) + self._queue.useful_cores)
        waited = self._clock() - began
        self._pause *= math.exp(-waited / _FORGETTING_SECONDS)
        self._count_use(away, waited)

        answers: list[Answer] = []
        for block, outcome in collected:
            if block not in self._out:  # an earlier study on these workers has left it
                continue
            if isinstance(outcome, BlockResult):
                answers += self._finish(block, outcome)
            else:
                self._out.take_off_node(block)
                self._retries.add(block, outcome)
        self._hand_out()
        self._served_at = self._clock()
        return answers

    def _hand_out(self) -> None:
        cores = self.cores
        while block := self._next_block(cores):
            self._start(block)
        self.pool.send()
        self._out.fill(cores)

    def _next_block(self, cores: int) -> Block | None:
        """Returns a block if the pool has room for it. Lost ones go first."""
        if self._retries:
            return self._retries.pop() if self.pool.has_room(1) else None
        first = self._queue.first()
        if first is None or not self._can_start(first, cores):
            return None
        return self._with_time_limit(self._queue.cut_block(cores, self._out.units))

    def _can_start(self, entry: Queued, cores: int) -> bool:
        follows_another = cores > 0 and self._shared_node(entry.together) is not None
        return follows_another or self.pool.has_room(1 + self._reserve(entry.piece))

    def _reserve(self, piece: Piece) -> float:
        """Returns how many such blocks a core should have in reserve, to stay busy through the driver's pauses.

        A long run is better kept for the first core that becomes free.
        """
        seconds = self.times.units(piece.configuration, piece.instance) * self.times.seconds_a_unit
        if seconds < _SHORT_RUN_SECONDS:
            return 1.0
        return min(self._pause / seconds, 1.0)

    def _with_time_limit(self, block: Block) -> Block:
        block.pieces = [piece._replace(time_limit=self.time_limit) for piece in block.pieces]
        return block

    def _shared_node(self, together: int | None) -> str | None:
        """Returns the node of the runs that go together, if one has started and its node can take more."""
        if together is None:
            return None
        node = self._shared_nodes.get(together)
        return None if node in self.pool.avoided else node

    def _start(self, block: Block) -> None:
        wanted = block.pieces[0].node or self._shared_node(block.together)
        block.node = self.pool.start(block, wanted)
        self._out.add(block)
        self.nodes_used.add(block.node)
        if block.together is not None:
            self._shared_nodes[block.together] = block.node

    def _finish(self, block: Block, solved: BlockResult) -> list[Answer]:
        self._out.remove(block)
        self.nodes_used.add(solved.node)  # the pool may have copied the block to another
        self.processors.add(solved.processor)
        answers = []
        for piece, result in zip(block.pieces, solved.pieces, strict=True):
            self.times.record(piece, result)
            self.runs_by_node[solved.node] += len(piece.runs)
            self._queue.note_end(piece)
            answers.append(Answer(piece, result._replace(node=solved.node)))
        return answers

    def _count_use(self, away: float, waited: float) -> None:
        use = self.use
        use.cores = max(use.cores, self.cores)
        running = len(self._out.running)
        if not running:
            return
        use.seconds += away + waited
        if not self._queue:
            use.idle_seconds += waited * max(1 - running / use.cores, 0)
