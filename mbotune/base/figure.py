"""A number for a reader, with its unit and what it rests on. Every page prints its results through this class."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Flag, auto
from typing import Self

_LEAST_DIGITS, _ESTIMATED_DIGITS, _EXACT_DIGITS, _MOST_DIGITS = 3, 4, 6, 12  # significant ones
_ROUNDING = 1e-9  # of a figure with fixed decimals; anything smaller is zero
_PLAIN = (1e-4, 1e15)  # the sizes that need no exponent


class Basis(Flag):
    """What a figure rests on, other than plain measurement."""

    MEASURED = 0
    PENALISED = auto()  # it holds penalties in place of unsolved runs
    LOWER_BOUND = auto()  # its runs were stopped before their end
    ESTIMATED = auto()  # a model gave it

    @property
    def words(self) -> str:
        """Its name in a file of data, such as "penalised, estimated"."""
        return ", ".join(str(each.name).lower().replace("_", " ") for each in self) or "measured"


_IN_A_SENTENCE = {Basis.PENALISED: "{} (penalised)", Basis.LOWER_BOUND: "at least {}", Basis.ESTIMATED: "about {}"}
_IN_A_CELL = {Basis.PENALISED: "{}*", Basis.LOWER_BOUND: ">={}", Basis.ESTIMATED: "~{}"}
_NOTES = {
    Basis.PENALISED: "* Penalised: unsolved runs are {penalty}.",
    Basis.LOWER_BOUND: ">= A lower bound, as runs were stopped early.",
    Basis.ESTIMATED: "~ An estimate, and no measurement.",
}


@dataclass(frozen=True)
class Figure:
    """A result. It is printed with the digits that it can vouch for, and is never rounded to zero.

    Attributes:
        unit: Follows the number, with its own space if it needs one.
        interval: At 95%.
        decimals: For a figure of a known scale, such as a percentage. Any other is shown to significant digits.
        resolution: The smallest difference that means anything, such as a standard error; zero if it is exact.
        penalty: What an unsolved run counts as, in words, if the figure is penalised.
    """

    value: float
    unit: str = ""
    basis: Basis = Basis.MEASURED
    interval: tuple[float, float] | None = None
    decimals: int | None = None
    resolution: float = 0.0
    penalty: str = ""

    def __str__(self) -> str:
        """Returns it for a sentence, as in "at least 0.3 s" or "3.02 s (penalised)"."""
        return self._marked(self.number + self.unit, _IN_A_SENTENCE)

    @property
    def number(self) -> str:
        """The value alone."""
        return self._printed(self.value)

    @property
    def range(self) -> str:
        """The interval, as in "0.11 to 0.20"."""
        if self.interval is None:
            return "no interval"
        low, high = self.interval
        if math.isinf(high):
            return f"{self._printed(low)} and up"
        return f"{self._printed(low)} to {self._printed(high)}"

    @property
    def margin(self) -> float | None:
        """The distance to the interval's further end."""
        return None if self.interval is None else max(abs(end - self.value) for end in self.interval)

    @property
    def with_interval(self) -> str:
        """The figure and its interval, for a sentence."""
        if self.interval is None or self.interval[0] == self.interval[1]:
            return str(self)
        return f"{self}, 95% interval {self.range}"

    def cell(self, with_unit: bool = False) -> str:
        """Returns it for a table, with marks that `notes` explains."""
        return self._marked(self.number + (self.unit if with_unit else ""), _IN_A_CELL)

    @property
    def notes(self) -> list[str]:
        """What the marks of its cell mean."""
        return [_NOTES[basis].format(penalty=self.penalty) for basis in self._marked_bases]

    @property
    def _marked_bases(self) -> list[Basis]:
        """A lower bound says more than that it is estimated."""
        shown = self.basis & ~Basis.ESTIMATED if Basis.LOWER_BOUND in self.basis else self.basis
        return list(shown)

    def _marked(self, text: str, forms: Mapping[Basis, str]) -> str:
        for basis in self._marked_bases:
            text = forms[basis].format(text)
        return text

    def alike(self, value: float) -> Self:
        """Returns another number of the same kind, such as an end of the interval. It repeats no marks."""
        return replace(self, value=value, interval=None, basis=Basis.MEASURED)

    def beside(self, other: Self) -> Self:
        """Returns it with enough digits to be told from another figure."""
        needed = abs(self.value - other.value) / 10
        if self.decimals is not None and needed and self.number == other.number:
            return replace(self, decimals=-_magnitude(needed))
        shown = self.resolution or abs(self.value) * 10.0 ** (1 - _EXACT_DIGITS)
        return replace(self, resolution=needed) if 0 < needed < shown else self

    def _printed(self, number: float) -> str:
        if not math.isfinite(number):
            return str(number)
        if self.decimals is None:
            return _significant(number, self._digits(number), with_zeros=bool(self.resolution))
        if abs(number) >= _PLAIN[1]:
            return _significant(number, _LEAST_DIGITS)
        if round(number, self.decimals) == 0 and abs(number) > _ROUNDING:
            return _significant(number, 2)
        return f"{number:z.{self.decimals}f}"

    def _digits(self, number: float) -> int:
        if not (number and self.resolution and math.isfinite(self.resolution)):
            return _ESTIMATED_DIGITS if Basis.ESTIMATED in self.basis else _EXACT_DIGITS
        return min(max(_magnitude(number) - _magnitude(self.resolution) + 1, _LEAST_DIGITS), _MOST_DIGITS)


def _magnitude(number: float) -> int:
    return math.floor(math.log10(abs(number)))


def _significant(number: float, digits: int, with_zeros: bool = False) -> str:
    """Zeros at the end show how far a figure with doubt was rounded."""
    rounded = f"{number:z.{digits}g}"
    if not _PLAIN[0] <= abs(number) < _PLAIN[1]:
        return rounded
    if with_zeros:
        return f"{float(rounded):.{max(digits - 1 - _magnitude(float(rounded)), 0)}f}"
    return f"{float(rounded):.15g}"


def times(ratio: float, interval: tuple[float, float] | None = None, unit: str = "×") -> Figure:
    """Returns a factor, with the digits that tell it from 1."""
    return Figure(ratio, unit, interval=interval, resolution=min(abs(ratio - 1), abs(ratio) / 10))
