"""What a cell of a table holds: a number, a time with its unit, a clock time, or text."""

import re
from decimal import Decimal
from typing import NamedTuple

from mbotune.base.errors import InputError
from mbotune.solver.formats.sheets.vocabulary import MINUTES_AND_SECONDS
from mbotune.solver.formats.times import TimeParser, is_number
from mbotune.solver.problem.units import SECONDS, unit_named

DATE = re.compile(r"\d+[-./]\d+[-./]\d+")
_CLOCK = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d{1,15})?))?", re.ASCII)
_WITH_UNIT = re.compile(r"(\d[\d.,]{0,30}|[.,]\d{1,30}) ?([^\W\d]{1,10}\.?) ?")
_HOURS_THEN_MINUTES = re.compile(r"\d{1,9} ?h ?[0-5]\d", re.ASCII)
_MEANT_AS_TIME = re.compile(
    r"=.*|#[A-Z/0]+[!?]?|(~|<|>|≈|ca\.?|approx\.?) ?\d.{0,12}|\d[\d.,]*( [^\W\d]{1,8}\.?|[a-z]{1,8}|['\"*?])"
    r"|\d{1,3} ?[-–+/] ?\d{1,3}|\d+:\d+(:\d+)?"
)


class Time(NamedTuple):
    """The time in a cell."""

    value: Decimal  # in seconds if there is a unit
    unit: str | None  # that it is written in


def _parts(cell: str) -> list[tuple[str, str]]:
    """'1h 30m' is [('1', 'h'), ('30', 'min')]. Anything but times with units is []."""
    cell += "min" if _HOURS_THEN_MINUTES.fullmatch(cell) else ""
    parts: list[tuple[str, str]] = []
    end = 0
    while end < len(cell):
        found = _WITH_UNIT.match(cell, end)
        # A lone capital is part of a name, as in 12D. A lone m may be metres.
        unit = found and found[2] not in ("D", "H", "S") and unit_named(found[2])
        unit = "min" if found and found[2] == "m" and (parts or found.end() < len(cell)) else unit
        if not found or not unit or len(parts) == len(SECONDS):
            return []
        parts.append((found[1], unit))
        end = found.end()
    return parts


def is_time(cell: str) -> bool:
    return is_number(cell) or (cell[:1] in "0123456789.," and bool(_CLOCK.fullmatch(cell) or _parts(cell)))


def is_meant_as_time(cell: str) -> bool:
    """Returns whether a cell is a time, even an unreadable one such as '12-15', which must not pass for a name."""
    return is_time(cell) or bool(_MEANT_AS_TIME.fullmatch(cell))


def parse_time(cell: str, heading_unit: str | None, numbers: TimeParser, where: str) -> Time:
    if clock := _CLOCK.fullmatch(cell):
        first, second, third = int(clock[1]), int(clock[2]), clock[3]
        if third is None and heading_unit == MINUTES_AND_SECONDS:
            return Time(Decimal(60 * first + second), "min")
        if third is None and heading_unit in ("min", "s"):
            raise InputError(f"{where}: '{cell}' may be hours or minutes; put (h:mm) or (m:ss) in the heading")
        return Time(3600 * first + 60 * second + Decimal((third or "0").replace(",", ".")), "min")
    if parts := [] if is_number(cell) else _parts(cell):
        return Time(
            sum((numbers.exact(number, where) * SECONDS[unit] for number, unit in parts), Decimal()), parts[-1][1]
        )
    if cell.startswith("="):
        raise InputError(f"{where}: the formula has no stored result; open the file in a spreadsheet and save it")
    value = numbers.exact(cell, where)
    return Time(value * SECONDS[heading_unit], heading_unit) if heading_unit in SECONDS else Time(value, None)
