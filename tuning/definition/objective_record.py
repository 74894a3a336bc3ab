"""What a study optimises, as it is stored. `tuning.objective` acts on it."""

from dataclasses import dataclass
from typing import Any

from mbotune.tuning.definition.constraints import Constraint, parse_constraint


@dataclass(frozen=True, kw_only=True)
class ObjectiveRecord:
    """The `[objective]` table, with its defaults filled in."""

    measure: str = "cost"  # or deviation, cpu-time, wall-time or reported-time
    direction: str = "minimize"
    aggregate: str  # over the instances: mean, relative or rank
    cutoff: int | float | None = None  # in seconds
    penalty: float = 10.0
    capping: bool = False
    constraints: list[str] | None = None

    def as_keys(self) -> dict[str, Any]:
        """Returns the keys that are set, for an export."""
        return {key: value for key, value in vars(self).items() if value is not None}

    @property
    def bounds(self) -> list[Constraint]:
        """The constraints, read."""
        return [parse_constraint(text) for text in self.constraints or ()]

    @property
    def is_time(self) -> bool:
        return self.measure.endswith("-time")

    @property
    def needs_scales(self) -> bool:
        """Whether it needs each instance's usual cost: as a weight, or for the price of an unsolved run."""
        return self.aggregate == "relative" or (self.measure, self.aggregate) == ("cost", "mean")

    @property
    def time_name(self) -> str:
        return self.measure.replace("-", " ").replace("cpu", "CPU")

    @property
    def noun(self) -> str:
        """What to call a run's result."""
        return "score" if self.direction == "maximize" else self.time_name

    @property
    def title(self) -> str:
        """The name of a trial's value."""
        if self.direction == "maximize":
            return "mean score (higher is better)"
        return {"deviation": "mean deviation (%)", "cost": "mean cost"}.get(self.measure, f"mean {self.time_name} (s)")

    @property
    def heading(self) -> str:
        """The same, to begin a title with."""
        return self.title[0].upper() + self.title[1:]
