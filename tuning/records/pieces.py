"""What a search asks for, and what it is told."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mbotune.tuning.definition.results import RunResult
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.phases import Phase
from mbotune.tuning.records.runs import RunKey


class Piece(NamedTuple):
    """Consecutive runs of one configuration on one instance."""

    phase: Phase
    configuration: Assignment
    seed: int  # of its phase
    instance: int
    fingerprint: str
    runs: range
    cap: float | None = None  # seconds after which a run is of no more use
    priority: float = 0.0  # lower ones start first
    time_limit: float | None = None  # seconds of wall time after which the study's time limit ends a run
    node: str | None = None  # that a control run is for
    values: Assignment | None = None  # what its configuration comes to on its instance, once it is handed out

    @property
    def for_solver(self) -> Assignment:
        """The values that the solver gets."""
        return self.configuration if self.values is None else self.values

    @property
    def key(self) -> RunKey:
        """The key of its first run."""
        return RunKey(self.phase, self.configuration, self.instance, self.runs.start)


class PieceResult(NamedTuple):
    """The results of a piece: a `RunResult` for each run, or only their costs if the solver runs in blocks."""

    costs: list[float]
    seconds: float  # of all its runs, in the objective's time
    results: Sequence[RunResult] = ()
    curve: list[int] | None = None  # summed over the runs
    solution: list[int] | None = None  # of a run with the least cost
    started: float | None = None  # in seconds since 1970
    wall_seconds: float | None = None  # for which it held its core
    node: str | None = None
    metrics: Mapping[str, float] | None = None  # of each run of a block


class UnderWay(NamedTuple):
    """A piece that a worker has begun."""

    piece: Piece
    wall_seconds: float  # so far
    seconds: float  # the same in the objective's time, as far as finished runs show the ratio of the two
