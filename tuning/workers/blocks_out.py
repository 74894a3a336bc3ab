"""The blocks that have left the queue and have no results yet, and how well they have filled the cores."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mbotune.tuning.workers.blocks import Block


@dataclass
class CoreUse:
    """How the most `cores` that a study has had were used, while it had runs under way.

    As everywhere among the workers, a core is the room for one run. Users are told of `cpus` times as many.
    """

    cores: int = 0
    seconds: float = 0.0
    idle_seconds: float = 0.0  # the time that was lost as the search had no run for a core


class BlocksOut:
    """A block is first in reserve on its node, and then running. A lost one is neither, until it is started again.

    Workers do not tell when they begin a block, so the oldest in reserve is taken to get each core that becomes free.
    """

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._all: dict[Block, float] = {}  # with their units
        self._in_reserve: dict[Block, None] = {}  # a set that keeps its order
        self.running: dict[Block, float] = {}  # with when each got its core, the oldest first

    def __len__(self) -> int:
        return len(self._all)

    def __contains__(self, block: Block) -> bool:
        return block in self._all

    @property
    def units(self) -> float:
        return sum(self._all.values())

    def add(self, block: Block) -> None:
        """Takes a block that has just been given to a node."""
        self._all[block] = block.units
        self._in_reserve[block] = None

    def fill(self, cores: int) -> None:
        """Gives the free ones among these cores to the blocks in reserve."""
        while self._in_reserve and len(self.running) < cores:
            oldest = next(iter(self._in_reserve))
            del self._in_reserve[oldest]
            self.running[oldest] = self._clock()

    def take_off_node(self, block: Block) -> None:
        """Frees the place of a block, which still lacks its results."""
        self.running.pop(block, None)
        self._in_reserve.pop(block, None)

    def remove(self, block: Block) -> None:
        self.take_off_node(block)
        del self._all[block]

    def has_later_block(self, node: str, since: float) -> bool:
        """Returns whether a node has a block that did not get its core before this time."""
        return any(block.node == node and self.running.get(block, math.inf) >= since for block in self._all)
