"""The one interface to workers, and what its implementations share."""

import contextlib
import queue
from collections.abc import Collection
from typing import NamedTuple, Protocol, TypeVar

from mbotune.tuning.workers.blocks import Block, BlockResult, Failure

Item = TypeVar("Item")

_BRIEF_SECONDS = 0.07  # shorter blocks fill one node before the next; more saves calls, and spreads work less evenly


class BlockAnswer(NamedTuple):
    """A block, and what became of it."""

    block: Block
    outcome: BlockResult | Failure


class Pool(Protocol):
    """Solves blocks. A *core* here is the room for one run, which may take several CPUs."""

    avoided: Collection[str]  # the nodes that get no block, unless it is started there by name

    def size(self) -> int:
        """Returns the number of cores that are ready."""

    def nodes(self) -> set[str]:
        """Returns the names of the nodes that could be used, whether they are or not."""

    def leave_out(self, node: str, cause: str) -> None:
        """Gives a node up, which must not be the only one."""

    def has_room(self, depth: float) -> bool:
        """Returns whether a node can take another block, and then has at most `depth` for each of its cores."""

    def start(self, block: Block, node: str | None) -> str:
        """Starts a block on `node`, or elsewhere if that is gone or None. Returns where. It will be answered once."""

    def send(self) -> None:
        """Makes the calls to workers that `start` and `collect` have left to be made together. It must follow them."""

    def collect(self, seconds: float, useful_cores: int) -> list[BlockAnswer]:
        """Waits `seconds` at most. `useful_cores` is how many the present work could keep busy."""


def crowding(block: Block, blocks: int, cores: int) -> float:
    """Returns how crowded a node with so many `blocks` is. A block goes to the first node where this is least.

    Brief blocks fill the nodes in turn, as each node in use costs calls. Others are spread, so that no node is taken up
    by long runs alone, with urgent blocks waiting behind them.
    """
    if blocks < cores and block.expected_seconds < _BRIEF_SECONDS:
        return 0
    return blocks / cores


def arrivals(mailbox: queue.SimpleQueue[Item], seconds: float) -> list[Item]:
    """Returns all that is there, after waiting up to `seconds` for the first."""
    items: list[Item] = []
    with contextlib.suppress(queue.Empty):
        items.append(mailbox.get(timeout=seconds) if seconds else mailbox.get_nowait())
        while True:
            items.append(mailbox.get_nowait())
    return items
