"""Algorithms by name, and configurations read back from an export."""

import csv
import io
import json
import tomllib
from pathlib import Path
from typing import Any

from mbotune import FORMAT_VERSION, configs
from mbotune.errors import InputError, suggestion
from mbotune.files import read_text, without_formula_guard
from mbotune.solver.configuration import (
    DEFAULTS,
    PAPER_BUDGET,
    PAPER_CHOICE,
    PAPER_START,
    Algorithm,
    Configuration,
    IteratedGreedy,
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

    >>> print(preset("paper"))
    (11, 5, 1, 4)
    """
    exported = {path.stem: path for path in sorted(_EXPORTED.glob("*.toml"))}
    if name in exported:
        return read_export(exported[name])[0]
    if name not in _BUILT_IN:
        names = [*_BUILT_IN, *exported]
        raise InputError(f"no preset '{name}'; there are {', '.join(names)}.{suggestion(name, names)}")
    return _BUILT_IN[name]


def read_export(path: str | Path, *, rank: int = 1, group: str | None = None) -> tuple[Configuration, int]:
    """A configuration of an export in any format, and the budget that it was tuned for."""
    text = read_text(Path(path))
    try:
        document = _parse(text)
        if int(document.get("format_version", FORMAT_VERSION)) > FORMAT_VERSION:
            raise InputError(
                f"it has format version {document['format_version']}, and this mbotune reads up to "
                f"{FORMAT_VERSION}; upgrade mbotune"
            )
        key, wanted, entries = ("rank", rank, "configurations") if group is None else ("group", group, "groups")
        found = {str(entry[key]): entry["parameters"] for entry in document.get(entries, [])}
        if not found and group is None:
            raise KeyError(entries)
        if str(wanted) not in found:
            raise InputError(f"it has no {key} {wanted}; it has {', '.join(found) or 'none'}")
        return Configuration.from_mapping(found[str(wanted)]), int(document.get("budget", PAPER_BUDGET))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
        csv.Error,
    ) as error:
        cause = f"'{error.args[0]}' is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not an export of mbotune: {cause}") from None


def _parse(text: str) -> Any:
    if text.lstrip().startswith("{"):
        return json.loads(text)
    header = text.lstrip().partition("\n")[0]
    if "=" in header or "birds" not in header or header.startswith("#"):
        return tomllib.loads(text)
    table = csv.DictReader(io.StringIO(text.lstrip()), delimiter=max(",;\t", key=header.count))
    rows: list[dict[str, Any]] = [row for row in table if row["birds"]]
    for row in rows:
        row["parameters"] = {name: parsed_value(name, row[name]) for name in DEFAULTS if row.get(name)}
        row["group"] = without_formula_guard(row.get("group") or "")
    return rows[0] | {
        "configurations": [row for row in rows if not row["group"]],
        "groups": [row for row in rows if row["group"]],
    }
