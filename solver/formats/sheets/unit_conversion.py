"""From times in several units, or in none, to exact millionths of one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from mbotune.base.errors import InputError
from mbotune.solver.formats.options import flag
from mbotune.solver.formats.sheets.cells import Time, parse_time
from mbotune.solver.formats.sheets.ignored_cells import IgnoredCells
from mbotune.solver.formats.times import Millionths, TimeParser
from mbotune.solver.problem.maxima import MAX_DECIMALS, MAX_TIME
from mbotune.solver.problem.units import NAMES, SECONDS


@dataclass(eq=False)
class Cells:
    """A column of processing times, or a table of setups. Each distinct text is parsed once."""

    times: list[Time]
    index: NDArray[np.int32]  # into `times`, for each cell
    place: Callable[[int], str]
    is_setup: bool
    unknown_unit: str | None = None  # what its heading has in place of a unit

    @property
    def units(self) -> set[str]:
        return {time.unit for time in self.times if time.unit}

    def place_of(self, time: int) -> str:
        return self.place(int(np.argmax(self.index == time)))


def parsed(
    texts: Sequence[str],
    index: NDArray[np.int32],
    unit: str | None,
    numbers: TimeParser,
    place: Callable[[int], str],
    is_setup: bool,
    unknown_unit: str | None,
) -> Cells:
    firsts = np.unique(index, return_index=True)[1]
    times: list[Time] = [Time(Decimal(), None)] * len(texts)
    for at in np.argsort(firsts).tolist():  # so that the first fault in the file is the one reported
        times[at] = parse_time(texts[at], unit, numbers, place(int(firsts[at])))
    return Cells(times, index, place, is_setup, unknown_unit)


def converted(
    parts: list[Cells], given: str | None, ignored: IgnoredCells
) -> tuple[str | None, dict[Cells, Millionths]]:
    """Returns the shop's unit, if the file or the user names one, and each part in millionths of it."""
    stated = {
        is_setup: {unit for part in parts if part.is_setup == is_setup for unit in part.units}
        for is_setup in (False, True)
    }
    seconds: dict[Cells, list[Decimal]] = {}
    read_as: dict[bool, set[str]] = {False: set(stated[False]), True: set(stated[True])}
    assumed = None
    doubtful = [
        part for part in parts if part.unknown_unit and any(time.value and not time.unit for time in part.times)
    ]
    for part in [] if given else doubtful:
        _check_unknown_unit(part, parts, ignored)
    for part in parts:
        bare = next((at for at, time in enumerate(part.times) if not time.unit and time.value), None)
        unit = None
        if bare is not None:
            unit, is_told = (given, True) if given else _unit_of_bare(part, stated, ignored, part.place_of(bare))
            read_as[part.is_setup].update([unit] if unit else [])
            assumed = assumed or (unit and not is_told and (part.place_of(bare), unit))
        factor = SECONDS[unit] if unit else 1
        seconds[part] = [time.value if time.unit else time.value * factor for time in part.times]
    if assumed:
        ignored.say(
            assumed[0], f"numbers without a unit are taken as {NAMES[assumed[1]]}; {flag('unit')} names another"
        )

    usual = given or min(read_as[False] or read_as[True], key=SECONDS.__getitem__, default=None)
    # A finer unit is better than rounding: 20 seconds are no whole number of millionths of a minute.
    finer = [unit for unit in reversed(SECONDS) if usual and (doubtful or not given) and SECONDS[unit] < SECONDS[usual]]
    values = {value for each in seconds.values() for value in each}
    for unit in (usual, *finer):
        if all(_is_exact(value / SECONDS[unit or "s"]) for value in values):
            return unit, {part: _millionths(part, seconds[part], unit, MAX_DECIMALS) for part in parts}
    largest = max(values) / SECONDS[usual or "s"]
    decimals = max((count for count in range(MAX_DECIMALS + 1) if largest * 10**count <= MAX_TIME), default=0)
    where = next(
        part.place_of(at)
        for part in parts
        for at, value in enumerate(seconds[part])
        if not _is_exact(value / SECONDS[usual or "s"])
    )
    ignored.say(where, f"this time has too many decimals, so times are rounded to {decimals}")
    return usual, {part: _millionths(part, seconds[part], usual, decimals) for part in parts}


def _check_unknown_unit(part: Cells, parts: list[Cells], ignored: IgnoredCells) -> None:
    """Refuses it if the schedule depends on what it is. If it may be the unit of all the times, a notice will do."""
    word, where = part.unknown_unit or "", part.place(0)
    others_are_known = any(each.units for each in parts) or any(ignored.noted_units.values())
    is_the_shops = not part.is_setup or word in {each.unknown_unit for each in parts if not each.is_setup}
    if others_are_known or not is_the_shops or "/" in word:
        raise InputError(
            f"{where}: '{word[:40]}' is no known unit of time. If these are times, write (s), (min), (h) or (d) in its "
            f"place, or name the unit with {flag('unit')}; if not, remove them"
        )
    ignored.say(where, f"'{word[:40]}' is no known unit; these numbers are taken as times like the others")


def _unit_of_bare(
    part: Cells, stated: dict[bool, set[str]], ignored: IgnoredCells, where: str
) -> tuple[str | None, bool]:
    """The nearest word on the matter, and whether it is about these very numbers."""
    noted = ignored.noted_units
    for units, is_told in (
        (noted[part.is_setup], True),
        (part.units, False),
        (noted[False], True),
        (stated[part.is_setup], False),
        (stated[not part.is_setup], False),
        (noted[True], False),
    ):
        if len(units) > 1:
            others = " and ".join(NAMES[unit] for unit in SECONDS if unit in units)
            raise InputError(
                f"{where}: this number has no unit, and others are in {others}; name it with {flag('unit')}"
            )
        if units:
            return next(iter(units)), is_told
    return None, True


def _is_exact(value: Decimal) -> bool:
    return value > MAX_TIME or value == round(value, MAX_DECIMALS)


def _millionths(part: Cells, seconds: list[Decimal], unit: str | None, decimals: int) -> Millionths:
    values = [value / SECONDS[unit or "s"] for value in seconds]
    if values and max(values) > MAX_TIME:
        raise InputError(f"{part.place_of(values.index(max(values)))}: the time is above the limit of {MAX_TIME:,}")
    return np.array([int(round(value, decimals).scaleb(MAX_DECIMALS)) for value in values], np.int64)[part.index]
