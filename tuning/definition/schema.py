"""The limits and the tables of a study file, with their checks. `study_keys.py` puts them together."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from mbotune.base.checks import MAX_RUNS, MAX_SEED
from mbotune.base.errors import InputError
from mbotune.tuning.definition.constraints import parse_new_constraint
from mbotune.tuning.definition.measures import TIMES
from mbotune.tuning.definition.results import COST, SECONDS

FRONT_POINTS = 10  # by default; more follow a front more closely, and leave each fewer runs of the validation
MAX_TRIALS = 100_000
MAX_EVALUATED = 200  # configurations; more cannot be told apart after correcting for their number
MAX_SECONDS = 10**12
MOST_FINAL_RUNS = 100 * MAX_RUNS


def as_list(value: Any) -> Any:
    """Returns entries as a list, as one entry may stand without brackets."""
    entries = [value] if isinstance(value, str | dict | Path) else value
    return [str(entry) if isinstance(entry, Path) else entry for entry in entries] if type(entries) is list else entries


Texts = Annotated[list[str], BeforeValidator(as_list)]
Configurations = Annotated[list[str | dict[str, Any]], BeforeValidator(as_list)]
RunCount = Annotated[int, Field(ge=2, le=MAX_RUNS)]


class Table(BaseModel):
    """A table of a study file: it takes no unknown key, and converts no value."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class Limits(Table):
    """The keys that end a search. Each has its class in `tuning.budget.limits`."""

    trials: int | None = Field(default=None, ge=2, le=MAX_TRIALS)
    """The most configurations to try. By default that is 200, unless `runs`, `time_budget` or `time_limit` ends the
    search."""
    runs: int | None = Field(default=None, ge=1, le=10**10)
    """The most solver runs for the search and its final race. The validation comes on top."""
    time_budget: float | None = Field(default=None, gt=0, le=MAX_SECONDS)
    """The most seconds of solver time for the search and its final race."""
    target: float | None = None
    """A mean cost, score, time or deviation on the tuning instances. The search ends once its leader has clearly
    reached it."""

    def with_trials(self, trials: int | None) -> "Limits":
        # The limits alone, with this one on trials. A docstring would make it a public name of StudyDefinition.
        return Limits(**self.model_dump(include=set(Limits.model_fields)) | {"trials": trials})


# The limits on what a study spends, which can only rise. A user may change any other freely, except for `trials`.
SPENT_LIMITS = ("runs", "time_budget")


class RaceTable(Table):
    """The `[race]` table. Run counts are totals over the instances. What is left out follows from the study's size."""

    first_runs: RunCount | None = None
    """The runs that every trial gets at first. By default they follow from the study's size."""
    full_runs: RunCount | None = None
    """The most runs that a trial gets in the race. By default that is a sixteenth of the study's runs."""
    confidence: float = Field(default=0.9, ge=0.5, lt=1)
    """How sure the race must be, over all its tests together, to drop a trial."""
    in_flight: int | None = Field(default=None, ge=1, le=4096)
    """How many new trials run at once. By default this follows from the study's size."""
    finalists: int = Field(default=8, ge=1, le=100)
    """How many trials enter the final race. With a trade-off, it is the most points of the front, by default 10."""
    final_runs: int | None = Field(default=None, ge=0, le=MOST_FINAL_RUNS)
    """The runs of the final race. By default they follow from the search's, and include any that it left over."""
    most_final_runs: int | None = Field(default=None, ge=0, le=MOST_FINAL_RUNS)
    """The runs at which the final race is cut short, as a time limit may cut it. The search does not get the rest."""
    gradual: bool | None = None
    """Whether the search begins as a small one would, and sizes its rounds by the runs so far. A time limit that
    leaves no room for the study's usual size turns this on."""


class ValidationTable(Table):
    """The `[validation]` table. Run counts are totals for each configuration."""

    top: int = Field(default=5, ge=1, le=100)
    """How many of the finalists are validated, and can be exported. With a trade-off, that is by default all."""
    runs: RunCount = 3200
    """The runs of each of them on the tuning instances, with at least two on each instance."""
    unseen_runs: RunCount = 1440
    """The same for the unseen instances."""
    ablation_runs: int = Field(default=960, ge=0, le=MAX_RUNS)
    """The runs of each step of the ablation. With 0, there is none."""
    instances: int | None = Field(default=None, ge=1)
    """How many of the tuning instances to draw as a sample. By default all are used, if the runs allow."""
    unseen_instances: int | None = Field(default=None, ge=1)
    """The same for the unseen instances."""

    def given(self) -> dict[str, Any]:
        """Returns the keys that were set."""
        return self.model_dump(exclude_unset=True)


class TradeOff(Table):
    """A study's second objective, which is the mean of a metric."""

    metric: str = Field(min_length=1)
    direction: Literal["minimize", "maximize"] = "minimize"

    @property
    def sign(self) -> int:
        """Turns the metric into a loss, which is to be minimised."""
        return -1 if self.direction == "maximize" else 1

    def __str__(self) -> str:
        return f"{self.metric} ({self.direction}d)"


