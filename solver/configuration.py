"""The parameters of MBO and of the reference solver."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

from mbotune.base import checks
from mbotune.base.errors import InputError, suggestion
from mbotune.solver.features import FEATURES, Features
from mbotune.solver.own_moves.naming import MOVES, Moves, own_moves
from mbotune.solver.problem.maxima import MAX_BIRDS, MAX_BUDGET, MAX_CANDIDATES, MAX_JOBS, MAX_NEIGHBORS

PAPER_BUDGET = 10_000
PAPER_PARAMETERS = ("birds", "neighbors", "tours", "shared")
SYMBOLS = {"l": "birds", "ℓ": "birds", "k": "neighbors", "t": "tours", "x": "shared"}

CHOICES: dict[str, tuple[str, ...]] = {
    "acceptance": ("strict", "ties", "threshold"),
    "start": ("random", "neh", "lean-neh"),
    "wing": ("alternate", "right"),
    "sharing": ("same", "dealt"),
}
# The parameters that can scale with the instance, and the names of their exponents.
EXPONENTS = {
    name: tuple(f"{name}_by_{feature}" for feature in FEATURES)
    for name in ("block_length", "candidates", "threshold", "rebuild")
}
SCALES = {exponent: name for name, exponents in EXPONENTS.items() for exponent in exponents}
RANGES: dict[str, tuple[Any, Any]] = {
    "birds": (3, MAX_BIRDS),
    "neighbors": (2, MAX_NEIGHBORS),
    "tours": (1, MAX_BUDGET),
    "shared": (1, MAX_NEIGHBORS - 1),
    "block_length": (2, MAX_JOBS),
    "candidates": (1, MAX_CANDIDATES),
    "rebuild_jobs": (1, MAX_JOBS),
    "shortlist": (1, 1_000),
    "vns_stall": (1, MAX_BUDGET),
    "restructure_stall": (1, MAX_BUDGET),
    "threshold": (1e-9, 10),
    "rebuild": (0, 1),
    **dict.fromkeys(SCALES, (-4, 4)),
}


class Dependent(NamedTuple):
    """A parameter that has an effect only under some values of another option."""

    option: str  # that it refines
    condition: str  # on which it has any effect, for a study's space
    holds: Callable[[Mapping[str, Any]], bool]  # the same, for the solver


def _may_draw(values: Mapping[str, Any], *kinds: str) -> bool:
    return values["vns"] or any(kind in kinds for kind in values["move"].split("+"))


DEPENDENT = {
    "block_length": Dependent("move", "'block' in move or vns", lambda values: _may_draw(values, "block")),
    "threshold": Dependent(
        "acceptance", "acceptance == 'threshold'", lambda values: values["acceptance"] == "threshold"
    ),
    "vns_stall": Dependent("vns", "vns", lambda values: values["vns"]),
    "restructure_stall": Dependent("restructure", "restructure", lambda values: values["restructure"]),
    "shortlist": Dependent(
        "move",
        "'block' in move or 'insertion' in move or vns",
        lambda values: _may_draw(values, "block", "insertion"),
    ),
    "rebuild_jobs": Dependent("rebuild", "rebuild > 0", lambda values: values["rebuild"] > 0),
}
DEPENDENT |= {
    exponent: DEPENDENT["rebuild_jobs" if name == "rebuild" else name]
    for exponent, name in SCALES.items()
    if name != "candidates"
}
# These are named whenever they have an effect. Any other option is named only where it departs from its default.
ALWAYS_NAMED = (*PAPER_PARAMETERS, "block_length", "threshold", "vns_stall", "restructure_stall", "rebuild_jobs")


@dataclass(frozen=True)
class Configuration:
    """One setting of MBO; the defaults are the paper's algorithm and its choice.

    A parameter without effect is reset to its default, so equal behaviour means equal objects.

    Args:
        birds: The size of the flock, ℓ; odd.
        neighbors: How many a bird weighs in a tour, k.
        tours: Until the leader changes, t.
        shared: The neighbors that a bird hands on, x; fewer than `neighbors`.
        move, block_length, candidates, acceptance, threshold, start: How birds start, move and choose.
        vns, vns_stall, restructure, restructure_stall: What happens when the flock stalls.
        wing, sharing: Other readings of the paper. docs/algorithm.md explains every option.
        shortlist, rebuild, rebuild_jobs: Further ways to make a neighbor.
        block_length_by_jobs, block_length_by_machines, block_length_by_setups: Exponents that scale a parameter.
        candidates_by_jobs, candidates_by_machines, candidates_by_setups: Likewise.
        threshold_by_jobs, threshold_by_machines, threshold_by_setups: Likewise.
        rebuild_by_jobs, rebuild_by_machines, rebuild_by_setups: Likewise.
        moves: Functions of your own that `move` can name, such as `{"reverse": "my_moves:reverse"}`. A value may be
            the function itself. docs/your-move.md explains them.

    Example:
        >>> print(Configuration(birds=5, move="block+insertion"))
        (5, 5, 1, 4) move=insertion+block block_length=8
    """

    birds: int = 11
    neighbors: int = 5
    tours: int = 1
    shared: int = 4
    move: str = "interchange"
    block_length: int = 8
    candidates: int = 1
    acceptance: str = "strict"
    threshold: float = 0.2
    start: str = "random"
    vns: bool = False
    vns_stall: int = 500
    restructure: bool = False
    restructure_stall: int = 1_000
    wing: str = "alternate"
    sharing: str = "same"
    shortlist: int = 1
    rebuild: float = 0.0
    rebuild_jobs: int = 4
    block_length_by_jobs: float = 0.0
    block_length_by_machines: float = 0.0
    block_length_by_setups: float = 0.0
    candidates_by_jobs: float = 0.0
    candidates_by_machines: float = 0.0
    candidates_by_setups: float = 0.0
    threshold_by_jobs: float = 0.0
    threshold_by_machines: float = 0.0
    threshold_by_setups: float = 0.0
    rebuild_by_jobs: float = 0.0
    rebuild_by_machines: float = 0.0
    rebuild_by_setups: float = 0.0
    moves: Any = field(default=(), repr=False, kw_only=True)  # is no parameter; it keeps those that `move` names

    def __post_init__(self) -> None:
        moves = own_moves(self.moves)
        values = {name: checked_value(name, getattr(self, name), moves) for name in DEFAULTS}
        object.__setattr__(self, "moves", moves_in(values["move"], moves))
        if values["shared"] >= values["neighbors"]:
            raise InputError(f"shared ({values['shared']}) must be less than neighbors ({values['neighbors']})")
        for name, value in values.items():
            object.__setattr__(self, name, value if has_effect(name, values) else DEFAULTS[name])

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Self:
        """Takes l, k, t and x as names too, and values as a row of `Study.trials` has them."""
        if not hasattr(values, "items"):
            raise checks.refuse("the parameters", "a mapping", values)
        # In a table, a parameter that a trial leaves out is NaN, and the other values of its column are floats.
        parameters = dict(values.items())
        moves = parameters.pop("moves", ())
        cells = {name: checks.plain(value) for name, value in with_full_names(parameters).items()}
        if not isinstance(values, Mapping):
            cells = {name: value for name, value in cells.items() if value == value}
        return cls(**{name: _whole_if_so(value, DEFAULTS[name]) for name, value in cells.items()}, moves=moves)

    def parameters(self) -> dict[str, Any]:
        """Returns the paper's four, and every option in which this departs from the paper's algorithm."""
        values = {name: getattr(self, name) for name in DEFAULTS}
        return {
            name: value
            for name, value in values.items()
            if has_effect(name, values) and (name in ALWAYS_NAMED or value != DEFAULTS[name])
        }

    @property
    def has_paper_moves(self) -> bool:
        return self.move == DEFAULTS["move"] and self.candidates == 1 and not self.vns and not self.rebuild

    def __str__(self) -> str:
        options = self.parameters()
        four = tuple(options.pop(name) for name in PAPER_PARAMETERS)
        return " ".join([str(four), *(f"{name}={value}" for name, value in options.items())])


DEFAULTS: dict[str, Any] = {each.name: each.default for each in fields(Configuration) if each.name != "moves"}


@dataclass(frozen=True)
class IteratedGreedy:
    """Ruiz and Stützle's (2008) method with local search, as a reference. It takes no arguments.

    Example:
        >>> solve("SDST10_ta001", IteratedGreedy(), budget=500).evaluations
        500
    """

    def parameters(self) -> dict[str, Any]:
        return {"algorithm": "iterated-greedy"}

    def __str__(self) -> str:
        return "iterated greedy"


Algorithm = Configuration | IteratedGreedy


@lru_cache(4096)
def fitted(algorithm: Algorithm, features: Features) -> Algorithm:
    """Returns the algorithm with the values that its exponents give for this instance, and without exponents."""
    values: dict[str, Any] = {}
    for name, names in EXPONENTS.items():
        if any(exponents := tuple(getattr(algorithm, each, 0.0) for each in names)):
            low, high = RANGES[name]
            scaled = min(max(features.scaled(getattr(algorithm, name), exponents), low), high)
            values |= {name: round(scaled) if isinstance(DEFAULTS[name], int) else float(f"{scaled:.3g}")}
            values |= dict.fromkeys(names, 0.0)
    return replace(algorithm, **values) if values else algorithm


def algorithm_from(parameters: Mapping[str, Any], moves: Moves = ()) -> Algorithm:
    """Returns the algorithm whose `parameters()` these are."""
    if parameters == IteratedGreedy().parameters():
        return IteratedGreedy()
    return Configuration.from_mapping({"moves": moves, **parameters})


def moves_in(mixture: str, moves: Moves) -> Moves:
    """Returns those of the user's moves that a value of `move` names, in the order of their names."""
    return tuple(sorted((move for move in moves if move.name in mixture.split("+")), key=lambda move: move.name))


