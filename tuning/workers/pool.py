"""The one interface to workers, and its twin that needs no Ray."""

import contextlib
import queue
import socket
import threading
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from mbotune.base.cores import local_gpus, local_memory
from mbotune.base.errors import InputError, RunError
from mbotune.tuning.definition.contract import Solver
from mbotune.tuning.definition.header import Resources
from mbotune.tuning.workers.blocks import Block, BlockResult, Worker

Item = TypeVar("Item")

SAME_PRIORITY = {"RAY_worker_niceness": "0"}  # Ray would run its workers, and so a user's solver, at nice 15
_BRIEF_SECONDS = 0.07  # shorter blocks fill one node before the next; more saves calls, and spreads work less evenly


class Lost(NamedTuple):
    """The answer for a block whose worker failed."""

    cause: str | None  # None where the block was only lost with another one that is blamed


Answer = tuple[Block, BlockResult | Lost]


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

    def collect(self, seconds: float, useful_cores: int) -> list[Answer]:
        """Waits `seconds` at most. `useful_cores` is how many the present work could keep busy."""


def crowding(block: Block, blocks: int, cores: int) -> float:
    """Returns how crowded a node with so many `blocks` is. A block goes to the first node where this is least.

    Brief blocks fill the nodes in turn, as each node in use costs calls. Others are spread, so that no node is taken up
    by long runs alone, with urgent blocks waiting behind them.
    """
    return 0 if blocks < cores and block.expected_seconds < _BRIEF_SECONDS else blocks / cores


def arrivals(mailbox: queue.SimpleQueue[Item], seconds: float) -> list[Item]:
    """Returns all that is there, after waiting up to `seconds` for the first."""
    items: list[Item] = []
    with contextlib.suppress(queue.Empty):
        items.append(mailbox.get(timeout=seconds) if seconds else mailbox.get_nowait())
        while True:
            items.append(mailbox.get_nowait())
    return items


def local_runs(resources: Resources, cores: int) -> int:
    """Returns how many runs fit on so many cores of this computer at once. Raises InputError if none does."""
    return runs_fitting(resources, [Resources(cpus=cores, gpus=len(local_gpus()), memory=local_memory())])


def runs_fitting(resources: Resources, computers: Sequence[Resources]) -> int:
    """Returns how many runs fit on these computers at once. Raises InputError if none does."""
    if not (runs := sum(map(resources.fitting, computers))):
        raise InputError(lack_of_room(resources, computers))
    return runs


def lack_of_room(resources: Resources, computers: Sequence[Resources]) -> str:
    """Returns a sentence for a run that fits none of these computers."""
    offers = "; ".join(dict.fromkeys(map(str, computers)))
    return f"a run needs {resources}, and no computer of this study has that; they have {offers}"


class ThreadPool:
    """Makes `cores` runs at a time in this process, each with `gpus` of its own."""

    def __init__(self, solver: Solver, instances: Sequence[Any], cores: int, gpus: int = 0) -> None:
        self._name = socket.gethostname()
        self.avoided: Collection[str] = ()
        self._worker = Worker(solver, instances.__getitem__, self._name)
        self._cores, self._started = cores, 0
        self._blocks: queue.SimpleQueue[Block | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Answer] = queue.SimpleQueue()
        try:
            self._worker.prepare()
        except (InputError, RunError):
            self._worker.close()
            raise
        for core in range(cores):
            own = local_gpus()[core * gpus : (core + 1) * gpus]
            threading.Thread(target=self._work, args=[own], daemon=True).start()  # Ctrl-C must not wait for a long run

    def close(self) -> None:
        arrivals(self._blocks, 0)
        for _ in range(self._cores):
            self._blocks.put(None)
        self._worker.close()

    def _work(self, gpus: Sequence[str]) -> None:
        while block := self._blocks.get():
            try:
                self._answers.put((block, self._worker.solve(block.pieces, gpus)))
            except Exception as error:
                self._answers.put((block, Lost(f"{type(error).__name__}: {error}")))

    def size(self) -> int:
        return self._cores

    def nodes(self) -> set[str]:
        return {self._name}

    def leave_out(self, node: str, cause: str) -> None:
        raise RunError(cause)

    def has_room(self, depth: float) -> bool:
        return not self.avoided and self._started + 1 <= depth * self._cores

    def start(self, block: Block, node: str | None) -> str:
        self._started += 1
        self._blocks.put(block)
        return self._name

    def send(self) -> None: ...

    def collect(self, seconds: float, useful_cores: int) -> list[Answer]:
        answers = arrivals(self._answers, seconds)
        self._started -= len(answers)
        return answers
