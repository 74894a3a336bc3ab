"""The pool that needs no Ray."""

import queue
import socket
import threading
from collections.abc import Collection, Sequence
from typing import Any

from mbotune.base.cores import local_gpus
from mbotune.base.errors import InputError, RunError
from mbotune.tuning.definition.contract import Solver
from mbotune.tuning.workers.blocks import Block, Worker, failure_of
from mbotune.tuning.workers.pool import BlockAnswer, arrivals


class ThreadPool:
    """Makes `cores` runs at a time in this process, each with `gpus` of its own."""

    def __init__(self, solver: Solver, instances: Sequence[Any], cores: int, gpus: int = 0) -> None:
        self.avoided: Collection[str] = ()
        self._name = socket.gethostname()
        self._worker = Worker(solver, instances.__getitem__, self._name)
        self._cores = cores
        self._unanswered = 0
        self._blocks: queue.SimpleQueue[Block | None] = queue.SimpleQueue()  # None ends a thread
        self._answers: queue.SimpleQueue[BlockAnswer] = queue.SimpleQueue()
        try:
            self._worker.prepare()
        except (InputError, RunError):
            self._worker.close()
            raise
        for core in range(cores):
            own = local_gpus()[core * gpus : (core + 1) * gpus]
            threading.Thread(target=self._work, args=[own], daemon=True).start()  # Ctrl-C must not wait for a long run

    def close(self) -> None:
        arrivals(self._blocks, 0)  # drops those that have not begun
        for _ in range(self._cores):
            self._blocks.put(None)
        self._worker.close()

    def _work(self, gpus: Sequence[str]) -> None:
        while block := self._blocks.get():
            try:
                self._answers.put(BlockAnswer(block, self._worker.solve(block.pieces, gpus)))
            except Exception as error:
                self._answers.put(BlockAnswer(block, failure_of(error)))

    def size(self) -> int:
        return self._cores

    def nodes(self) -> set[str]:
        return {self._name}

    def leave_out(self, node: str, cause: str) -> None:
        raise RunError(cause)

    def has_room(self, depth: float) -> bool:
        return not self.avoided and self._unanswered + 1 <= depth * self._cores

    def start(self, block: Block, node: str | None) -> str:
        self._unanswered += 1
        self._blocks.put(block)
        return self._name

    def send(self) -> None: ...

    def collect(self, seconds: float, useful_cores: int) -> list[BlockAnswer]:
        answers = arrivals(self._answers, seconds)
        self._unanswered -= len(answers)
        return answers
