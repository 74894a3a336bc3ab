"""irace's parameters, forbidden combinations and configurations, as a study's space and command."""

import logging
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mbotune.base.errors import InputError
from mbotune.base.files import read_text
from mbotune.tuning.converters.r_conditions import translated
from mbotune.tuning.definition.expressions import Expression
from mbotune.tuning.definition.parameters import Parameter, is_usable_name, spelled
from mbotune.tuning.programs.placeholders import CUTOFF, RUN_FIELDS

_log = logging.getLogger(__name__)
_LINE = re.compile(
    r"""(?P<name>[\w.]+)\s+(?:"(?P<label>[^"]*)"|'(?P<other>[^']*)')\s+(?P<kind>[ir],log|[icro])\s*"""
    r"""\((?P<domain>(?:"[^"]*"|[^"|])*)\)\s*(?:\|(?P<condition>.+))?"""
)
_VALUE = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^,]+))\s*(?:,|$)""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")


class _Declaration(NamedTuple):
    name: str
    label: str
    kind: str
    domain: list[str]
    condition: str | None
    place: str


def lines_of(path: Path) -> Iterator[tuple[str, str]]:
    """Yields the lines that say anything, without comments, and each with its place for messages."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if text := re.sub(r"""("[^"]*"|'[^']*')|#.*""", r"\1", line).strip():
            yield text, f"{path}, line {number}"


