"""The unit of work, and what solves it wherever it runs."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mbotune.base.seeds import run_seeds
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.interface import HasCostModel, Prepared, RunFailure, Solver, Tracing


class Piece(NamedTuple):
    """Consecutive runs of one configuration on one instance."""

    phase: str
    configuration: Assignment
    seed: int
    instance: int
    fingerprint: str
    runs: range


class PieceResult(NamedTuple):
    costs: list[float]  # NaN for a run that failed
    seconds: float
    error: str | None = None
    curve: list[int] | None = None  # summed over the runs
    solution: list[int] | None = None  # of a run with the least cost


@dataclass(eq=False)
class Block:
    pieces: list[Piece]
    expected_seconds: float
    failures: int = 0


class BlockResult(NamedTuple):
    pieces: list[PieceResult]
    node: str


class Worker:
    """Holds a solver and its instances, and nothing that could be lost. Threads share one."""

    def __init__(self, solver: Solver, fetch: Callable[[int], Any], node: str) -> None:
        self._solver, self._fetch, self._node = solver, cache(fetch), node
        self._trace = solver.trace if isinstance(solver, Tracing) else None
        # A solver that is not quick may well run in another process.
        self._clock = time.thread_time if isinstance(solver, HasCostModel) else time.perf_counter

    def prepare(self) -> None:
        if isinstance(self._solver, Prepared):
            self._solver.prepare(self._fetch(0))

    def close(self) -> None:
        if isinstance(self._solver, Prepared):
            self._solver.close()

    def solve(self, pieces: list[Piece]) -> BlockResult:
        return BlockResult(list(map(self._solve, pieces)), self._node)

    def _solve(self, piece: Piece) -> PieceResult:
        arguments = (
            piece.configuration,
            self._fetch(piece.instance),
            run_seeds(piece.seed, piece.fingerprint, piece.runs),
        )
        started, error, curve, solution = self._clock(), None, None, None
        try:
            if self._trace:
                costs, curve, solution = self._trace(*arguments)
            else:
                costs = self._solver.run(*arguments)
        except RunFailure as failure:
            costs, error = [math.nan] * len(piece.runs), str(failure)
        return PieceResult(np.asarray(costs).tolist(), self._clock() - started, error, curve, solution)
