"""The unit of work, and what solves it wherever it runs."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from mbotune.seeds import run_seeds
from mbotune.solver.configuration import Algorithm
from mbotune.solver.engine import Engine
from mbotune.solver.instance import Instance
from mbotune.solver.kernel.shop import Numbers, Order

_TABLE_BYTES = 256 * 2**20


class Piece(NamedTuple):
    """Consecutive runs of one algorithm on one instance."""

    algorithm: Algorithm
    budget: int
    seed: int
    instance: int
    runs: range


class PieceResult(NamedTuple):
    makespans: Numbers
    best_order: Order  # of the first run with the least makespan
    curve: Numbers  # summed over the runs


@dataclass(eq=False)
class Block:
    pieces: list[Piece]
    expected_seconds: float
    failures: int = 0


class BlockResult(NamedTuple):
    pieces: list[PieceResult]
    kernel_seconds: float
    node: str


class Worker:
    """Holds tables and compiled code, and nothing that could be lost."""

    def __init__(self, fetch: Callable[[int], Instance], node: str) -> None:
        self._fetch, self._node = fetch, node
        self._solvers: OrderedDict[int, tuple[Engine, str]] = OrderedDict()

    def warm_up(self) -> None:
        self._solver(0)[0].compile()

    def solve(self, pieces: list[Piece]) -> BlockResult:
        results, seconds = [], 0.0
        for piece in pieces:
            solver, fingerprint = self._solver(piece.instance)
            runs = solver.run(piece.algorithm, piece.budget, run_seeds(piece.seed, fingerprint, piece.runs))
            results.append(PieceResult(runs.makespans, runs.orders[runs.makespans.argmin()], runs.curves.sum(axis=0)))
            seconds += runs.kernel_seconds
        return BlockResult(results, seconds, self._node)

    def _solver(self, index: int) -> tuple[Engine, str]:
        solvers = self._solvers
        if index not in solvers:
            instance = self._fetch(index)
            solvers[index] = (Engine(instance), instance.fingerprint)
            while len(solvers) > 1 and sum(solver.table_bytes for solver, _ in solvers.values()) > _TABLE_BYTES:
                solvers.popitem(last=False)
        solvers.move_to_end(index)
        return solvers[index]
