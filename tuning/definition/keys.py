"""What a study is: the keys of a study file, and their checks."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from mbotune import configs
from mbotune.errors import InputError, suggestion
from mbotune.files import read_text
from mbotune.solver.configuration import DEFAULTS, PAPER_BUDGET, SYMBOLS
from mbotune.solver.limits import MAX_BUDGET, MAX_RUNS, MAX_SEED
from mbotune.tuning.definition.space import Space

SHIPPED = Path(configs.__file__).parent
DEFAULT_TRIALS = 200
MAX_TRIALS = 100_000

_JOINT_SPACE = {
    "birds": {"min": 3, "max": 41},
    "neighbors": {"min": 2, "max": 20},
    "tours": {"min": 1, "max": 10},
    "shared": {"min": 1, "max": 19},
}


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | dict | Path) else list(value) if isinstance(value, tuple) else value


def _as_files(value: Any) -> Any:
    entries = _as_list(value)
    if not isinstance(entries, list):
        return entries
    return [{"file": str(entry)} if isinstance(entry, str | Path) else entry for entry in entries]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class Source(_Table):
    file: str
    name: str | None = None
    setups: Annotated[list[str], BeforeValidator(_as_list)] = []
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


Sources = Annotated[list[Source], BeforeValidator(_as_files)]
RunCount = Annotated[int, Field(ge=2, le=MAX_RUNS)]


class Race(_Table):
    """Run counts are totals, spread evenly over the instances."""

    first_runs: RunCount | None = None
    full_runs: RunCount | None = None
    confidence: float = Field(default=0.9, ge=0.5, lt=1)
    in_flight: int = Field(default=16, ge=1, le=4096)
    finalists: int = Field(default=8, ge=1, le=100)
    final_runs: int | None = Field(default=None, ge=0, le=100 * MAX_RUNS)


class Validation(_Table):
    """Run counts are totals for each configuration."""

    top: int = Field(default=5, ge=1, le=100)
    runs: RunCount = 3200
    unseen_runs: RunCount = 800
    ablation_runs: int = Field(default=1600, ge=0, le=MAX_RUNS)


class StudyDefinition(_Table):
    """The keys of a study file, as keyword arguments. Paths are relative to `folder`.

    >>> StudyDefinition(name="mine", instances="SDST50_ta00*", space={"l": [3, 5, 7]}).budget
    10000
    """

    name: str = "study"
    seed: int = Field(default=1, ge=0, le=MAX_SEED)
    trials: int | None = Field(default=None, ge=2, le=MAX_TRIALS)
    runs: int | None = Field(default=None, ge=1, le=10**10)
    budget: int = Field(default=PAPER_BUDGET, ge=1, le=MAX_BUDGET)
    strategy: Literal["joint", "one-at-a-time"] = "joint"
    sampler: str = "tpe"
    instances: Sources = Field(default=[Source(file="paper")], min_length=1)
    unseen: Sources | None = None
    references: dict[str, Annotated[float, Field(gt=0)]] = {}
    baselines: Annotated[list[str | dict[str, Any]], BeforeValidator(_as_list)] = []
    group_by: Literal["size", "setups"] | None = None
    space: dict[str, Any] = _JOINT_SPACE
    race: Race = Race()
    validation: Validation = Validation()
    folder: Path = Field(default=Path(), exclude=True, strict=False)

    def __init__(self, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InputError(_message(error)) from None

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not 1 <= len(name) <= 100 or not name.isprintable() or name != name.strip():
            raise ValueError("a study's name has 1 to 100 printable characters, and no space at either end")
        return name

    @field_validator("space")
    @classmethod
    def _check_space(cls, table: dict[str, Any]) -> dict[str, Any]:
        Space(table)
        return table

    @property
    def trial_limit(self) -> int:
        unbounded = self.runs is not None or self.strategy == "one-at-a-time"
        return self.trials or (MAX_TRIALS if unbounded else DEFAULT_TRIALS)

    def replace(self, **keys: Any) -> Self:
        """A checked copy with these keys changed; None changes nothing."""
        return type(self)(**(dict(self) | {key: value for key, value in keys.items() if value is not None}))


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def load_definition(study: str | Path) -> StudyDefinition:
    """From a TOML file, or by the name of a shipped study."""
    path = SHIPPED / f"{study}.toml" if study in shipped_names() else Path(study)
    if not path.suffix and len(path.name) < 200 and not path.is_file():
        raise InputError(
            f"'{study}' is neither a study file nor one of {', '.join(shipped_names())}."
            + suggestion(str(study), [*shipped_names(), *(file.name for file in path.parent.glob("*.toml"))])
        )
    text = read_text(path)
    try:
        # Text pasted from a web page may have no-break spaces around its equals signs.
        keys = tomllib.loads(re.sub(r"[ \xa0]*=[ \xa0]*", lambda gap: gap[0].replace("\xa0", " "), text))
        if not keys:
            raise InputError("it is empty")
        if "folder" in keys:
            raise InputError("unknown key 'folder'; paths are relative to the study file")
        return StudyDefinition(**({"name": path.stem} | keys), folder=path.parent)
    except (ValueError, RecursionError, TypeError) as error:
        hint = "; write paths with / or in 'single quotes'" if re.search(r"\\|hex value", str(error)) else ""
        raise InputError(f"{path}: {error}{hint}") from None


def as_definition(study: str | Path | StudyDefinition) -> StudyDefinition:
    return study if isinstance(study, StudyDefinition) else load_definition(study)


def _message(error: ValidationError) -> str:
    first = error.errors()[0]
    path = [str(part) for part in first["loc"] if not isinstance(part, int)]
    if first["type"] == "value_error":
        return f"{'.'.join(path)}: {first['ctx']['error']}"
    if first["type"] != "extra_forbidden":
        found = "" if first["type"] == "missing" else f" (found {str(first['input'])[:60]!r})"
        return f"{'.'.join(path[:2])}: {first['msg'].lower()}{found}"
    tables: dict[str, type[_Table]] = {"": StudyDefinition, "race": Race, "validation": Validation}
    key, table = path[-1], tables.get("".join(path[:-1]), Source)
    homes = {
        name: f"under [{home}]" if home else "above the first table"
        for home in tables
        for name in tables[home].model_fields
    }
    homes |= dict.fromkeys([*DEFAULTS.keys() - homes.keys(), *SYMBOLS], "under [space]")
    hint = f" It belongs {homes[key]}." if key in homes else suggestion(key, table.model_fields.keys() - {"folder"})
    return f"unknown key '{'.'.join(path)}'.{hint}"
