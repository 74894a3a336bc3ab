"""irace's parameters, forbidden combinations and configurations, as a study's space and command."""

import logging
import re
from pathlib import Path
from typing import Any, NamedTuple

from mbotune.base.errors import InputError
from mbotune.base.expressions import Expression
from mbotune.tuning.converters.lines import NUMBER, Line, as_number, lines_of, typed_values
from mbotune.tuning.converters.paths import split_words
from mbotune.tuning.converters.r_conditions import translated
from mbotune.tuning.converters.study_parts import name_in_study
from mbotune.tuning.definition.parameters import MOST_DIGITS, Parameter, spelled

_log = logging.getLogger(__name__)
_DECLARATION = re.compile(
    r"""
    (?P<name>[\w.]+) \s+
    (?P<label>"[^"]*"|'[^']*') \s+
    (?P<kind>[ir],log|[icro]) \s*
    \( (?P<domain>(?:"[^"]*"|[^"|])*) \) \s*
    (?: \| (?P<condition>.+) )?
    """,
    re.VERBOSE,
)
_VALUE = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^,]+))\s*(?:,|$)""")
_NEEDS_A_SHELL = re.compile(r"[$`;&|<>*?~(){}]")


class _Declaration(NamedTuple):
    """A line such as `ants "--ants " i,log (5, 100) | mode == "acs"`."""

    name: str
    label: str  # what goes before the value on the command line
    kind: str  # c: categorical, o: ordinal, i: integer or r: real; the last two perhaps with ",log"
    domain: list[str]  # its values, or its two bounds
    condition: str | None
    line: Line

    @property
    def is_listed(self) -> bool:
        return self.kind in ("c", "o")

    @property
    def is_integer(self) -> bool:
        return self.kind.startswith("i")

    @property
    def integers(self) -> range | None:
        """Its values, if it is an integer between two constants."""
        has_constant_ends = len(self.domain) == 2 and all(re.fullmatch(r"-?\d{1,9}", end) for end in self.domain)
        if not (self.is_integer and has_constant_ends):
            return None
        low, high = map(int, self.domain)
        return range(low, high + 1)


class Start(NamedTuple):
    """One of irace's initial configurations."""

    values: dict[str, Any]
    line: Line


