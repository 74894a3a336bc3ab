"""The unit of work, and what solves it wherever it runs."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mbotune.base.cores import processor_name
from mbotune.base.seeds import run_seeds
from mbotune.tuning.definition.contract import Prepared, RunsInBlocks, RunsSingly, Solver, StartError
from mbotune.tuning.definition.results import RunResult
from mbotune.tuning.records.pieces import Piece, PieceResult


@dataclass(eq=False)
class Block:
    """The pieces that one core solves in one go."""

    pieces: list[Piece]
    expected_seconds: float
    units: float = 1.0  # its size, as `RunTimes` counts it
    together: int | None = None  # equal for the blocks that must share a node
    node: str | None = None  # where it was last started
    failures: int = 0  # how often it was lost and blamed for that


class BlockResult(NamedTuple):
    """The results of a block's pieces, and the node that solved them."""

    pieces: list[PieceResult]
    node: str
    processor: str = ""


class Lost(NamedTuple):
    """The answer for a block whose worker failed. Another try may succeed."""

    cause: str | None  # None where the block was only lost with another one that is blamed


class NotStarted(NamedTuple):
    """The answer for a block whose solver could not be started. The user has to mend that."""

    cause: str


Failure = Lost | NotStarted


def failure_of(error: Exception) -> Failure:
    """Returns the answer for a block that raised this error."""
    if isinstance(error, StartError):
        return NotStarted(str(error))
    return Lost(f"{type(error).__name__}: {error}")


class Worker:
    """Holds a solver and its instances, and nothing that could be lost. Threads share one."""

    def __init__(self, solver: Solver, fetch: Callable[[int], Any], node: str) -> None:
        self._solver = solver
        self._fetch = cache(fetch)  # an instance, by its number
        self._node = node
        self._in_blocks = solver if isinstance(solver, RunsInBlocks) else None
        self._singly = solver if isinstance(solver, RunsSingly) else None

    def prepare(self) -> None:
        if isinstance(self._solver, Prepared):
            self._solver.prepare(self._fetch(0))

    def close(self) -> None:
        if isinstance(self._solver, Prepared):
            self._solver.close()

    def solve(self, pieces: list[Piece], gpus: Sequence[str] = ()) -> BlockResult:
        """Makes the runs of a block on these GPUs, and returns their results."""
        return BlockResult([self._solve(piece, gpus) for piece in pieces], self._node, processor_name())

    def _solve(self, piece: Piece, gpus: Sequence[str]) -> PieceResult:
        instance = self._fetch(piece.instance)
        seeds = run_seeds(piece.seed, piece.fingerprint, piece.runs)
        started = time.time()
        if self._in_blocks:
            cpu_before = time.thread_time()
            costs, curve, solution = self._in_blocks.trace(piece.for_solver, instance, seeds)
            seconds = time.thread_time() - cpu_before
            result = PieceResult(np.asarray(costs).tolist(), seconds, curve=curve, solution=solution)
        else:
            runs = [self._run(piece, instance, seed, gpus) for seed in seeds.tolist()]
            result = PieceResult([run.cost for run in runs], sum(run.seconds for run in runs), runs)
        return result._replace(started=started, wall_seconds=time.time() - started)

    def _run(self, piece: Piece, instance: Any, seed: int, gpus: Sequence[str]) -> RunResult:
        assert self._singly
        started = time.time()
        result = self._singly.run(piece.for_solver, instance, seed, piece.cap, gpus, piece.time_limit)
        given = seed if result.seed is None else result.seed
        return result._replace(seed=given, started=started, wall_seconds=time.time() - started)
