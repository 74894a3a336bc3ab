"""Runs as a study's log holds them: what was asked, and what happened. Changing these needs a new FORMAT_VERSION.

A run's id is its place among the runs in the log, counted from 1. The solver's version is that of the last header
before it. What an earlier format did not store is None.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.space import Assignment

# The phases of runs that repeat another to test a machine, and count for no configuration.
CONTROL, SPEED_CONTROL = "control", "speed-control"


class Run(NamedTuple):
    """One run of a solver that runs singly."""

    phase: str
    configuration: Assignment
    instance: int
    number: int  # among the runs of its phase and configuration on its instance
    seed: int  # as the solver got it
    cost: float | None = None  # None if it is unsolved
    status: Status = Status.OK
    seconds: float | None = None
    node: str | None = None
    started: float | None = None  # in seconds since 1970
    wall_seconds: float | None = None  # for which it held its core, whatever time the objective counts
    cutoff: float | None = None  # its own, which a cap lowers
    metrics: Mapping[str, float] | None = None
    error: str | None = None  # why it is unsolved
    rejects: bool = False  # whether it rules its configuration out
    call: str = ""  # the command or function call of an unsolved run
    output: str | None = ""  # the ends of its two streams; None if they were not kept
    error_output: str = ""
    reused: bool = False  # whether it is a copy of an earlier run's result, for which no solver was called
    origin: str | None = None  # the study that made it, if that is another
    withdrawn: str | None = None  # why it never counted

    @property
    def place(self) -> tuple[str, Assignment, int, int]:
        """What tells it from all other runs that count."""
        return self.phase, self.configuration, self.instance, self.number

    @property
    def counts(self) -> bool:
        """Whether it says something about its configuration."""
        return self.withdrawn is None and self.phase not in (CONTROL, SPEED_CONTROL)

    @property
    def ends_of_output(self) -> list[str]:
        """A paragraph for each stream that it wrote to."""
        streams = {"output": self.output, "error output": self.error_output}
        return [f"its {name} ends with:\n{text}" for name, text in streams.items() if text]


class RunBlock(NamedTuple):
    """Consecutive runs on one instance, of a solver that runs in blocks. They never fail, and print nothing."""

    phase: str
    configuration: Assignment
    instance: int
    number: int  # of the first
    seed: int  # of the first; each further one has the next
    costs: Sequence[float]
    seconds: float | None = None  # of all of them
    node: str | None = None
    started: float | None = None
    wall_seconds: float | None = None
    origin: str | None = None


class Withdrawal(NamedTuple):
    """Takes back the run that was made at this place, as it says nothing about its configuration."""

    phase: str
    configuration: Assignment
    instance: int
    number: int
    reason: str
