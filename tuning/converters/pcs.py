"""SMAC's .pcs files, in the old and the new syntax, as a study's space.

The reader is our own, because ConfigSpace has deprecated both of its readers.
"""

import re
from collections import deque
from pathlib import Path
from typing import Any

from mbotune.base.errors import InputError, suggestion
from mbotune.tuning.converters.irace_parameters import lines_of, typed_values
from mbotune.tuning.converters.smac_space import SmacSpace
from mbotune.tuning.definition.expressions import Expression
from mbotune.tuning.definition.parameters import Parameter, spelled
from mbotune.tuning.definition.space import Space

_NAME = r"(?P<name>[^\s{}\[\]|,=]+)"
_LISTED = re.compile(
    rf"{_NAME}\s*(?:\s(?P<kind>categorical|ordinal|c|o)\s*)?\{{(?P<values>[^{{}}]*)\}}\s*\[(?P<default>[^\]]*)\]"
)
_RANGE = re.compile(
    rf"{_NAME}\s*(?:\s(?P<kind>real|integer|r|i)\s*)?\[(?P<low>[^,\]]*),(?P<high>[^,\]]*)\]\s*\[(?P<default>[^\]]*)\]"
    r"\s*(?P<flags>log|[il\s]{0,4})"
)
_TOKEN = re.compile(r"&&|\|\||[=!<>]=|[=<>(){},]|[^\s=!<>(){},&|]+|\S")


def read_pcs(path: Path) -> SmacSpace:
    return _PcsFile(path)


class _PcsFile(SmacSpace):
    def __init__(self, path: Path) -> None:
        super().__init__()
        rules: list[tuple[str, str]] = []
        for line, place in lines_of(path):
            if line.startswith("{") or re.match(rf"{_NAME}\s*\|", line):
                rules.append((line, place))
            elif line.lower() not in ("conditionals:", "forbidden:"):
                self._checked(self._declare, line, place)
        if not self.space:
            raise InputError(f"{path} declares no parameter")
        for line, place in rules:
            self._checked(self._forbid if line.startswith("{") else self._condition, line, place)
        try:
            Space(self.space)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def _checked(self, read: Any, line: str, place: str) -> None:
        try:
            read(line)
        except (InputError, RecursionError) as error:
            raise InputError(f"{place}: {error}") from None

    def _declare(self, line: str) -> None:
        entry: dict[str, Any]
        if found := _LISTED.fullmatch(line):
            values = typed_values([each.strip() for each in found["values"].split(",")])
            entry = {"values": values, "ordered": found["kind"] in ("ordinal", "o")}
        elif found := _RANGE.fullmatch(line):
            whole = found["kind"] in ("integer", "i") or "i" in found["flags"]
            entry = {"min": _number(found["low"], whole), "max": _number(found["high"], whole)}
            entry |= {"log": True} if "l" in found["flags"] else {}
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

    def _entry(self, name: str) -> dict[str, Any]:
        if name not in self.names:
            raise InputError(f"there is no parameter '{name}'.{suggestion(name, self.names)}")
        return self.space[self.names[name]]

    def _value(self, name: str, text: str) -> Any:
        if "values" not in (entry := self._entry(name)):
            return _number(text, isinstance(entry["min"], int))
        if (value := next((each for each in entry["values"] if spelled(each) == text), None)) is None:
            raise InputError(f"{name} has no value '{text}'")
        return value

    def _condition(self, line: str) -> None:
        """Several lines for one parameter must all hold."""
        child, _, text = line.partition("|")
        entry, condition = self._entry(child.strip()), self._expression(text)
        both = f"({entry['when']}) and ({condition})" if "when" in entry else condition
        entry["when"] = Expression(both, self.space, "the condition").text

    def _forbid(self, line: str) -> None:
        if not line.endswith("}"):
            raise InputError("a forbidden combination is written as {a=1, b=2}")
        self.forbidden.append(Expression(self._expression(line[1:-1]), self.space, "the rule").text)

    def _expression(self, text: str) -> str:
        """Translates comparisons that are joined by &&, || or commas, whose precedence is that of and and or."""
        tokens, words = deque([*_TOKEN.findall(text), "", "", ""]), []
        while token := tokens.popleft():
            if token in ("&&", ",", "||", "(", ")"):
                words.append({"&&": "and", ",": "and", "||": "or"}.get(token, token))
            else:
                words.append(self._comparison(token, tokens.popleft(), tokens))
        return " ".join(words)

    def _comparison(self, name: str, sign: str, tokens: deque[str]) -> str:
        entry, new = self._entry(name), self.names[name]
        if sign == "in" and tokens[0] == "{" and "}" in tokens:
            members = [tokens.popleft() for _ in range(tokens.index("}") + 1)][1:-1]
            return f"{new} in {[self._value(name, each) for each in members if each != ',']!r}"
        if sign not in ("=", "==", "!=", "<", ">", "<=", ">="):
            raise InputError(f"{name} must be followed by in {{...}}, ==, !=, < or >")
        if (text := tokens.popleft()) in self.names and "values" not in entry:
            return f"{new} {'==' if sign == '=' else sign} {self.names[text]}"
        value = self._value(name, text)
        if sign[0] not in "<>" or "values" not in entry:
            return f"{new} {'==' if sign == '=' else sign} {value!r}"
        if not entry["ordered"]:
            raise InputError(f"{name} is categorical, so its values have no order")
        at, inclusive = entry["values"].index(value), sign.endswith("=")
        values = entry["values"][: at + inclusive] if sign[0] == "<" else entry["values"][at + 1 - inclusive :]
        return f"{new} in {values!r}"


def _number(text: str, whole: bool) -> int | float:
    if not re.fullmatch(r"[-+]?(\d{1,18}\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", text.strip()) or (whole and float(text) % 1):
        raise InputError(f"'{text.strip()}' is no {'whole ' * whole}number")
    return (int(text) if text.strip().isdigit() else int(float(text))) if whole else float(text)
