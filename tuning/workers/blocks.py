"""The unit of work, and what solves it wherever it runs."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mbotune.base.cores import processor_name
from mbotune.base.seeds import run_seeds
from mbotune.tuning.definition.contract import Prepared, RunsInBlocks, RunsSingly, Solver
from mbotune.tuning.definition.results import RunResult
from mbotune.tuning.records.pieces import Piece, PieceResult


@dataclass(eq=False)
class Block:
    """The pieces that one core solves in one go."""

    pieces: list[Piece]
    expected_seconds: float
    together: int | None = None  # equal for the blocks that must share a node
    node: str | None = None  # where it was last started
    failures: int = 0


class BlockResult(NamedTuple):
    """The results of a block's pieces, and the node that solved them."""

    pieces: list[PieceResult]
    node: str
    processor: str = ""


class Worker:
    """Holds a solver and its instances, and nothing that could be lost. Threads share one."""

    def __init__(self, solver: Solver, fetch: Callable[[int], Any], node: str) -> None:
        self._solver, self._fetch, self._node = solver, cache(fetch), node
        self._in_blocks = solver if isinstance(solver, RunsInBlocks) else None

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
        instance, seeds = self._fetch(piece.instance), run_seeds(piece.seed, piece.fingerprint, piece.runs)
        started, cpu_before = time.time(), time.thread_time()
        if self._in_blocks:
            costs, curve, solution = self._in_blocks.trace(piece.configuration, instance, seeds)
            seconds = time.thread_time() - cpu_before
            return PieceResult(np.asarray(costs).tolist(), seconds, (), curve, solution, started, time.time() - started)
        results = [self._run(piece, instance, seed, gpus) for seed in seeds.tolist()]
        costs, seconds = [each.cost for each in results], sum(each.seconds for each in results)
        return PieceResult(costs, seconds, results, started=started, wall_seconds=time.time() - started)

    def _run(self, piece: Piece, instance: Any, seed: int, gpus: Sequence[str]) -> RunResult:
        assert isinstance(self._solver, RunsSingly)
        started = time.time()
        result = self._solver.run(piece.configuration, instance, seed, piece.cap, gpus, piece.time_limit)
        given = seed if result.seed is None else result.seed
        return result._replace(seed=given, started=started, wall_seconds=time.time() - started)
