"""Algorithms by name, and configurations read back from an export."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

from mbotune import configs
from mbotune.base import checks
from mbotune.base.errors import InputError, suggestion
from mbotune.solver.budgets import configuration_from
from mbotune.solver.configuration import (
    PAPER_BUDGET,
    PAPER_CHOICE,
    PAPER_START,
    Algorithm,
    Configuration,
    IteratedGreedy,
    algorithm_from,
)
from mbotune.solver.cost_model import Work
from mbotune.solver.features import BUDGET, USUAL_JOBS, USUAL_MACHINES
from mbotune.solver.solving.loaded_export import LoadedExport, load_export
from mbotune.tuning.definition.rule import Rule

_log = logging.getLogger(__name__)
_EXPORTED = Path(configs.__file__).parent / "presets"
_BUILT_IN: dict[str, Algorithm] = {
    "paper": PAPER_CHOICE,
    "paper-start": PAPER_START,
    "iterated-greedy": IteratedGreedy(),
}


def preset(name: str) -> Algorithm:
    """Returns a shipped algorithm.

    Args:
        name: "paper", "paper-start", "auto", "auto-timed", "extended" or "iterated-greedy". Where `solve` is given
            the name "auto" with `seconds` or `work`, it takes "auto-timed".

    Example:
        >>> print(preset("paper"))
        (11, 5, 1, 4)
    """
    algorithm = shipped(checks.text("a preset's name", name)).algorithm
    assert not isinstance(algorithm, Rule)
    return algorithm


@cache
def shipped(name: str, timed: bool = False) -> LoadedExport:
    """Returns the preset of this name. `timed` says that time counts, not evaluations."""
    name = "auto-timed" if timed and name == "auto" else name
    exported = {path.stem: path for path in sorted(_EXPORTED.glob("*.toml"))}
    if name in exported:
        return replace(load_export(exported[name]), name=f"the preset {name}", suits_long_runs=name.startswith("auto"))
    if name not in _BUILT_IN:
        names = [*_BUILT_IN, *exported]
        raise InputError(f"no preset '{name}'; there are {', '.join(names)}.{suggestion(name, names)}")
    return LoadedExport(_BUILT_IN[name])


def as_loaded_export(given: object, timed: bool) -> LoadedExport:
    if isinstance(given, LoadedExport):
        return given
    if isinstance(given, Algorithm | Rule):
        return LoadedExport(given).with_own_budget()
    if isinstance(given, str):
        return shipped(given, timed)
    if isinstance(given, os.PathLike):
        return load_export(Path(given))
    if not hasattr(given, "items"):
        wanted = "a Configuration, IteratedGreedy(), a preset's name, an export's Path or a mapping of parameters"
        raise checks.refuse("configuration", wanted, given)
    if isinstance(given, Mapping) and BUDGET in given:
        return LoadedExport(configuration_from(given)).with_own_budget()
    return LoadedExport(algorithm_from(given) if isinstance(given, Mapping) else Configuration.from_mapping(given))  # type: ignore[arg-type]


def read_export(path: str | Path, *, rank: int = 1, group: str | None = None) -> tuple[Configuration | Rule, int | str]:
    """Returns a configuration or a rule of an export, and the evaluations that it was tuned for.

    Those are a number or a formula, as `solve` takes them. Of several budgets it is the group's, or else the largest.
    `solve` also takes an export's Path. It then picks the instance's group by itself, and honours a budget of work.

    Args:
        path: An export as JSON, TOML or CSV.
        rank: Which of its configurations to take; 1 is the winner.
        group: Take this group's configuration instead.

    Example:
        >>> study = run(StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100, trials=4), workers=0)
        >>> read_export("results/study/export.json") == (study.winner, 100)
        True
    """
    tuned = load_export(path, rank, group)
    assert isinstance(tuned.algorithm, Configuration | Rule)
    if isinstance(tuned.budget, Work):
        _log.warning("%s was tuned for work=%r, not for evaluations; give that to solve", path, tuned.budget.spelled())
        return tuned.algorithm, PAPER_BUDGET
    return tuned.algorithm, tuned.budget.largest(USUAL_JOBS, USUAL_MACHINES).spelled
