"""What a search has decided and found, as it is stored. Changing any of it needs a new FORMAT_VERSION."""

from typing import Any, NamedTuple

from pydantic import BaseModel

from mbotune.tuning.definition.header import Named, Values


class Trial(BaseModel):
    """A configuration that a search has tried."""

    group: str | None = None
    number: int
    configuration: Values
    point: dict[str, float] | None  # where the sampler saw it; None outside the space
    origin: str | None = None  # if no sampler proposed it
    dropped: bool = False


class Standing(NamedTuple):
    """How a trial stands in its search. It follows from the runs, and is not stored."""

    group: str | None
    number: int
    runs: int
    estimate: float | None  # None if all its runs failed
    measured: float | None  # the plain mean of its solved runs
    over: bool
    metrics: dict[str, float]  # the plain means


class Leader(NamedTuple):
    """A trial that is ahead, with its estimated mean. That is a search figure, and no result."""

    trial: int
    runs: int
    estimate: float


class Leaders(BaseModel):
    """The trials that a search last judged the best, best first. None has only failed runs."""

    group: str | None = None
    best: list[Leader]


class Decision(BaseModel):
    """What the runs alone do not tell: how a phase of an unrepeatable study ended, or which trials are validated.

    The former holds until its search gets another trial, or the study another limit.
    """

    phase: str
    trials: list[int] = []  # best first
    ended_by: str = ""  # of a search; as for `Outcome`


class Best(BaseModel):
    """The best solution found on an instance."""

    instance: int
    cost: float
    solution: list[int]


class Trace(BaseModel):
    """How a configuration's validation runs on one instance converged."""

    configuration: Values
    instance: int
    runs: int
    curve: list[int]  # summed over the runs
    best: Best | None


class Sweep(BaseModel):
    """The trials that varied one parameter."""

    parameter: str
    trials: list[int]


class PhaseTime(BaseModel):
    """How long a phase took in the process that finished the study."""

    seconds: float
    driver_seconds: float
    solver_seconds: float
    runs: int


class Timed(BaseModel):
    """How long a run of a configuration takes."""

    configuration: Values
    seconds: float  # of a run on a tuning instance, by the solver's own model


class Outcome(BaseModel):
    """How a finished study ended: its ranking, and the runs that its verdict rests on."""

    limit: int | None  # on trials, that this outcome is for
    trials: int
    ended_by: str | None = None  # what ended its search: the name of a key, "space" or "finish"
    final_runs: int | None = None  # of the final race, if a time limit cut it short
    ranking: list[int]  # trial numbers
    group_winners: dict[str, int]
    sweeps: list[Sweep]
    validation_runs: int  # these three are for each instance
    unseen_runs: int
    ablation_runs: int
    ablation_instances: list[int] | None = None  # by default all that are tuned on
    validation_instances: list[int] | None = None  # likewise
    unseen_instances: list[int] | None = None  # by default all that are unseen
    scales: list[float | None] = []  # by instance, if the objective has scales
    processors: list[str] = []  # the kinds of CPU that timed the runs
    node_notes: list[str] = []  # on nodes that were broken or slow
    of_format_3: bool = True  # whether its verdict follows the rules of that format, which a stored study keeps
    verdict_number: int | None = None  # among the study's verdicts on different runs, from 1; None before 0.5.0
    rivals: list[Named] = []  # baselines that get the winner's time
    run_times: list[Timed] = []
    illustration: list[Any]
    times: dict[str, PhaseTime] = {}
    runs_by_node: dict[str, int] = {}
