"""Instances as JSON: one object, or a list of them."""

import json
import logging
from pathlib import Path
from typing import Any

import numpy as np

from mbotune.base.errors import InputError, suggestion
from mbotune.solver.formats.sheets.names import tidy, word
from mbotune.solver.formats.times import Millionths, TimeParser, build_instance, checked_size
from mbotune.solver.problem.instance import Instance, Reading
from mbotune.solver.problem.units import unit_named

_log = logging.getLogger(__name__)
_KEYS = (
    "name",
    "jobs",
    "machines",
    "job_names",
    "machine_names",
    "processing",
    "setup",
    "initial_setup",
    "best_known",
    "unit",
)
_BY_WORD = {word(key): key for key in _KEYS} | {
    "setups": "setup",
    "setuptimes": "setup",
    "processingtimes": "processing",
    "initialsetups": "initial_setup",
}


def is_json(text: str) -> bool:
    return text.lstrip()[:1] in "{["


def _literal(number: str) -> str:
    # Exact, and with a fourth decimal, so that 1.234 cannot be taken for 1,234.
    return number + "0" if "." in number and "e" not in number.lower() else number


def read_json(text: str, path: Path, times: TimeParser) -> list[Instance]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len({word(key) for key, _ in pairs}) < len(pairs):
            raise InputError(f"{path}: a key is given twice among {', '.join(key for key, _ in pairs)}")
        return dict(pairs)

    try:
        document = json.loads(text, parse_float=_literal, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON, or cut off: {error.msg}") from None
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise InputError(f"{path}: a number is too long, or lists are nested too deeply") from None
    if isinstance(document, dict):
        return [_read_object(path.stem, document, str(path), times)]
    return [
        _read_object(f"{path.stem}#{number}", item, f"{path}, instance {number}", times)
        for number, item in enumerate(document, 1)
    ]


def _read_object(name: str, item: Any, where: str, times: TimeParser) -> Instance:
    if not isinstance(item, dict):
        raise InputError(f'{where}: expected an object with "processing" and "setup"')
    fields = {}
    for key, value in item.items():
        if word(key) in _BY_WORD:
            fields[_BY_WORD[word(key)]] = value
        elif hint := suggestion(key, _KEYS):
            raise InputError(f"{where}: unknown key '{key}'.{hint}")
        else:
            _log.warning("%s: the key '%s' is ignored", where, key)
    rows = fields.get("processing")
    if not (isinstance(rows, list) and rows and isinstance(rows[0], list)):
        raise InputError(f'{where}: "processing" must be a list with a list of times for each job')
    jobs, machines = len(rows), len(rows[0])
    checked_size(jobs, machines, where)

    def table(key: str, *shape: int) -> Millionths | None:
        if fields.get(key) is None:
            return None
        values = np.empty(shape, np.int64)
        _fill(values, fields[key], f"{where}, {key}", times, key == "setup")
        return values

    processing = table("processing", jobs, machines)
    assert processing is not None
    unit = fields.get("unit")
    if unit is not None and not (unit := unit_named(str(unit))):
        _log.warning("%s: the key 'unit' is ignored, as it is none of s, min, h and d", where)
    instance = build_instance(
        name,
        where,
        processing,
        table("setup", machines, jobs, jobs),
        table("initial_setup", machines, jobs),
        _names(fields, "job", jobs, where),
        _names(fields, "machine", machines, where),
        unit,
    )
    has_setups = fields.get("setup") is not None
    instance.reading = Reading("a list for each job", "by [machine][job before][job after]" if has_setups else "none")
    return instance


def _fill(target: Millionths, values: Any, where: str, times: TimeParser, has_diagonal: bool, index: int = 0) -> None:
    if not isinstance(values, list) or len(values) != len(target):
        found = f"{len(values)} entries" if isinstance(values, list) else "no list"
        raise InputError(f"{where}: expected a list of {len(target)}, found {found}")
    if target.ndim == 1:
        cells = ["" if value is None else str(value).strip() for value in values]
        target[:] = times.row(cells, where, index if has_diagonal else None)
        return
    for inner, row in enumerate(values):
        _fill(target[inner], row, f"{where}[{inner}]", times, has_diagonal, inner)


def _names(fields: dict[str, Any], what: str, count: int, where: str) -> list[str] | None:
    stated = fields.get(f"{what}s")
    if stated is not None and not isinstance(stated, list) and str(stated).partition(".")[0] != str(count):
        raise InputError(f'{where}: "{what}s" is {stated}, but the times are for {count}')
    names = fields.get(f"{what}_names", stated if isinstance(stated, list) else None)
    if names is None:
        return None
    if not isinstance(names, list) or not all(isinstance(name, str | int) for name in names):
        raise InputError(f'{where}: "{what}_names" must be a list of names')
    return [tidy(str(name).encode(errors="replace").decode()) for name in names]