def _whole_if_so(value: Any, default: Any) -> Any:
    return int(value) if type(default) is int and isinstance(value, float) and value.is_integer() else value


def has_effect(name: str, values: Mapping[str, Any]) -> bool:
    return name not in DEPENDENT or DEPENDENT[name].holds(values)


def with_full_names(values: Mapping[str, Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for key, value in values.items():
        name = SYMBOLS.get(str(key).lower(), str(key).lower())
        if name == "budget":
            raise InputError(
                "budget is a setting of a study, never a parameter, "
                'unless [objective] has trade_off = "work" or a constraint on the work'
            )
        if name not in DEFAULTS:
            raise InputError(f"unknown parameter '{key}'.{suggestion(str(key), DEFAULTS)}")
        if name in named:
            raise InputError(f"{name} is given twice, once as '{key}'")
        named[name] = value
    return named


def parsed_value(name: str, text: str) -> Any:
    """Returns a value as typed, or as a spreadsheet saved it.

    What does not parse is left for `checked_value` to name.
    """
    try:
        return text.strip() if isinstance(DEFAULTS[name], str) else json.loads(text.lower().replace(",", "."))
    except ValueError:
        return text


def checked_value(name: str, value: Any, moves: Moves = ()) -> Any:
    """Returns the value in its one spelling. Raises InputError if the parameter cannot take it."""
    value = checks.plain(value)
    if name == "threshold":
        if not checks.is_number(value) or not 0 < value <= RANGES[name][1]:
            raise checks.refuse(name, f"above 0 and at most {RANGES[name][1]}", value)
        return float(value)
    if isinstance(DEFAULTS[name], float):
        if not checks.is_number(value) or not RANGES[name][0] <= value <= RANGES[name][1]:
            raise checks.refuse(name, "a number from {} to {}".format(*RANGES[name]), value)
        return value + 0.0
    if name in RANGES:
        checks.whole(name, value, *RANGES[name])
        if name == "birds" and value % 2 == 0:
            raise InputError(f"birds must be odd (a leader and two equal wings), not {value}")
    elif name in CHOICES:
        _check_choice(name, value, CHOICES[name])
    elif name == "move":
        return _checked_mixture(str(value), (*MOVES, *sorted(move.name for move in moves)))
    elif not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return value


def _checked_mixture(mixture: str, known: tuple[str, ...]) -> str:
    kinds = [kind.strip() for kind in mixture.split("+")]
    for kind in kinds:
        _check_choice("move", kind, known, " Name a move of your own under [moves], or with --move.")
    return "+".join(kind for kind in known if kind in kinds)


def _check_choice(name: str, value: object, choices: tuple[str, ...], advice: str = "") -> None:
    if value not in choices:
        hint = suggestion(str(value), choices) or advice
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.{hint}")


PAPER_CHOICE = Configuration()
PAPER_START = Configuration(21, 5, 2, 2)
