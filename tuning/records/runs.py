"""Runs as a study's log holds them: what was asked, and what happened. Changing these needs a new FORMAT_VERSION.

A run's id is its place among the runs in the log, counted from 1. The solver's version is that of the last header
before it. What an earlier format did not store is None.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.phases import CONTROL, SPEED_CONTROL, Phase

_LONGEST_LAST_LINE = 200  # characters


class Call(NamedTuple):
    """All that the result of a deterministic solver depends on."""

    configuration: Assignment
    instance: int


class RunKey(NamedTuple):
    """What tells a run from all others that count. Its seed follows from it."""

    phase: Phase
    configuration: Assignment
    instance: int
    number: int  # among the runs of its phase and configuration on its instance

    @property
    def call(self) -> Call:
        return Call(self.configuration, self.instance)


class Run(NamedTuple):
    """One run of a solver that runs singly."""

    phase: Phase
    configuration: Assignment
    instance: int
    number: int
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
    lost_cost: bool = False  # whether it was solved, but failed by a constraint and so has no cost

    @property
    def key(self) -> RunKey:
        return RunKey(self.phase, self.configuration, self.instance, self.number)

    @property
    def counts(self) -> bool:
        """Whether it says something about its configuration."""
        return self.withdrawn is None and self.phase not in (CONTROL, SPEED_CONTROL)

    @property
    def timed_out(self) -> bool:
        return self.status is Status.TIMED_OUT

    @property
    def ends_of_output(self) -> list[str]:
        """A paragraph for each stream that it wrote to."""
        streams = {"output": self.output, "error output": self.error_output}
        return [f"its {name} ends with:\n{text}" for name, text in streams.items() if text]

    @property
    def headline(self) -> str:
        """Why it is unsolved, in the words that all failures of its kind share."""
        return (self.error or "").partition("\n")[0]

    @property
    def cause(self) -> str:
        """Why it is unsolved, in one line. That of a crash ends with what it printed last, such as an exception."""
        printed = (self.error_output or self.output or "").strip()
        if self.timed_out or not printed:
            return self.headline
        last_line = printed.splitlines()[-1].strip()
        return f"{self.headline}: {last_line[:_LONGEST_LAST_LINE]}"

    @property
    def account(self) -> str:
        """Why it is unsolved, with its call and the ends of its output."""
        call = [f"the run was: {self.call}"] if self.call else []
        return "\n".join([self.error or "", *call, *self.ends_of_output])


class RunBlock(NamedTuple):
    """Consecutive runs on one instance, of a solver that runs in blocks. They never fail, and print nothing."""

    phase: Phase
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
    metrics: Mapping[str, float] | None = None  # of each run; they are modelled, so no seed changes them

    @property
    def key(self) -> RunKey:
        """The key of the first."""
        return RunKey(self.phase, self.configuration, self.instance, self.number)


class Withdrawal(NamedTuple):
    """Takes back the run with this key, as it says nothing about its configuration."""

    phase: Phase
    configuration: Assignment
    instance: int
    number: int
    reason: str

    @property
    def key(self) -> RunKey:
        return RunKey(self.phase, self.configuration, self.instance, self.number)
