"""The one interface to workers, and its twin that needs no Ray."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from mbotune.solver.instance import Instance
from mbotune.tuning.workers.blocks import Block, BlockResult, Worker


class Lost(NamedTuple):
    cause: str | None  # None where the block was only waiting behind the one that failed


Answer = tuple[Block, BlockResult | Lost]


class Pool(Protocol):
    def size(self) -> int:
        """Workers that are ready."""

    def has_room(self) -> bool: ...

    def start(self, block: Block) -> None:
        """Only while `has_room()`. Every block started is answered once."""

    def collect(self, seconds: float, backlog_seconds: float) -> list[Answer]:
        """Waits `seconds` at most. The backlog says whether more workers would be of use."""


class InProcessPool:
    def __init__(self, instances: Sequence[Instance]) -> None:
        self._worker = Worker(instances.__getitem__, "driver")
        self._worker.warm_up()
        self._block: Block | None = None

    def size(self) -> int:
        return 1

    def has_room(self) -> bool:
        return self._block is None

    def start(self, block: Block) -> None:
        self._block = block

    def collect(self, seconds: float, backlog_seconds: float) -> list[Answer]:
        block, self._block = self._block, None
        if block is None:
            return []
        try:
            return [(block, self._worker.solve(block.pieces))]
        except Exception as error:
            return [(block, Lost(f"{type(error).__name__}: {error}"))]
