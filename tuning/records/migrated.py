"""What a study keeps from the earlier release that stored it. Changing any of it needs a new FORMAT_VERSION."""

from dataclasses import dataclass, field
from typing import Any

from mbotune.tuning.definition.profile import Values


@dataclass(frozen=True, kw_only=True)
class Respelling:
    """An entry of a list in a study file, which has to be spelled otherwise today to mean the same."""

    key: str
    then: Any
    now: Any


@dataclass(frozen=True, kw_only=True)
class Migration:
    """What the study's file meant to the release that began it, and what changes if the study goes on."""

    defaults: dict[str, Any]  # of the file's keys, where today's are others
    respellings: list[Respelling]
    notice: str | None  # None once the user has been told


@dataclass(frozen=True, kw_only=True)
class GivenEstimate:
    """A mean with its standard `error` and degrees of `freedom`, or else a ratio."""

    value: float
    error: float | None = None
    freedom: float = 0.0
    interval: tuple[int | float, int | float] | None = None
    p_value: float = 1.0
    widened: bool = False


@dataclass(frozen=True, kw_only=True)
class GivenGain:
    """A gain that was tested."""

    estimate: GivenEstimate
    record: tuple[int, int, int]  # wins, ties and losses by instance
    is_over_instances: bool
    p_value: float  # corrected


@dataclass(frozen=True, kw_only=True)
class GivenFigures:
    """The verdict on the last outcome, as an earlier release gave it. Today's rules might give another.

    Each gain comes after what it compares. Means and counts are not here, as they follow from the runs by no rule.
    """

    gain_note: str | None  # these two are as for `Objective`
    price_note: str
    in_own_unit: bool  # whether gains are differences, because a baseline cost nothing
    states_objective: bool  # whether the study's `[objective]` describes its gains
    is_deterministic: bool  # whether the solver was judged as one
    scales: list[float | None]  # in place of the outcome's, so that an unsolved run has the price that it had

    # Of a study with a search.
    has_winner: bool = True
    search_saw_another_solver: bool = False
    ranks: list[tuple[tuple[str, Values, Values], GivenGain]] = field(default_factory=list)  # set, rank, baseline
    groups: list[tuple[str | None, GivenGain]] = field(default_factory=list)
    classes: list[tuple[tuple[str, str, str], GivenGain]] = field(default_factory=list)  # set, kind, class
    ablation: list[list[GivenEstimate | None]] = field(default_factory=list)  # by step: alone, so far, in the winner

    # Of an evaluation.
    pairs: list[tuple[tuple[str, str, str], GivenGain]] = field(default_factory=list)  # set, entry, other entry
