"""SMAC's .pcs files, in the old and the new syntax, as a study's space.

The reader is our own, because ConfigSpace has deprecated both of its readers.
"""

import operator
import re
from collections import deque
from pathlib import Path
from typing import Any

from mbotune.base.errors import InputError, suggestion
from mbotune.base.expressions import Expression
from mbotune.tuning.converters.lines import lines_of, typed_values
from mbotune.tuning.converters.smac_space import SmacSpace
from mbotune.tuning.definition.parameters import Parameter, spelled
from mbotune.tuning.definition.space import Space

_NAME = r"(?P<name>[^\s{}\[\]|,=]+)"
_DEFAULT = r"\[(?P<default>[^\]]*)\]"
_VALUES = r"\{(?P<values>[^{}]*)\}"
_BOUNDS = r"\[(?P<low>[^,\]]*),(?P<high>[^,\]]*)\]"
# The new syntax names a kind. The old one has the flags i for integer and l for log.
_LISTED = re.compile(rf"{_NAME}\s*(?:\s(?P<kind>categorical|ordinal|c|o)\s*)?{_VALUES}\s*{_DEFAULT}")
_RANGE = re.compile(
    rf"{_NAME}\s*(?:\s(?P<kind>real|integer|r|i)\s*)?{_BOUNDS}\s*{_DEFAULT}\s*(?P<flags>log|[il\s]{{0,4}})"
)
_CONDITION = re.compile(rf"{_NAME}\s*\|")
_TOKEN = re.compile(r"&&|\|\||[=!<>]=|[=<>(){},]|[^\s=!<>(){},&|]+|\S")
_CONNECTIVES = {"&&": "and", ",": "and", "||": "or", "(": "(", ")": ")"}
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def read_pcs(path: Path) -> SmacSpace:
    """Returns the space in a .pcs file. A rule may come before the parameters that it names."""
    space = _PcsSpace()
    rules = []
    for line in lines_of(path):
        if line.text.startswith("{") or _CONDITION.match(line.text):
            rules.append(line)
        elif line.text.lower() not in ("conditionals:", "forbidden:"):
            with line.blamed():
                space.declare(line.text)
    if not space.space:
        raise InputError(f"{path} declares no parameter")
    for line in rules:
        with line.blamed():
            if line.text.startswith("{"):
                space.forbid(line.text)
            else:
                space.add_condition(line.text)
    try:
        Space(space.space)  # checks the conditions for cycles
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return space


class _PcsSpace(SmacSpace):
    """A space that is built from the lines of a .pcs file."""

    def declare(self, line: str) -> None:
        entry: dict[str, Any]
        if found := _LISTED.fullmatch(line):
            values = typed_values([each.strip() for each in found["values"].split(",")])
            entry = {"values": values, "ordered": found["kind"] in ("ordinal", "o")}
        elif found := _RANGE.fullmatch(line):
            whole = found["kind"] in ("integer", "i") or "i" in found["flags"]
            entry = {"min": _number(found["low"], whole), "max": _number(found["high"], whole)}
            if "l" in found["flags"]:
                entry["log"] = True
        else:
            raise InputError(
                "a parameter is written as name {a, b} [a] or name [low, high] [default], with a kind or without"
            )
        name = found["name"]
        new = self.add(name, entry)
        domain = Parameter(new, entry, ()).fixed_domain
        entry["default"] = self._value(name, found["default"].strip())
        if domain is None or domain.nearest(entry["default"]) != entry["default"]:
            raise InputError(f"the default of {name} lies outside its range")

    def add_condition(self, line: str) -> None:
        """Several lines for one parameter must all hold."""
        child, _, text = line.partition("|")
        entry = self._entry(child.strip())
        condition = self._expression(text)
        if "when" in entry:
            condition = f"({entry['when']}) and ({condition})"
        entry["when"] = Expression(condition, self.space, "the condition").text

    def forbid(self, line: str) -> None:
        if not line.endswith("}"):
            raise InputError("a forbidden combination is written as {a=1, b=2}")
        self.forbidden.append(Expression(self._expression(line[1:-1]), self.space, "the rule").text)

    def _entry(self, name: str) -> dict[str, Any]:
        if name not in self.names:
            raise InputError(f"there is no parameter '{name}'.{suggestion(name, self.names)}")
        return self.space[self.names[name]]

    def _value(self, name: str, text: str) -> Any:
        entry = self._entry(name)
        if "values" not in entry:
            return _number(text, whole=isinstance(entry["min"], int))
        for value in entry["values"]:
            if spelled(value) == text:
                return value
        raise InputError(f"{name} has no value '{text}'")

    def _expression(self, text: str) -> str:
        """Translates comparisons that are joined by &&, || or commas, whose precedence is that of and and or."""
        tokens = deque(_TOKEN.findall(text))
        tokens += ["", "", ""]  # so that a comparison that is cut off still finds its parts
        words = []
        while token := tokens.popleft():
            words.append(_CONNECTIVES.get(token) or self._comparison(token, tokens))
        return " ".join(words)

    def _comparison(self, name: str, tokens: deque[str]) -> str:
        """Translates the comparison of a parameter, and takes its sign and its other side from the `tokens`."""
        entry, new = self._entry(name), self.names[name]
        sign = tokens.popleft()
        if sign == "in" and tokens[0] == "{" and "}" in tokens:
            tokens.popleft()
            members = [self._value(name, each) for each in iter(tokens.popleft, "}") if each != ","]
            return f"{new} in {members!r}"
        if sign == "=":
            sign = "=="
        if sign not in ("==", "!=", *_ORDERINGS):
            raise InputError(f"{name} must be followed by in {{...}}, ==, !=, < or >")
        other = tokens.popleft()
        is_listed = "values" in entry
        if other in self.names and not is_listed:
            return f"{new} {sign} {self.names[other]}"
        value = self._value(name, other)
        if sign not in _ORDERINGS or not is_listed:
            return f"{new} {sign} {value!r}"
        if not entry["ordered"]:
            raise InputError(f"{name} is categorical, so its values have no order")
        values = entry["values"]  # they are compared by their places
        among = [each for place, each in enumerate(values) if _ORDERINGS[sign](place, values.index(value))]
        return f"{new} in {among!r}"


def _number(text: str, whole: bool) -> int | float:
    text = text.strip()
    is_number = re.fullmatch(r"[-+]?(\d{1,18}\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", text)
    if not is_number or (whole and float(text) % 1):
        raise InputError(f"'{text}' is no {'whole number' if whole else 'number'}")
    if not whole:
        return float(text)
    return int(text) if text.isdigit() else int(float(text))
