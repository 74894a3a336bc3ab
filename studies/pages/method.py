"""What a paper must state of a study: the ranges that it searched, and what it ran on."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from mbotune.base.checks import is_number
from mbotune.studies.analysis.export import searched_space
from mbotune.studies.analysis.validated import Validated
from mbotune.studies.pages.table import Cell, Table
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.parameters import spelled

_MOST_LISTED = 4  # evenly spaced numbers; more are given as a range


def space_table(header: Header) -> Table:
    """Returns a row for each parameter of the space."""
    rows: list[list[Cell]] = []
    for name, table in searched_space(header).items():
        if (parameter := header.space.parameters[name]).labels:
            table = table | {"values": list(parameter.labels.values())}
        conditions = " and ".join(table[key] for key in ("when", "tuned_when") if key in table)
        default = spelled(parameter.shown(table["default"])) if "default" in table else ""
        rows.append([name, _range(table), "log" if table.get("log") else "", default, conditions])
    return Table("The space of the search", ("parameter", "values", "scale", "default", "tuned if"), rows)


def _range(table: Mapping[str, Any]) -> str:
    if "values" not in table:
        words = f"{spelled(table['min'])} to {spelled(table['max'])}"
        return f"{words} in steps of {spelled(table['step'])}" if "step" in table else words
    if "min" in table and table["min"] == table.get("max"):
        return spelled(table["min"])
    bounds = [f"at {words} {table[key]}" for key, words in (("min", "least"), ("max", "most")) if key in table]
    return ", ".join([_listed(table["values"]), *bounds])


def _listed(values: Sequence[Any]) -> str:
    if len(values) > _MOST_LISTED and all(map(is_number, values)):
        step = round(values[1] - values[0], 12)
        if all(math.isclose(later - earlier, step) for earlier, later in itertools.pairwise(values)):
            words = f"{spelled(values[0])} to {spelled(values[-1])}"
            return words if step == 1 else f"{words} in steps of {spelled(step)}"
    return ", ".join(map(spelled, values))


def surroundings(result: Validated) -> list[str]:
    """Returns the sentences on the processors and the packages."""
    processors = "; ".join(result.outcome.processors) or "not recorded"
    versions = result.header.versions | (result.header.profile.version.packages or {})
    listed = ", ".join(f"{package} {version}" for package, version in versions.items())
    return [f"Processor: {processors}.", f"Versions: {listed}."]
