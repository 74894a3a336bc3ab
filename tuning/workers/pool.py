"""The one interface to workers, and its twin that needs no Ray."""

import contextlib
import queue
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from mbotune.base.errors import InputError, RunError
from mbotune.tuning.interface import Solver
from mbotune.tuning.workers.blocks import Block, BlockResult, Worker

Item = TypeVar("Item")

_BRIEF_SECONDS = 0.07


class Lost(NamedTuple):
    cause: str | None  # None where the block was only lost with another one that is blamed


Answer = tuple[Block, BlockResult | Lost]


class Pool(Protocol):
    def size(self) -> int:
        """Cores that are ready."""

    def has_room(self, depth: int) -> bool:
        """Whether a core has fewer than `depth` blocks."""

    def start(self, block: Block) -> None:
        """Only while it has room. Every block started is answered once."""

    def send(self) -> None:
        """Must follow `start` and `collect`, which may leave their calls to workers to be made together."""

    def collect(self, seconds: float, useful_cores: int) -> list[Answer]:
        """Waits `seconds` at most. `useful_cores` is how many the present work could keep busy."""


def crowding(block: Block, blocks: int, cores: int) -> float:
    """Of a node that has `blocks`. The block goes to the first node where this is least.

    Brief blocks fill the nodes in turn, as each node in use costs calls. Others are spread, so that no node is taken up
    by long runs alone, with urgent blocks waiting behind them.
    """
    return 0 if blocks < cores and block.expected_seconds < _BRIEF_SECONDS else blocks / cores


def arrivals(mailbox: queue.SimpleQueue[Item], seconds: float) -> list[Item]:
    """All that is there, after waiting up to `seconds` for the first."""
    items: list[Item] = []
    with contextlib.suppress(queue.Empty):
        items.append(mailbox.get(timeout=seconds) if seconds else mailbox.get_nowait())
        while True:
            items.append(mailbox.get_nowait())
    return items


class ThreadPool:
    def __init__(self, solver: Solver, instances: Sequence[Any], cores: int) -> None:
        self._worker, self._cores, self._started = Worker(solver, instances.__getitem__, "driver"), cores, 0
        self._blocks: queue.SimpleQueue[Block | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Answer] = queue.SimpleQueue()
        try:
            self._worker.prepare()
        except (InputError, RunError):
            self._worker.close()
            raise
        for _ in range(cores):
            threading.Thread(target=self._work, daemon=True).start()  # Ctrl-C must not wait for a long run

    def close(self) -> None:
        arrivals(self._blocks, 0)
        for _ in range(self._cores):
            self._blocks.put(None)
        self._worker.close()

    def _work(self) -> None:
        while block := self._blocks.get():
            try:
                self._answers.put((block, self._worker.solve(block.pieces)))
            except Exception as error:
                self._answers.put((block, Lost(f"{type(error).__name__}: {error}")))

    def size(self) -> int:
        return self._cores

    def has_room(self, depth: int) -> bool:
        return self._started < depth * self._cores

    def start(self, block: Block) -> None:
        self._started += 1
        self._blocks.put(block)

    def send(self) -> None: ...

    def collect(self, seconds: float, useful_cores: int) -> list[Answer]:
        answers = arrivals(self._answers, seconds)
        self._started -= len(answers)
        return answers
