"""Reading an export back, in any of its formats and for any solver."""

import csv
import io
import json
import tomllib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

from mbotune import FORMAT_VERSION
from mbotune.base.errors import InputError
from mbotune.base.files import read_text, without_formula_guard

# In CSV, this goes before the name of a parameter that another column has too.
PARAMETER_PREFIX = "parameter:"
# In CSV, this stands between several budgets, as a formula may hold spaces and commas.
BUDGET_SEPARATOR = "; "


class Exported(NamedTuple):
    """What an export says: its configurations, and what they were tuned on."""

    by_rank: dict[str, dict[str, Any]]
    by_group: dict[str, dict[str, Any]]
    solver: str | None  # None for the built-in one
    budget: int | str | list[int | str] | None
    work: float | str | None
    instances: list[str]  # that it was tuned on
    classes: list[str]  # of those
    trials: int | None
    scaling: dict[str, Any] | None  # what its rules need, if its study had any
    moves: dict[str, str]  # the user's own, as module:function by their names


def read_exported(path: Path, names: Collection[str], typed: Callable[[str, str], Any]) -> Exported:
    """Reads an export in any format. For CSV, `names` picks the parameters' columns and `typed` reads their cells."""
    text = read_text(path)
    try:
        return _exported(_document(text, names, typed))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(f"{path} is not an export of mbotune: '{error.args[0]}' is missing") from None
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError, csv.Error) as error:
        raise InputError(f"{path} is not an export of mbotune: {error}") from None


def _exported(document: Any) -> Exported:
    version = int(document.get("format_version", FORMAT_VERSION))
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, and this mbotune reads up to {FORMAT_VERSION}; upgrade mbotune"
        )
    ranks = [*document.get("configurations", []), *document.get("front", [])]
    by_rank = {str(entry["rank"]): dict(entry["parameters"]) for entry in ranks}
    by_group = {str(entry["group"]): dict(entry["parameters"]) for entry in document.get("groups", [])}
    if not by_rank and not by_group:
        raise KeyError("configurations")
    trials = document.get("trials")
    return Exported(
        by_rank=by_rank,
        by_group=by_group,
        solver=document.get("solver"),
        budget=document.get("budget"),
        work=document.get("work"),
        instances=_names(document.get("instances") or []),
        classes=_names(document.get("classes") or []),
        trials=int(trials) if trials else None,
        scaling=document.get("scaling") or None,
        moves=dict(document.get("moves") or {}),
    )


def _names(listed: Any) -> list[str]:
    """CSV has a list in one cell, with spaces between its names."""
    return listed.split() if isinstance(listed, str) else list(map(str, listed))


def _document(text: str, names: Collection[str], typed: Callable[[str, str], Any]) -> Any:
    """Returns the keys of an export as its JSON has them. The first line tells the format."""
    first_line = text.lstrip().partition("\n")[0]
    if first_line.startswith("{"):
        return json.loads(text)
    has_headings = "rank" in first_line or "group" in first_line
    if "=" in first_line or first_line.startswith("#") or not has_headings:
        return tomllib.loads(text)
    table = csv.DictReader(io.StringIO(text.lstrip()), delimiter=max(",;\t", key=first_line.count))
    rows: list[dict[str, Any]] = [row for row in table if row.get("rank") or row.get("group")]
    scaling = rows[0]["scaling"] = json.loads(rows[0].get("scaling") or "null")
    exponents = scaling["exponents"] if scaling else ()
    for row in rows:
        plain = row | {"budget": None}  # that column is the study's
        cells = {name: row.get(PARAMETER_PREFIX + name, plain.get(name)) for name in names if name not in exponents}
        row["parameters"] = {name: typed(name, without_formula_guard(cell)) for name, cell in cells.items() if cell}
        for name in filter(row.get, exponents):
            row["parameters"][name] = float(row[name].replace(",", "."))
        row["group"] = without_formula_guard(row.get("group") or "")
    if budget := rows[0].get("budget"):
        rows[0]["budget"] = without_formula_guard(budget).split(BUDGET_SEPARATOR)
    # Every row repeats what holds for the whole study.
    return rows[0] | {
        "moves": None if "solver" in rows[0] else json.loads(rows[0].get("moves") or "null"),  # or it is a parameter
        "configurations": [row for row in rows if not row["group"]],
        "groups": [row for row in rows if row["group"]],
    }
