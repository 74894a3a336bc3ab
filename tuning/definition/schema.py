"""The keys of a study file that every solver shares, and their checks."""

import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator, model_validator

from mbotune.base.checks import MAX_RUNS, MAX_SEED, plain, seconds
from mbotune.base.errors import InputError, suggestion
from mbotune.base.files import read_text
from mbotune.tuning.definition.constraints import parse_new_constraint
from mbotune.tuning.definition.results import COST, SECONDS

DEFAULT_TRIALS = 200
FRONT_POINTS = 10  # by default; more follow a front more closely, and leave each fewer runs of the validation
MAX_TRIALS = 100_000
MAX_EVALUATED = 200  # configurations; more cannot be told apart after correcting for their number
MAX_SECONDS = 10**12
MOST_FINAL_RUNS = 100 * MAX_RUNS
SPARE = " [being rewritten]"  # ends the name of a copy that the storage makes of a study


def as_list(value: Any) -> Any:
    """Returns entries as a list, as one entry may stand without brackets."""
    entries = [value] if isinstance(value, str | dict | Path) else value
    return [str(entry) if isinstance(entry, Path) else entry for entry in entries] if type(entries) is list else entries


def _joined(value: Any) -> Any:
    return "+".join(map(str, value)) if isinstance(value, list) else value


Texts = Annotated[list[str], BeforeValidator(as_list)]
Configurations = Annotated[list[str | dict[str, Any]], BeforeValidator(as_list)]
RunCount = Annotated[int, Field(ge=2, le=MAX_RUNS)]


