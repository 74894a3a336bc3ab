"""What the workers report, as records of a study's history."""

import math

from mbotune.base.seeds import derive_seed
from mbotune.tuning.definition.results import RunResult
from mbotune.tuning.records.events import Best, Trace
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import VALIDATION
from mbotune.tuning.records.pieces import Piece, PieceResult
from mbotune.tuning.records.runs import Run, RunBlock


def record(
    history: History, piece: Piece, result: PieceResult, reused: bool = False, withdrawn: str | None = None
) -> None:
    """Adds a piece's runs to the history, with what a report draws of them."""
    if not result.results:
        history.add(_as_block(piece, result))
    for number, each in enumerate(result.results, piece.runs.start):
        history.add(_as_run(piece, number, each, result.node)._replace(reused=reused, withdrawn=withdrawn))
    if result.solution is not None and result.curve is not None:
        _add_solution(history, piece, min(result.costs), result.solution, result.curve)


def _add_solution(history: History, piece: Piece, cost: float, solution: list[int], curve: list[int]) -> None:
    """Keeps a solution that beats its instance's reference, and how a validation's runs converged."""
    if cost < history.references.get(piece.instance, -math.inf):
        best = Best(instance=piece.instance, cost=cost, solution=solution)
        if best.beats(history.below_reference.get(piece.instance)):
            history.add(best)
    if piece.phase == VALIDATION:
        is_drawn = piece.instance in history.header.tuning and piece.instance == history.header.illustrated
        drawn = Best(instance=piece.instance, cost=cost, solution=solution) if is_drawn else None
        runs = len(piece.runs)
        history.add(
            Trace(configuration=piece.configuration, instance=piece.instance, runs=runs, curve=curve, best=drawn)
        )


def _rounded(seconds: float | None, digits: int) -> float | None:
    return None if seconds is None else round(seconds, digits)


def _as_block(piece: Piece, result: PieceResult) -> RunBlock:
    return RunBlock(
        phase=piece.phase,
        configuration=piece.configuration,
        instance=piece.instance,
        number=piece.runs.start,
        seed=derive_seed(piece.seed, piece.fingerprint) + piece.runs.start,
        costs=result.costs,
        seconds=round(result.seconds, 6),
        node=result.node,
        started=_rounded(result.started, 3),
        wall_seconds=_rounded(result.wall_seconds, 4),
        metrics=result.metrics,
    )


def _as_run(piece: Piece, number: int, result: RunResult, node: str | None) -> Run:
    return Run(
        phase=piece.phase,
        configuration=piece.configuration,
        instance=piece.instance,
        number=number,
        seed=result.seed or 0,
        cost=None if math.isnan(result.cost) else result.cost,
        status=result.status,
        seconds=round(result.seconds, 6),
        node=node,
        started=_rounded(result.started, 3),
        wall_seconds=_rounded(result.wall_seconds, 4),
        cutoff=result.cutoff,
        metrics=result.metrics,
        error=result.error,
        rejects=result.rejects,
        call="" if result.error is None else result.call,
        output=result.output,
        error_output=result.error_output,
    )