class ParameterFile:
    """Reads a parameter file. Real parameters get at least `digits` decimals.

    Attributes:
        names: What each of the file's parameters is called in the study.
        space: The study's table of that name.
        forbidden: The file's own rules, as a study's expressions.
    """

    def __init__(self, path: Path, digits: int) -> None:
        self._digits = digits
        self._declared: dict[str, _Declaration] = {}
        self._rules: list[Line] = []
        self._read_sections(path)
        declared = self._declared.values()
        self.names = {each.name: name_in_study(each.name) for each in declared}
        self._listed = {each.name: typed_values(each.domain) for each in declared if each.is_listed}
        self._ranges = {each.name: each.integers for each in declared if each.integers is not None}
        self.space: dict[str, dict[str, Any]] = {}
        for each in declared:
            with each.line.blamed():
                self.space[self.names[each.name]] = self._entry(each)
        self.forbidden = [self.rule(line) for line in self._rules]

    def _read_sections(self, path: Path) -> None:
        read = self._declare
        sections = {"[forbidden]": self._rules.append, "[global]": self._set_digits}
        for line in lines_of(path):
            if line.text in sections:
                read = sections[line.text]
            else:
                read(line)
        if not self._declared:
            raise InputError(f"{path} declares no parameter")

    def _declare(self, line: Line, /) -> None:
        found = _DECLARATION.fullmatch(line.text)
        if not found:
            raise line.error('a parameter is written as name "switch" type (values) | condition')
        name, kind = found["name"], found["kind"]
        if name in self._declared:
            raise line.error(f"{name} is declared twice")
        domain = [double or single or bare.strip() for double, single, bare in _VALUE.findall(found["domain"].strip())]
        if kind not in ("c", "o"):
            domain = _whole_calls(domain)
        self._declared[name] = _Declaration(name, found["label"][1:-1], kind, domain, found["condition"], line)

    def _set_digits(self, line: Line, /) -> None:
        found = re.fullmatch(r"digits\s*=\s*(\d{1,2})L?", line.text)
        if not found:
            raise line.error("only digits can be set under [global]")
        self._digits = int(found[1])

    def rule(self, line: Line) -> str:
        """Returns a line that forbids a combination as a study's expression."""
        with line.blamed():
            return self._expression(line.text)

    def _expression(self, text: str) -> str:
        ours = translated(text, self.names, self._listed, self._ranges)
        return Expression(ours, self.names.values(), "the condition").text

    def _entry(self, declared: _Declaration) -> dict[str, Any]:
        entry: dict[str, Any]
        if declared.is_listed:
            entry = {"values": self._listed[declared.name], "ordered": declared.kind == "o"}
        else:
            entry = self._range(declared)
        if declared.condition:
            entry["when"] = self._expression(declared.condition)
        Parameter(self.names[declared.name], entry, self.names.values())  # checks it, while its line is known
        return entry

    def _range(self, declared: _Declaration) -> dict[str, Any]:
        if len(declared.domain) != 2:
            raise InputError(f"the range of {declared.name} needs two bounds")
        low, high = (self._bound(text, declared.is_integer) for text in declared.domain)
        entry = {"min": low, "max": high}
        if declared.is_integer:
            entry["type"] = "integer"
        elif (digits := self._digits_for(declared, low, high)) is not None:
            entry["digits"] = digits
        if declared.kind.endswith("log"):
            entry["log"] = True
        return entry

    def _bound(self, text: str, whole: bool) -> Any:
        if not NUMBER.fullmatch(text):
            expression = self._expression(text)
            return f"trunc({expression})" if whole else expression
        if whole and float(text) % 1:
            raise InputError(f"an integer's bounds must be whole numbers, not {text}")
        return int(float(text)) if whole else float(text)

    def _digits_for(self, declared: _Declaration, low: float | str, high: float | str) -> int | None:
        """Returns as many decimals as keep a real parameter's bounds, or None if it cannot be rounded."""
        fixed = [bound for bound in (low, high) if not isinstance(bound, str)]
        choices = range(self._digits, MOST_DIGITS + 1)
        digits = next((each for each in choices if all(round(bound, each) == bound for bound in fixed)), None)
        if digits != self._digits:
            notice = "%s: digits = %d would round the bounds of %s, so it gets more"
            _log.warning(notice, declared.line.place, self._digits, declared.name)
        if digits is not None and len(fixed) == 2 and (fixed[1] - fixed[0]) * 10**digits > 2**53:
            return None  # a float could not tell its steps apart
        return digits

    def switches(self) -> list[str | list[str]]:
        """Returns the command's arguments for the parameters."""
        switches: list[str | list[str]] = []
        for declared in self._declared.values():
            words = self._switch(declared)
            switches.append(words if len(words) > 1 else words[0])
        return switches

    def _switch(self, declared: _Declaration) -> list[str]:
        """irace joins a label and its value, and lets a shell split them at spaces."""
        label, place, name = declared.label, declared.line.place, self.names[declared.name]
        values = list(map(spelled, self._listed.get(declared.name, [0])))
        if any(_NEEDS_A_SHELL.search(label + value) for value in values):
            raise declared.line.error(f"the switch of {declared.name} needs a shell, and commands run without one")
        theirs = [split_words(label + value, place) for value in values]
        placeholder = f"{{{name}}}"
        words = split_words(label + placeholder, place)
        ours = [[word.replace(placeholder, value) for word in words] for value in values]
        if ours == theirs:
            return words
        return [f"{label}{{{name}:split}}".strip()]  # a value is empty, or has several words

    def configurations(self, path: Path) -> list[Start]:
        """Reads a table with a header of names. NA stands for an inactive parameter."""
        lines = list(lines_of(path))
        if not lines:
            return []
        header, *rows = lines
        names = split_words(header.text, header.place)
        for name in names:
            if name not in self._declared:
                raise header.error(f"there is no parameter '{name}'")
        return [Start(self._row(names, row), row) for row in rows]

    def _row(self, names: list[str], row: Line) -> dict[str, Any]:
        cells = split_words(row.text, row.place)
        if len(cells) == len(names) + 1:  # R writes a name before each row
            del cells[0]
        if len(cells) != len(names):
            raise InputError(f"{row.place} has {len(cells)} values for {len(names)} parameters")
        given = {name: cell for name, cell in zip(names, cells, strict=True) if cell not in ("NA", "<NA>")}
        with row.blamed():
            return {self.names[name]: self._value(name, cell) for name, cell in given.items()}

    def _value(self, name: str, cell: str) -> Any:
        if name in self._listed:
            return next((value for value in self._listed[name] if spelled(value) == cell), cell)
        if not NUMBER.fullmatch(cell):
            raise InputError(f"{name} must be a number, not '{cell}'")
        if self._declared[name].is_integer:
            return as_number(cell)
        return round(float(cell), self.space[self.names[name]].get("digits", MOST_DIGITS))


def _whole_calls(parts: list[str]) -> list[str]:
    """Joins what was split at a comma within brackets, as in min(a, b)."""
    joined: list[str] = []
    for part in parts:
        if joined and joined[-1].count("(") > joined[-1].count(")"):
            joined[-1] += f", {part}"
        else:
            joined.append(part)
    return joined
