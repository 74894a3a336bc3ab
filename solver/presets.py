"""Algorithms by name, and configurations read back from an export."""

from collections.abc import Mapping
from pathlib import Path

from mbotune import checks, configs
from mbotune.errors import InputError, suggestion
from mbotune.export_files import read_exported
from mbotune.solver.configuration import (
    DEFAULTS,
    PAPER_BUDGET,
    PAPER_CHOICE,
    PAPER_START,
    Algorithm,
    Configuration,
    IteratedGreedy,
    algorithm_from,
    parsed_value,
)

_EXPORTED = Path(configs.__file__).parent / "presets"
_BUILT_IN: dict[str, Algorithm] = {
    "paper": PAPER_CHOICE,
    "paper-start": PAPER_START,
    "iterated-greedy": IteratedGreedy(),
}


def preset(name: str) -> Algorithm:
    """A shipped algorithm.

    Args:
        name: "paper", "paper-start", "extended" or "iterated-greedy".

    Example:
        >>> print(preset("paper"))
        (11, 5, 1, 4)
    """
    exported = {path.stem: path for path in sorted(_EXPORTED.glob("*.toml"))}
    if checks.text("a preset's name", name) in exported:
        return read_export(exported[name])[0]
    if name not in _BUILT_IN:
        names = [*_BUILT_IN, *exported]
        raise InputError(f"no preset '{name}'; there are {', '.join(names)}.{suggestion(name, names)}")
    return _BUILT_IN[name]


def as_algorithm(given: object) -> Algorithm:
    if isinstance(given, Algorithm):
        return given
    if isinstance(given, str):
        return preset(given)
    if not hasattr(given, "items"):
        wanted = "a Configuration, IteratedGreedy(), a preset's name or a mapping of parameters"
        raise checks.refuse("configuration", wanted, given)
    return algorithm_from(given) if isinstance(given, Mapping) else Configuration.from_mapping(given)  # type: ignore[arg-type]


def read_export(path: str | Path, *, rank: int = 1, group: str | None = None) -> tuple[Configuration, int]:
    """A configuration of an export, and the budget that it was tuned for.

    Args:
        path: An export as JSON, TOML or CSV.
        rank: Which of its configurations to take; 1 is the winner.
        group: Take this group's configuration instead.

    Example:
        >>> study = run(StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100, trials=4), workers=0)
        >>> read_export("results/study/export.json") == (study.winner, 100)
        True
    """
    exported = read_exported(checks.path("path", path), DEFAULTS, parsed_value)
    if exported.solver is not None:
        raise InputError(f"{path} is an export for the solver {exported.solver}, not for MBO")
    if group is None:
        key, wanted, found = "rank", str(checks.plain(rank)), exported.by_rank
    else:
        key, wanted, found = "group", checks.text("group", group), exported.by_group
    try:
        if wanted not in found:
            raise InputError(f"it has no {key} {wanted}; it has {', '.join(found) or 'none'}")
        return Configuration.from_mapping(found[wanted]), PAPER_BUDGET if exported.budget is None else exported.budget
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
