"""What a study optimises, as it is stored. `tuning.objective` acts on it."""

from dataclasses import dataclass
from typing import Any, Literal

from mbotune.tuning.definition.constraints import Constraint, parse_constraint
from mbotune.tuning.definition.measures import TIMES, Cost, Measure, Time
from mbotune.tuning.definition.results import SECONDS
from mbotune.tuning.definition.schema import TradeOff


@dataclass(frozen=True, kw_only=True)
class ObjectiveRecord:
    """The `[objective]` table, with its defaults filled in."""

    measure: str = "cost"  # or deviation, cpu-time, wall-time or reported-time
    direction: Literal["minimize", "maximize"] = "minimize"
    aggregate: str  # over the instances: mean, relative or rank
    cutoff: int | float | None = None  # in seconds
    penalty: float = 10.0
    capping: bool = False
    constraints: list[str] | None = None
    trade_off: TradeOff | None = None

    def as_keys(self) -> dict[str, Any]:
        """Returns the keys that are set, for an export."""
        keys = vars(self) | {"trade_off": self.trade_off and self.trade_off.model_dump()}
        return {key: value for key, value in keys.items() if value is not None}

    @property
    def bounds(self) -> list[Constraint]:
        """The constraints, read."""
        return [parse_constraint(text) for text in self.constraints or ()]

    @property
    def metrics(self) -> list[str]:
        """The metrics that have a say in which configuration wins."""
        traded = [self.trade_off.metric] if self.trade_off else []
        return list(dict.fromkeys([*traded, *(constraint.metric for constraint in self.bounds)]))

    def key_of(self, metric: str) -> str:
        """Returns the key of `[objective]` that names one of those."""
        return "trade_off" if self.trade_off and self.trade_off.metric == metric else "constraints"

    @property
    def directions(self) -> list[str]:
        """Whether each of its one or two objectives is minimized or maximized."""
        return [self.direction, self.trade_off.direction] if self.trade_off else [self.direction]

    @property
    def sign(self) -> int:
        """Turns a score into a loss, which is to be minimised."""
        return -1 if self.direction == "maximize" else 1

    @property
    def is_time(self) -> bool:
        """Whether a run is judged by its time, which also depends on the machine that makes it."""
        return self.measure in TIMES

    @property
    def compares_times(self) -> bool:
        """Whether either objective is a time, so that what is compared must share its node and its hour."""
        return self.is_time or (self.trade_off is not None and self.trade_off.metric == SECONDS)

    @property
    def judged_by(self) -> Measure:
        """How runs are priced and spoken of."""
        if self.is_time:
            assert self.cutoff is not None
            return Time(self.measure, self.cutoff, self.penalty)
        return Cost(self.measure, self.sign, self.penalty)

    @property
    def needs_scales(self) -> bool:
        """Whether the search needs each instance's usual cost: as a weight, or for the price of an unsolved run."""
        return self.aggregate == "relative" or (self.measure == "cost" and self.aggregate != "rank")
