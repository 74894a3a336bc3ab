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


class Exported(NamedTuple):
    """What an export says: its configurations, and what they were tuned on."""

    by_rank: dict[str, dict[str, Any]]
    by_group: dict[str, dict[str, Any]]
    solver: str | None  # None for the built-in one
    budget: int | None
    work: float | str | None
    instances: list[str]  # that it was tuned on
    classes: list[str]  # of those
    trials: int | None


def read_exported(path: Path, names: Collection[str], typed: Callable[[str, str], Any]) -> Exported:
    """Reads an export in any format. For CSV, `names` picks the parameters' columns and `typed` reads their cells."""
    text = read_text(path)
    try:
        document = _parse(text, names, typed)
        if int(document.get("format_version", FORMAT_VERSION)) > FORMAT_VERSION:
            raise InputError(
                f"it has format version {document['format_version']}, and this mbotune reads up to "
                f"{FORMAT_VERSION}; upgrade mbotune"
            )
        by_rank, by_group = (
            {str(entry[key]): dict(entry["parameters"]) for entry in document.get(entries, [])}
            for key, entries in (("rank", "configurations"), ("group", "groups"))
        )
        if not by_rank and not by_group:
            raise KeyError("configurations")
        budget = document.get("budget")
        names, classes = (document.get(key) or [] for key in ("instances", "classes"))
        instances, classes = (
            each.split() if isinstance(each, str) else list(map(str, each)) for each in (names, classes)
        )
        budget = None if budget is None else int(budget)
        trials = int(document["trials"]) if document.get("trials") else None
        return Exported(
            by_rank, by_group, document.get("solver"), budget, document.get("work"), instances, classes, trials
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError, csv.Error) as error:
        cause = f"'{error.args[0]}' is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not an export of mbotune: {cause}") from None


def _parse(text: str, names: Collection[str], typed: Callable[[str, str], Any]) -> Any:
    if text.lstrip().startswith("{"):
        return json.loads(text)
    header = text.lstrip().partition("\n")[0]
    if "=" in header or header.startswith("#") or not any(word in header for word in ("rank", "group")):
        return tomllib.loads(text)
    table = csv.DictReader(io.StringIO(text.lstrip()), delimiter=max(",;\t", key=header.count))
    rows: list[dict[str, Any]] = [row for row in table if row.get("rank") or row.get("group")]
    for row in rows:
        cells = {name: row.get(PARAMETER_PREFIX + name, row.get(name)) for name in names}
        row["parameters"] = {name: typed(name, without_formula_guard(cell)) for name, cell in cells.items() if cell}
        row["group"] = without_formula_guard(row.get("group") or "")
    return rows[0] | {
        "configurations": [row for row in rows if not row["group"]],
        "groups": [row for row in rows if row["group"]],
    }
