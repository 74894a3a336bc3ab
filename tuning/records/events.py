"""What a search has decided and found, as it is stored. Changing any of it needs a new FORMAT_VERSION."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Any, NamedTuple

from pydantic import PlainSerializer, PlainValidator

from mbotune.base.figure import Basis
from mbotune.tuning.definition.profile import Named, Values
from mbotune.tuning.records.phases import Phase, phase_named

QUEUED = "queued"  # the origin of a trial that a user has queued through Optuna
FINISHED_EARLY = "finish"  # what has ended a search that the user cut short with `--finish`
SPACE_USED_UP = "space"  # what has ended a search that reached no limit


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A configuration that a search has tried."""

    group: str | None = None
    number: int
    configuration: Values
    point: dict[str, float] | None  # where the sampler saw it; None outside the space
    origin: str | None = None  # if no sampler proposed it
    dropped: bool = False


class Tally(NamedTuple):
    """What the runs of a configuration came to. It follows from them, and is not stored."""

    runs: int
    failed: int  # or timed out
    capped: int
    measured: float | None  # the plain mean of the solved ones
    metrics: dict[str, float]  # the means, as if it had met all instances

    @property
    def basis(self) -> Basis:
        """What a mean over all of them rests on."""
        basis = Basis.MEASURED
        if self.failed:
            basis |= Basis.PENALISED
        if self.capped:
            basis |= Basis.LOWER_BOUND
        return basis


class Standing(NamedTuple):
    """How a trial stands in its search. It follows from the runs, and is not stored."""

    group: str | None
    number: int
    tally: Tally
    estimate: float | None  # None if all its runs failed
    over: bool
    level: float | None = None  # that of the metric which the study trades off


class Leader(NamedTuple):
    """A trial that is ahead, with its estimated mean. That is a search figure, and no result."""

    trial: int
    runs: int
    estimate: float
    level: float | None = None  # its mean of the metric that the study trades off


@dataclass(frozen=True, kw_only=True)
class Leaders:
    """The trials that a search last judged the best, best first. None has only failed runs."""

    group: str | None = None
    best: list[Leader]


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What the runs alone do not tell: how a phase of an unrepeatable study ended, or which trials are validated.

    The former holds until its search gets another trial, or the study another limit.
    """

    phase: Annotated[Phase, PlainValidator(phase_named), PlainSerializer(str)]
    trials: list[int] = field(default_factory=list)  # best first
    ended_by: str = ""  # of a search; as for `Outcome`


@dataclass(frozen=True, kw_only=True)
class Best:
    """The best solution found on an instance."""

    instance: int
    cost: float
    solution: list[int]

    def beats(self, other: "Best | None") -> bool:
        """Returns whether it has the lower cost. Ties go by the solution, so that timing decides nothing."""
        return other is None or (self.cost, self.solution) < (other.cost, other.solution)


@dataclass(frozen=True, kw_only=True)
class Trace:
    """How a configuration's validation runs on one instance converged."""

    configuration: Values
    instance: int
    runs: int
    curve: list[int]  # summed over the runs
    best: Best | None

    def joined_to(self, earlier: "Trace | None") -> "Trace":
        """Returns the trace of its own runs and those of an earlier one."""
        if earlier is None:
            return self
        curve = [one + other for one, other in zip(earlier.curve, self.curve, strict=True)]
        best = earlier.best if earlier.best and earlier.best.beats(self.best) else self.best
        return replace(self, runs=earlier.runs + self.runs, curve=curve, best=best)


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """The trials that varied one parameter."""

    parameter: str
    trials: list[int]


@dataclass(frozen=True)
class PhaseTime:
    """How long a phase took in the process that finished the study."""

    seconds: float
    driver_seconds: float
    solver_seconds: float
    runs: int


@dataclass(frozen=True, kw_only=True)
class Timed:
    """How long a run of a configuration takes."""

    configuration: Values
    seconds: float  # of a run on a tuning instance, by the solver's own model


@dataclass(frozen=True, kw_only=True)
class ValidatedFront:
    """Which ranks of a study with a trade-off no other rank beats in both objectives."""

    trials: list[int]  # from the lowest loss in the trade-off's metric to the highest
    deployable: int  # so many of the first ranks are no worse than the standard in either objective, or else the first
    proposed: int  # the ranks that the search put forward; the standard may come on top


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How a finished study ended: its ranking, and the runs that its verdict rests on."""

    limit: int | None  # on trials, that this outcome is for
    trials: int
    ended_by: str | None = None  # what ended its search: the name of a key, "space" or "finish"
    final_runs: int | None = None  # of the final race, if a time limit cut it short
    ranking: list[int]  # trial numbers
    front: ValidatedFront | None = None
    group_winners: dict[str, int]
    sweeps: list[Sweep]
    validation_runs: int  # these three are for each instance
    unseen_runs: int
    ablation_runs: int
    ablation_instances: list[int] | None = None  # by default all that are tuned on
    validation_instances: list[int] | None = None  # likewise
    unseen_instances: list[int] | None = None  # by default all that are unseen
    scales: list[float | None] = field(default_factory=list)  # by instance, if the objective has scales
    processors: list[str] = field(default_factory=list)  # the kinds of CPU that made the runs
    node_notes: list[str] = field(default_factory=list)  # on nodes that were broken or slow
    verdict_number: int = 1  # among the study's verdicts on different runs
    rivals: list[Named] = field(default_factory=list)  # baselines at the winner's time; the best constant or rule
    run_times: list[Timed] = field(default_factory=list)
    illustration: list[Any]
    times: dict[str, PhaseTime] = field(default_factory=dict)
    runs_by_node: dict[str, int] = field(default_factory=dict)
