"""A study file as a whole: the keys that every solver shares, and the messages for bad ones."""

import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from mbotune.base.checks import MAX_SEED, plain, seconds
from mbotune.base.errors import InputError, suggestion
from mbotune.base.files import read_text
from mbotune.tuning.definition.schema import (
    MAX_SECONDS,
    Configurations,
    EvaluationTable,
    Limits,
    ObjectiveTable,
    RaceTable,
    Table,
    Texts,
    ValidationTable,
)
from mbotune.tuning.definition.study_name import checked_name

DEFAULT_TRIALS = 200


def _joined(value: Any) -> Any:
    return "+".join(map(str, value)) if isinstance(value, list) else value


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
    default it is true, unless mbotune's own clock is the measure, the budget, a constraint or the trade-off."""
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
    race: RaceTable = RaceTable()
    validation: ValidationTable = ValidationTable()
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
            cause = "input should be a table" if first["type"] == "model_type" else first["msg"].lower()
            return f"{'.'.join(path[:2])}: {cause}{found}"
        key, homes = path[-1], cls._homes()
        table = (len(path) > 1 and _table_in(cls.model_fields[path[0]].annotation)) or cls
        hint = f" It belongs {homes[key]}." if key in homes else suggestion(key, table.model_fields)
        return f"unknown key '{'.'.join(path)}'.{hint}"


def _table_in(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)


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