class ParameterFile:
    """Reads a parameter file into a `space` and its `forbidden` rules. Reals get at least `digits` decimals."""

    def __init__(self, path: Path, digits: int) -> None:
        self._digits = digits
        self._declared: dict[str, _Declaration] = {}
        rules, section = [], ""
        for line, place in lines_of(path):
            if line in ("[forbidden]", "[global]"):
                section = line
            elif section == "[forbidden]":
                rules.append((line, place))
            elif not section:
                self._declare(line, place)
            elif found := re.fullmatch(r"digits\s*=\s*(\d{1,2})L?", line):
                self._digits = int(found[1])
            else:
                raise InputError(f"{place}: only digits can be set under [global]")
        if not self._declared:
            raise InputError(f"{path} declares no parameter")
        self.names = {
            name: name if is_usable_name(name) and name not in (*RUN_FIELDS, CUTOFF) else f"p_{name}"
            for name in self._declared
        }
        self._listed = {name: typed_values(each.domain) for name, each in self._declared.items() if each.kind in "co"}
        self._ranges = {
            name: range(int(each.domain[0]), int(each.domain[1]) + 1)
            for name, each in self._declared.items()
            if each.kind[0] == "i"
            and len(each.domain) == 2
            and all(re.fullmatch(r"-?\d{1,9}", end) for end in each.domain)
        }
        self.space = {self.names[name]: self._entry(each) for name, each in self._declared.items()}
        self.forbidden = [self.expression(*rule) for rule in rules]

    def _declare(self, line: str, place: str) -> None:
        if not (found := _LINE.fullmatch(line)):
            raise InputError(f'{place}: a parameter is written as name "switch" type (values) | condition')
        if found["name"] in self._declared:
            raise InputError(f"{place}: {found['name']} is declared twice")
        values = [quoted or single or bare.strip() for quoted, single, bare in _VALUE.findall(found["domain"].strip())]
        if found["kind"] not in "co":
            values = _whole_calls(values)
        label = found["other"] if found["label"] is None else found["label"]
        self._declared[found["name"]] = _Declaration(
            found["name"], label, found["kind"], values, found["condition"], place
        )

    def expression(self, text: str, place: str) -> str:
        try:
            return Expression(
                translated(text, self.names, self._listed, self._ranges), self.names.values(), "the condition"
            ).text
        except InputError as error:
            raise InputError(f"{place}: {error}") from None

    def _entry(self, declared: _Declaration) -> dict[str, Any]:
        entry: dict[str, Any]
        if declared.kind in "co":
            entry = {"values": self._listed[declared.name], "ordered": declared.kind == "o"}
        elif len(declared.domain) != 2:
            raise InputError(f"{declared.place}: the range of {declared.name} needs two bounds")
        else:
            whole = declared.kind[0] == "i"
            low, high = (self._bound(text, whole, declared.place) for text in declared.domain)
            entry = {"min": low, "max": high} | ({"type": "integer"} if whole else self._rounding(declared, low, high))
            entry |= {"log": True} if declared.kind.endswith("log") else {}
        entry |= {"when": self.expression(declared.condition, declared.place)} if declared.condition else {}
        try:
            Parameter(self.names[declared.name], entry, self.names.values())
        except InputError as error:
            raise InputError(f"{declared.place}: {error}") from None
        return entry

    def _bound(self, text: str, whole: bool, place: str) -> Any:
        if not _NUMBER.fullmatch(text):
            return f"trunc({self.expression(text, place)})" if whole else self.expression(text, place)
        if whole and float(text) % 1:
            raise InputError(f"{place}: an integer's bounds must be whole numbers, not {text}")
        return int(float(text)) if whole else float(text)

    def _rounding(self, declared: _Declaration, low: float | str, high: float | str) -> dict[str, Any]:
        """Returns the key that rounds a real parameter, with as many digits as keep its bounds."""
        fixed = [bound for bound in (low, high) if not isinstance(bound, str)]
        enough = (digits for digits in range(self._digits, 16) if all(round(each, digits) == each for each in fixed))
        if (digits := next(enough, None)) != self._digits:
            _log.warning(
                "%s: digits = %d would round the bounds of %s, so it gets more",
                *(declared.place, self._digits, declared.name),
            )
        is_too_fine = digits is not None and len(fixed) == 2 and (fixed[1] - fixed[0]) * 10**digits > 2**53
        return {} if digits is None or is_too_fine else {"digits": digits}

    def switches(self) -> list[str | list[str]]:
        """Returns the command's arguments. irace joins a label and its value, and lets a shell split them at spaces."""
        switches: list[str | list[str]] = []
        for name, declared in self._declared.items():
            texts = list(map(spelled, self._listed.get(name, [0])))
            if any(re.search(r"[$`;&|<>*?~(){}]", declared.label + text) for text in texts):
                raise InputError(f"{declared.place}: the switch of {name} needs a shell, and commands run without one")
            lines = [_split(declared.label + text, declared.place) for text in texts]
            words = _split(f"{declared.label}{{{self.names[name]}}}", declared.place)
            if lines != [[word.replace(f"{{{self.names[name]}}}", text) for word in words] for text in texts]:
                words = [f"{declared.label}{{{self.names[name]}:split}}".strip()]
            switches.append(words if len(words) > 1 else words[0])
        return switches

    def configurations(self, path: Path) -> list[tuple[dict[str, Any], str]]:
        """Returns each row, with its place, of a table with a header of names. NA stands for an inactive parameter."""
        header, *rows = [(_split(line, place), place) for line, place in lines_of(path)] or [([], "")]
        if unknown := [name for name in header[0] if name not in self._declared]:
            raise InputError(f"{header[1]}: there is no parameter '{unknown[0]}'")
        configurations = []
        for cells, place in rows:
            cells = cells[1:] if len(cells) == len(header[0]) + 1 else cells  # R's row names
            if len(cells) != len(header[0]):
                raise InputError(f"{place} has {len(cells)} values for {len(header[0])} parameters")
            given = {name: cell for name, cell in zip(header[0], cells, strict=True) if cell not in ("NA", "<NA>")}
            values = {self.names[name]: self._value(name, cell, place) for name, cell in given.items()}
            configurations.append((values, place))
        return configurations

    def _value(self, name: str, cell: str, place: str) -> Any:
        if name in self._listed:
            return next((value for value in self._listed[name] if spelled(value) == cell), cell)
        if not _NUMBER.fullmatch(cell):
            raise InputError(f"{place}: {name} must be a number, not '{cell}'")
        number = round(float(cell), self.space[self.names[name]].get("digits", 15))
        return int(number) if self._declared[name].kind[0] == "i" and number.is_integer() else number


def _whole_calls(parts: list[str]) -> list[str]:
    """Joins what was split at a comma within brackets, as in min(a, b)."""
    joined: list[str] = []
    for part in parts:
        if joined and joined[-1].count("(") > joined[-1].count(")"):
            joined[-1] += f", {part}"
        else:
            joined.append(part)
    return joined


def _split(text: str, place: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError:
        raise InputError(f"{place}: a quote is not closed") from None


def typed_values(texts: list[str]) -> list[Any]:
    """Returns the values as numbers if a solver then gets each as it was written, and else as text."""
    numbers = [(int if re.fullmatch(r"-?\d{1,18}", text) else float)(text) for text in texts if _NUMBER.fullmatch(text)]
    return numbers if list(map(spelled, numbers)) == texts else texts
