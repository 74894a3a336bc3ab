"""Times as people write them. Readers collect exact millionths and scale them to ticks at the end."""

import logging
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from mbotune.base.errors import InputError
from mbotune.solver.problem.instance import Instance
from mbotune.solver.problem.maxima import MAX_DECIMALS, MAX_TIME, check_size

Millionths = NDArray[np.int64]
Result = TypeVar("Result")

_log = logging.getLogger(__name__)
_UNIT = 10**MAX_DECIMALS
_REMEMBERED = 100_000
BLANKS = frozenset(["", "-", "--", "---", "–", "—", "−", "x", "X", "*", ".", "n/a", "N/A", "NA", "inf", "∞"])
NUMBER = re.compile(r"[+\-−]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_SPACED_THOUSANDS = re.compile(r"[1-9]\d{0,2}([ \u00a0\u202f'’]\d{3})+([.,]\d+)?")
_EITHER_WAY = re.compile(r"\+?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or _SPACED_THOUSANDS.fullmatch(cell))


class TimeParser:
    """Parses one file's cells, and notes what they show about its decimal mark."""

    def __init__(self, mark: str | None) -> None:
        self._mark = mark
        self._known: dict[str, int] = {}
        self.marks_seen: set[str] = set()
        self.doubtful: dict[str, tuple[str, str]] = {}  # by separator: the first such cell, and where

    def exact(self, cell: str, where: str) -> Decimal:
        if not is_number(cell):
            raise InputError(f"{where}: '{cell[:40]}' is not a time" if cell else f"{where}: a time is missing")
        try:
            value = Decimal(self.with_point(cell, where))
        except ArithmeticError:
            raise InputError(f"{where}: '{cell[:40]}' is not a time") from None
        if value < 0:
            raise InputError(f"{where}: the time {cell[:40]} is negative")
        if value > MAX_TIME:
            raise InputError(f"{where}: the time {cell[:40]} is above the limit of {MAX_TIME:,}")
        return value

    def one(self, cell: str, where: str) -> int:
        if (known := self._known.get(cell)) is not None:
            return known
        value = self.exact(cell, where)
        if value != round(value, MAX_DECIMALS):
            raise InputError(f"{where}: the time {cell[:40]} has more than {MAX_DECIMALS} decimals; round it")
        millionths = int(value * _UNIT)
        if len(self._known) < _REMEMBERED:
            self._known[cell] = millionths
        return millionths

    def row(self, cells: Sequence[str], where: str, diagonal: int | None = None) -> list[int]:
        try:
            return list(map(self._known.__getitem__, cells))
        except KeyError:
            pass
        times = []
        for column, cell in enumerate(cells):
            if column == diagonal and cell in BLANKS:
                times.append(0)
            elif cell in self._known:
                times.append(self._known[cell])
            else:
                times.append(self.one(cell, f"{where}, value {column + 1}"))
        return times

    def with_point(self, cell: str, where: str) -> str:
        """Returns a number as Python writes it."""
        cell = re.sub(r"[ \u00a0\u202f'’]", "", cell).replace("−", "-")
        if either := _EITHER_WAY.fullmatch(cell):
            if self._mark is None:
                self.doubtful.setdefault(either[1], (cell, where))
            elif self._mark != either[1]:
                return cell.replace(either[1], "")
        else:
            if grouped := _GROUPED.fullmatch(cell):
                cell = cell.replace(grouped[1], "")
                self.marks_seen.update({".", ","} - {grouped[1]})
            self.marks_seen.update(mark for mark in ".," if mark in cell)
        return cell.replace(",", ".")


def read_with_decimal_mark(read: Callable[[TimeParser], Result], given: str | None, usual: str | None) -> Result:
    """Settles what 1.234 or 1,234 means: by the user's word, the file's other numbers, or its kind."""
    parser = TimeParser(given)
    result = read(parser)
    marks = parser.marks_seen or {usual or ""}
    for separator, (cell, where) in parser.doubtful.items():
        if marks == {separator}:
            continue
        if len(parser.marks_seen) == 1:
            return read(TimeParser(parser.marks_seen.pop()))
        raise InputError(
            f"{where}: '{cell}' may be a decimal or a whole number with a thousands separator; "
            "name the decimal mark with --decimal (in a study file: decimal)"
        )
    return result


def checked_size(jobs: int, machines: int, where: str) -> None:
    try:
        check_size(jobs, machines)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def build_instance(
    name: str,
    where: str,
    processing: Millionths,
    setup: Millionths | None = None,
    initial_setup: Millionths | None = None,
    job_names: Sequence[str] | None = None,
    machine_names: Sequence[str] | None = None,
    unit: str | None = None,
) -> Instance:
    """Scales the times, in place, to the coarsest ticks that keep them exact."""
    if setup is not None:
        diagonal = np.arange(len(processing))
        if setup[:, diagonal, diagonal].any():
            _log.warning("%s: setups from a job to itself are never needed, and were ignored", where)
        setup[:, diagonal, diagonal] = 0
    tables = [table for table in (processing, setup, initial_setup) if table is not None]
    decimals = 0
    for rows in (rows for table in tables for rows in table):
        while (rows % 10 ** (MAX_DECIMALS - decimals)).any():
            decimals += 1
    for table in tables:
        table //= 10 ** (MAX_DECIMALS - decimals)
        if table.max() > MAX_TIME:
            raise InputError(f"{where}: with {decimals} decimals, times may reach {MAX_TIME // 10**decimals:,}")
    try:
        return Instance(
            name,
            processing,
            setup,
            initial_setup=initial_setup,
            decimals=decimals,
            job_names=job_names,
            machine_names=machine_names,
            unit=unit,
        )
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
