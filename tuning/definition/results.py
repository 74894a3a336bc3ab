"""What one run of a solver gives."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

COST, SECONDS = "cost", "seconds"  # the metrics that every run has
WORK = "work"  # a run's milliseconds by its solver's cost model, if that has one


class Status(StrEnum):
    """How a run ended."""

    OK = "ok"
    FAILED = "failed"
    TIMED_OUT = "timed out"
    CAPPED = "capped"  # stopped before the cutoff, as it could no longer help its trial
    OUT_OF_MEMORY = "out of memory"


class RunResult(NamedTuple):
    """A run's cost, the seconds that it took, and how it ended.

    Where time is the aim, the cost is that time. The cost of a capped run is a lower bound. Any other run that is not
    OK is unsolved: its cost is NaN, and the objective decides its price.
    """

    cost: float
    seconds: float
    status: Status = Status.OK
    error: str | None = None  # why it is unsolved, in words
    rejects: bool = False  # whether it rules its configuration out
    remark: str | None = None  # how its cost was chosen, if the user should check that
    metrics: Mapping[str, float] | None = None
    seed: int | None = None  # as the solver got it
    cutoff: float | None = None  # the run's own
    started: float | None = None  # in seconds since 1970
    wall_seconds: float | None = None
    words: Sequence[str] | None = None  # of the last line, if its cost was merely the first number there
    call: str = ""  # its command or function call
    output: str = ""  # the ends of its two streams
    error_output: str = ""