class Table(BaseModel):
    """A table of a study file: it takes no unknown key, and converts no value."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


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


class Race(Table):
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


class Validation(Table):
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
        if self.measure != "cost" and self.direction == "maximize":
            raise ValueError("a time is always minimized; only a cost can be maximized")
        if self.capping and (self.measure == "cost" or self.aggregate == "rank"):
            raise ValueError('capping needs a time as the measure, and aggregate "mean" or "relative"')
        if self.trade_off and self.capping:
            raise ValueError("capping does not go with trade_off, as a slow configuration may belong to the front")
        own_metrics = (COST,) if self.measure == "cost" else (COST, SECONDS)
        if self.trade_off and self.trade_off.metric in own_metrics:
            raise ValueError(f"trade_off needs another metric, as {self.trade_off.metric} is the objective itself")
        return self

    def resolved(self, timeout: float | None) -> dict[str, Any]:
        """Returns the keys with their defaults filled in. A time's cutoff is by default the solver's `timeout`."""
        timed = self.measure != "cost"
        if timed and not (self.cutoff or timeout):
            raise InputError(f"objective: {self.measure} needs a cutoff, the seconds after which a run is unsolved")
        can_cap = timed and self.aggregate != "rank" and not self.trade_off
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


def _as_time_limit(value: Any) -> float | None:
    return None if value is None else min(seconds("time_limit", value), MAX_SECONDS)


# The keys that only a search can have.
SEARCH_KEYS = (
    *Limits.model_fields,
    "time_limit",
    *("strategy", "sampler", "group_by", "baselines", "start_from", "continue_from", "race", "validation"),
    "earlier_studies",
)


# The keys in which a stored study can grow.
GROWING_KEYS = (*Limits.model_fields, "validation", "unseen", "baselines", "evaluation")


class StudyKeys(Limits):
    """The keys of a study file that do not depend on the solver. A bad one raises InputError."""

    # It is not among the `Limits` that a study stores, as it holds for one command, and the log keeps what it decided.
    time_limit: Annotated[float | None, BeforeValidator(_as_time_limit)] = None
    """The seconds on the clock for the whole study, with its validation. Each command has that long anew."""
    name: str = "study"
    """The study's name in the results folder. In a study file, it is by default the file's name."""
    seed: int = Field(default=1, ge=0, le=MAX_SEED)
    """All random choices of the study follow from this number."""
    repeatable: bool | None = None
    """Whether the result must depend on the study and its seed alone. Without that, no core waits for a slow run. By
    default it is true, unless mbotune's own clock is the measure, the budget or a constraint."""
    strategy: Literal["joint", "one-at-a-time"] = "joint"
    """Whether to search all parameters together, or to sweep one after the other."""
    sampler: str = "gp"
    """What proposes the configurations: our own `"gp"` or `"grid"`; Optuna's `"tpe"`, `"cmaes"`, `"qmc"`,
    `"optuna-gp"` or `"random"`; or `"module:function"`, which makes any Optuna sampler from a seed."""
    baselines: Configurations = []
    """Presets, or tables of parameters with a `name`, that the winner is compared with too."""
    start_from: Configurations = []
    """Tables of parameters, presets or exports, whose configurations are tried first."""
    continue_from: Texts = []
    """Stored studies whose runs this one starts with, as far as they would be the same runs. They are free."""
    earlier_studies: list[dict[str, Any]] = []
    """The keys of studies under `continue_from`, which are run first if they are not stored. `export --format study`
    writes these."""
    grown_from: list[dict[str, Any]] = []
    """The smaller states that the study passes through first, each with its own limits, `validation`, `unseen`,
    `baselines` and `evaluation`. `export --format study` writes these."""
    forbidden: Texts = []
    """Conditions on combinations of parameters that must never run."""
    group_by: Annotated[str | None, BeforeValidator(_joined)] = None
    """Also tunes each group of instances by itself. The built-in solver groups by `"size"`, `"setups"`, `"budget"` or
    a list of those, and your own by `"folder"`."""
    objective: ObjectiveTable = ObjectiveTable()
    race: Race = Race()
    validation: Validation = Validation()
    evaluation: EvaluationTable | None = None
    folder: Path = Field(default=Path(), exclude=True, strict=False)
    """Where relative paths start. By default that is the study file's folder, or in Python the working directory."""

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**plain(keys))
        except ValidationError as error:
            raise InputError(self._message(error)) from None

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        return checked_name(name)

    @model_validator(mode="after")
    def _check_evaluation(self) -> Self:
        for key in SEARCH_KEYS if self.evaluation else ():
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} is a key for a search, and a study with [evaluation] has none")
        return self

    @property
    def limits(self) -> Limits:
        """What ends the search. Where nothing else does, that is a default number of trials."""
        is_bounded = self.runs or self.time_budget or self.time_limit
        ends_otherwise = is_bounded or self.strategy == "one-at-a-time" or self.evaluation
        if self.trials or ends_otherwise:
            return self.with_trials(self.trials)
        return self.with_trials(DEFAULT_TRIALS)

    def replace(self, /, **keys: Any) -> Self:
        """Returns a checked copy with these keys changed; None changes nothing."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        return type(self)(**(given | {key: value for key, value in keys.items() if value is not None}))

    def studies_before(self) -> list[Self]:
        # Those under `earlier_studies`. A docstring would make this, or the next, a public name of StudyDefinition.
        tables = [each | {"folder": self.folder / str(each.get("folder", ""))} for each in self.earlier_studies]
        return [self._inner("earlier_studies", table) for table in tables]

    def states_before(self) -> list[Self]:
        # Those under `grown_from`.
        if other := {key for state in self.grown_from for key in state if key not in GROWING_KEYS}:
            raise InputError(f"grown_from: a study grows only in {', '.join(GROWING_KEYS)}, and not in {min(other)}")
        kept = {key: getattr(self, key) for key in self.model_fields_set - {*GROWING_KEYS, "grown_from", "time_limit"}}
        return [self._inner("grown_from", kept | state) for state in self.grown_from]

    def _inner(self, key: str, keys: dict[str, Any]) -> Self:
        try:
            return type(self)(**keys)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def as_evaluation(self, evaluation: dict[str, Any] | None) -> Self:
        """Returns a checked copy with this `[evaluation]` table, and without the keys of a search."""
        kept = {key: getattr(self, key) for key in self.model_fields_set if key not in SEARCH_KEYS}
        return type(self)(**(kept | {"evaluation": evaluation, "grown_from": []}))

    @classmethod
    def _homes(cls) -> dict[str, str]:
        """Returns where in a file each key belongs."""
        tables = {name: _table_in(field.annotation) for name, field in cls.model_fields.items()}
        inner = {
            key: f"under [{name}]"
            for name, table in tables.items()
            if table and name in ("objective", "race", "validation", "solver")
            for key in table.model_fields
        }
        return inner | dict.fromkeys(cls.model_fields, "above the first table")

    @classmethod
    def _message(cls, error: ValidationError) -> str:
        first = error.errors()[0]
        path = [str(part) for part in first["loc"] if not isinstance(part, int)]
        if first["type"] == "value_error":
            place, cause = ".".join(path), str(first["ctx"]["error"])
            return f"{place}: {cause}" if place and not cause.startswith(f"{place} ") else cause
        if first["type"] != "extra_forbidden":
            given = str(first["input"])
            may_be_secret = "env" in path or "'env'" in given
            found = "" if first["type"] == "missing" or may_be_secret else f" (found {given[:60]!r})"
            return f"{'.'.join(path[:2])}: {first['msg'].lower()}{found}"
        key, homes = path[-1], cls._homes()
        table = (len(path) > 1 and _table_in(cls.model_fields[path[0]].annotation)) or cls
        hint = f" It belongs {homes[key]}." if key in homes else suggestion(key, table.model_fields)
        return f"unknown key '{'.'.join(path)}'.{hint}"


def _table_in(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)


def checked_name(name: object) -> str:
    if not isinstance(name, str) or not 1 <= len(name) <= 100 or not name.isprintable() or name != name.strip():
        raise InputError("a study's name has 1 to 100 printable characters, and no space at either end")
    if name.endswith(SPARE):
        raise InputError(f"a study's name cannot end in '{SPARE.strip()}'")
    return name


def read_keys(path: Path) -> dict[str, Any]:
    """Returns the keys of a study file, with its name and folder."""
    text = read_text(path)
    if re.search(r'(?m)^\s*"?format_version"?\s*[:=]|\A[^\n#=]*,format_version\b', text):
        raise InputError(
            f"{path} is an export of results, and no study file. `mbotune export NAME --format study` writes one "
            "that repeats its study, and `start_from` in a study file starts a search from an export"
        )
    if text.lstrip().startswith("{"):
        raise InputError(f"{path} is JSON, and a study file is TOML; `mbotune init` writes one to start from")
    try:
        # Text pasted from a web page may have no-break spaces around its equals signs.
        keys = tomllib.loads(re.sub(r"[ \xa0]*=[ \xa0]*", lambda gap: gap[0].replace("\xa0", " "), text))
    except (ValueError, RecursionError) as error:
        hint = "; write paths with / or in 'single quotes'" if re.search(r"\\|hex value", str(error)) else ""
        raise InputError(f"{path}: {error}{hint}") from None
    if not keys:
        raise InputError(f"{path}: it is empty")
    if not isinstance(folder := keys.get("folder", ""), str) or not os.path.isdir(path.parent / folder):  # noqa: PTH112
        raise InputError(f"{path}: folder: there is no folder {folder!r}; without this key, paths start at the file")
    return {"name": path.stem} | keys | {"folder": path.parent / folder}