def _as_trade_off(value: Any) -> Any:
    if isinstance(value, list) and len(value) != 1:
        raise ValueError("it takes one metric, as a study has at most two objectives; bound others under constraints")
    if isinstance(value, list):
        (value,) = value
    return {"metric": value.strip()} if isinstance(value, str) else value


class ObjectiveTable(Table):
    """The `[objective]` table: what is optimised, and what an unsolved run costs."""

    measure: Literal["cost", "cpu-time", "wall-time", "reported-time"] = "cost"
    """What a run is judged by."""
    direction: Literal["minimize", "maximize"] = "minimize"
    """A score is maximized. All figures keep your own sign, also in Optuna."""
    aggregate: str | None = None
    """How the instances are combined: `"relative"`, `"mean"` or `"rank"`. By default that is `"relative"` for costs,
    and `"mean"` for times."""
    cutoff: Annotated[int | float, Field(gt=0, le=MAX_SECONDS)] | None = None
    """The seconds after which a run is unsolved. A time needs one; by default it is the solver's `timeout`."""
    penalty: float = Field(default=10.0, ge=1, le=1e9)
    """An unsolved run counts as so many times the cutoff, or for a cost, its instance's scale."""
    capping: bool | None = None
    """Whether to stop a run that can no longer help its trial. By default this is on for times, except by rank and
    with a trade-off."""
    constraints: Texts = []
    """Bounds that the winner must keep, such as `"mean(gap) <= 0.01"` or `"max(violations) == 0"`."""
    trade_off: Annotated[TradeOff | None, BeforeValidator(_as_trade_off)] = None
    """A second objective, for a [front](../trade-off.md) of the best configurations at each level of it. It is a metric
    such as `"seconds"` or the built-in solver's `"work"`, or a table such as
    `{ metric = "recall", direction = "maximize" }`."""

    @field_validator("constraints")
    @classmethod
    def _check_constraints(cls, texts: list[str]) -> list[str]:
        return list(dict.fromkeys(parse_new_constraint(text).text for text in texts))

    @model_validator(mode="after")
    def _check(self) -> Self:
        is_time = self.measure in TIMES
        if is_time and self.direction == "maximize":
            raise ValueError("a time is always minimized; only a cost can be maximized")
        if self.capping and (not is_time or not self._takes_means):
            raise ValueError('capping needs a time as the measure, and aggregate "mean" or "relative"')
        if self.trade_off and self.capping:
            raise ValueError("capping does not go with trade_off, as a slow configuration may belong to the front")
        own_metrics = (COST, SECONDS) if is_time else (COST,)
        if self.trade_off and self.trade_off.metric in own_metrics:
            raise ValueError(f"trade_off needs another metric, as {self.trade_off.metric} is the objective itself")
        return self

    @property
    def _takes_means(self) -> bool:
        return self.aggregate in (None, "mean", "relative")

    def resolved(self, timeout: float | None) -> dict[str, Any]:
        """Returns the keys with their defaults filled in. A time's cutoff is by default the solver's `timeout`."""
        timed = self.measure in TIMES
        if timed and not (self.cutoff or timeout):
            raise InputError(f"objective: {self.measure} needs a cutoff, the seconds after which a run is unsolved")
        can_cap = timed and self._takes_means and not self.trade_off
        return dict(self) | {
            "aggregate": self.aggregate or ("mean" if timed else "relative"),
            "cutoff": self.cutoff or (timeout if timed else None),
            "capping": can_cap if self.capping is None else self.capping,
            "constraints": self.constraints if self.constraints else None,
        }


class ChosenBy(Table):
    """The study that chose a configuration of an evaluation."""

    trials: int = Field(ge=1)
    instances: Texts


class Candidate(Table):
    """An entry of `configurations` under `[evaluation]`."""

    name: str = Field(min_length=1)
    """What to call it."""
    parameters: str | dict[str, Any]
    """A table of values, or a preset of the built-in solver. Other parameters have their defaults."""
    group: str | None = Field(default=None, min_length=1)
    """Configurations of one group count as a sample of what one way of tuning finds."""
    chosen_by: ChosenBy | None = None
    """For a study's winner, that study's `trials` and the names of its `instances`. `evaluate` fills this in."""
    scaling: dict[str, Any] | None = None
    """For another study's rule, the `scaling` of its export. `evaluate` fills this in."""


class EvaluationTable(Table):
    """The `[evaluation]` table: configurations that are compared without a search."""

    configurations: list[Candidate] = Field(min_length=1)
    """What is compared, besides the defaults: at most 200."""
    runs: RunCount | None = None
    """The most runs of each configuration, spread evenly over all instances. By default there are 10 on each."""
    seed: int | None = Field(default=None, ge=1, le=MAX_SEED)
    """The seed of the runs, to repeat an evaluation. By default it is one that no other evaluation has had."""

    @field_validator("configurations")
    @classmethod
    def _check_count(cls, configurations: list[Candidate]) -> list[Candidate]:
        check_evaluated(len(configurations))
        return configurations


def check_evaluated(count: int) -> None:
    if count > MAX_EVALUATED:
        raise InputError(f"an evaluation compares at most {MAX_EVALUATED} configurations, not {count:,}")
