"""The runs that wait for a worker, the order in which they go, and how many of them make a block."""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from mbotune.tuning.budget.run_times import RunTimes
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.phases import Phase
from mbotune.tuning.records.pieces import Piece
from mbotune.tuning.workers.blocks import Block

# In seconds. A call to a node costs the driver about a millisecond.
_SHORTEST_BLOCK = 0.03
_LONGEST_BLOCK = 0.2
_DRIVER_SECONDS_A_BLOCK = 0.0001


class Queued(NamedTuple):
    """A piece in the queue. The first three fields decide its turn."""

    priority: float
    shortness: float
    arrival: int
    piece: Piece
    together: int | None  # equal for the runs that must share a node


class _Pairing(NamedTuple):
    """What the runs have in common that are compared with each other."""

    phase: Phase
    instance: int
    run: int


class RunQueue:
    """Lower priorities go first, and of equal ones the longest runs, as all wait for the last.

    With `exclusive`, the runs of one configuration on one instance go one after another. With `timed`, the runs that
    are compared on one instance and seed are marked to share a node.
    """

    def __init__(self, times: RunTimes, exclusive: bool, timed: bool) -> None:
        self._times = times
        self._exclusive = exclusive
        self._timed = timed
        self._heap: list[Queued] = []
        # By configuration and instance with an exclusive run under way: the entries that wait for its end.
        self._excluded: dict[tuple[Assignment, int], list[Queued]] = {}
        self._arrivals = itertools.count()
        self._runs = 0
        self._units = 0.0

    def __bool__(self) -> bool:
        """Whether it has runs, other than those that were set aside until an exclusive run ends."""
        return bool(self._heap)

    @property
    def seconds(self) -> float:
        """The time that all its runs would take on one core."""
        return self._units * self._times.seconds_a_unit

    @property
    def useful_cores(self) -> int:
        """How many cores its runs could keep busy."""
        cores = self._runs
        if self._exclusive:
            cores = min(cores, len(self._heap))
        if self._times.cost_model:
            cores = min(cores, math.ceil(self.seconds / _SHORTEST_BLOCK))
        return cores

    def add(self, pieces: Sequence[Piece]) -> None:
        """Queues pieces.

        Compared runs of one instance and seed go side by side, in an order that rotates, so that a machine that drifts
        or fails for a while favours none. A solver with a cost model does not feel its machine.
        """
        compared: defaultdict[_Pairing, list[Piece]] = defaultdict(list)
        for piece in pieces:
            if piece.phase.is_compared and not self._times.cost_model:
                for run in piece.runs:
                    single = piece._replace(runs=range(run, run + 1))
                    compared[_Pairing(piece.phase, piece.instance, run)].append(single)
            else:
                self._add_side_by_side([piece], together=None)
        for pairing, singles in compared.items():
            first = (pairing.instance + pairing.run) % len(singles)
            together = next(self._arrivals) if self._timed else None
            self._add_side_by_side(singles[first:] + singles[:first], together)

    def _add_side_by_side(self, pieces: list[Piece], together: int | None) -> None:
        length = max(self._times.length(piece.configuration, piece.instance) for piece in pieces)
        for piece in pieces:
            heapq.heappush(self._heap, Queued(piece.priority, -length, next(self._arrivals), piece, together))
            self._runs += len(piece.runs)
            self._units += self._units_of(piece)

    def cancel(self, phases: Collection[Phase]) -> list[Piece]:
        """Takes out the pieces of these phases, and returns them."""
        if not phases:
            return []
        pieces: list[Piece] = []
        for entries in (self._heap, *self._excluded.values()):
            pieces += [entry.piece for entry in entries if entry.piece.phase in phases]
            entries[:] = sorted(entry for entry in entries if entry.piece.phase not in phases)  # sorted is a heap
        for piece in pieces:
            self._count_off(piece)
        return pieces

    def first(self) -> Queued | None:
        """Returns the entry whose turn it is, after setting aside those that must wait for an exclusive run."""
        while self._heap and self.excludes(self._heap[0].piece):
            entry = heapq.heappop(self._heap)
            self._excluded[_exclusion(entry.piece)].append(entry)
        return self._heap[0] if self._heap else None

    def cut_block(self, cores: int, units_out: float) -> Block:
        """Takes a block off the queue, for a pool that has these `cores` and is working on `units_out`.

        It has one priority, so that no run waits in it for a less urgent one.
        """
        wanted = self._block_units(cores, units_out)
        first = self._heap[0]
        pieces: list[Piece] = []
        units = 0.0
        while self._heap and self._heap[0].priority == first.priority and units < wanted:
            piece = self._cut_piece(wanted - units)
            pieces.append(piece)
            units += self._units_of(piece)
        return Block(pieces, units * self._times.seconds_a_unit, units, first.together)

    def _block_units(self, cores: int, units_out: float) -> float:
        """Returns the size that the next block should reach."""
        if not self._times.cost_model:
            return 0.5  # less than a run: each is a block of its own, so that no finished run can be lost
        pace = self._times.seconds_a_unit
        # Blocks shrink as the queue empties, so that workers end together.
        share = min(self.seconds / (2 * cores), _LONGEST_BLOCK)
        # At many cores they grow, so that the driver keeps up. Its time for all blocks and the wait for the last block
        # are least together at the balanced length.
        balanced = math.sqrt(_DRIVER_SECONDS_A_BLOCK * (self._units + units_out) * pace)
        kept_up_with = min(balanced, 2 * _DRIVER_SECONDS_A_BLOCK * cores)
        return max(share, kept_up_with, _SHORTEST_BLOCK) / pace

    def _cut_piece(self, units: float) -> Piece:
        """Takes runs off the first entry until they exceed these units. Its other runs keep their turn."""
        entry = heapq.heappop(self._heap)
        whole = entry.piece
        taken = 1 + int(units / self._times.units(whole.configuration, whole.instance))
        if rest := whole.runs[taken:]:
            heapq.heappush(self._heap, entry._replace(piece=whole._replace(runs=rest)))
        piece = whole._replace(runs=whole.runs[:taken])
        self._count_off(piece)
        self.note_start(piece)
        return piece

    def excludes(self, piece: Piece) -> bool:
        """Returns whether a piece must wait for the end of an exclusive run."""
        return _exclusion(piece) in self._excluded

    def note_start(self, piece: Piece) -> None:
        """Where runs are exclusive, keeps back those that must not overlap with this piece."""
        if self._exclusive:
            self._excluded[_exclusion(piece)] = []

    def note_end(self, piece: Piece) -> None:
        """Gives the runs that have waited for this piece their turn again."""
        for entry in self._excluded.pop(_exclusion(piece), ()):
            heapq.heappush(self._heap, entry)

    def _units_of(self, piece: Piece) -> float:
        return self._times.units(piece.configuration, piece.instance) * len(piece.runs)

    def _count_off(self, piece: Piece) -> None:
        self._runs -= len(piece.runs)
        self._units = max(self._units - self._units_of(piece), 0.0)
        if not self._runs:
            self._units = 0.0  # whatever rounding has left


def _exclusion(piece: Piece) -> tuple[Assignment, int]:
    return piece.for_solver, piece.instance
