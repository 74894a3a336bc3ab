"""Conditions and bounds, written like Python. They are data: simpleeval walks them, and nothing reaches `eval`.

An inactive parameter has no value. As in irace, a comparison with it is neither true nor false.
"""

import ast
import math
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from simpleeval import EvalWithCompoundTypes, InvalidExpression

from mbotune.base.errors import InputError, suggestion

_LONGEST = 5000
_MOST_REMEMBERED = 20_000
_CONSTANTS = {"true": True, "false": False}
_MOST_DIGITS = 300  # of a whole number, and of a rounding; the time for either grows with them


def _round(number: float, digits: int | None = None) -> float:
    if digits is not None and abs(digits) > _MOST_DIGITS:
        raise OverflowError(f"round takes at most {_MOST_DIGITS} digits")
    return round(number, digits)


_FUNCTIONS = {
    "abs": abs,
    "min": min,
    "max": max,
    "round": _round,
    "floor": math.floor,
    "ceil": math.ceil,
    "trunc": math.trunc,
    "sqrt": math.sqrt,
    "log": math.log,
    "exp": math.exp,
    "active": bool,  # see _Evaluator._eval_call
}
_NODES = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.Call),
    *(ast.BoolOp, ast.And, ast.Or, ast.UnaryOp, ast.Not, ast.USub, ast.UAdd),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn),
)
QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""


class _Inactive(Exception):
    """The value is unknown, as it rests on an inactive parameter."""


class _Evaluator(EvalWithCompoundTypes):  # type: ignore[misc]
    def __init__(self, values: dict[str, Any]) -> None:
        super().__init__(functions=dict(_FUNCTIONS), names=values | _CONSTANTS)
        self.operators[ast.Pow] = math.pow  # whole powers could take for ever

    def _eval_name(self, node: ast.Name) -> Any:
        if self.names[node.id] is None:
            raise _Inactive
        return self.names[node.id]

    def _eval_binop(self, node: ast.BinOp) -> Any:
        """Works on numbers alone, as a text or a list could be made to grow without bound."""
        operands = self._eval(node.left), self._eval(node.right)
        if not all(isinstance(each, int | float) for each in operands):
            raise TypeError("arithmetic needs numbers")
        result = self.operators[type(node.op)](*operands)
        if isinstance(result, int) and abs(result) >= 10**_MOST_DIGITS:
            raise OverflowError(f"a whole number has more than {_MOST_DIGITS} digits")
        return result

    def _eval_boolop(self, node: ast.BoolOp) -> bool:
        deciding, unknown = isinstance(node.op, ast.Or), False
        for operand in node.values:
            try:
                if bool(self._eval(operand)) == deciding:
                    return deciding
            except _Inactive:
                unknown = True
        if unknown:
            raise _Inactive
        return not deciding

    def _eval_call(self, node: Any) -> Any:
        if node.func.id != "active":
            return super()._eval_call(node)
        try:
            return all(self._eval(argument) is not None for argument in node.args)
        except _Inactive:
            return False


def with_plain_names(text: str, names: Collection[str]) -> tuple[str, dict[str, str]]:
    """Parameters may be called `lambda` or `sp.decay`, which Python cannot parse. Gives the stand-ins' names too."""
    stand_ins: dict[str, str] = {}

    def replace(found: re.Match[str]) -> str:
        if found["name"] is None:
            return found[0]
        return stand_ins.setdefault(found["name"], f"parameter_{len(stand_ins)}_")

    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    plain = re.sub(rf"{QUOTED}|(?<![\w.])(?P<name>{known})(?![\w.]|\s*\()", replace, text)
    return plain, {stand_in: name for name, stand_in in stand_ins.items()}


def parsed(text: str) -> ast.Expression:
    """Raises SyntaxError for anything that does not parse."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(" ".join(text.splitlines()).strip(), mode="eval")
    except (ValueError, RecursionError, MemoryError):
        raise SyntaxError(text) from None


class Expression:
    """A checked expression over the parameters `names`. `place` says where it stands, for errors."""

    def __init__(self, text: object, names: Collection[str], place: str) -> None:
        if not isinstance(text, str) or len(text) > _LONGEST:
            raise InputError(f"{place} must be an expression in quotes, of at most {_LONGEST:,} characters")
        self.text, self._place = text, place
        plain, self._stand_ins = with_plain_names(text, names)
        self.names = tuple(self._stand_ins.values())
        self._remembered: dict[tuple[Any, ...], Any] = {}
        try:
            self._tree = parsed(plain)
        except SyntaxError:
            raise self.error("it does not parse; write it like a == 1 and (b < 2 or c in ['x', 'y'])") from None
        self._check(names)

    def error(self, cause: str) -> InputError:
        return InputError(f'{self._place} "{self.text[:200]}": {cause}')

    def _check(self, names: Collection[str]) -> None:
        nodes = list(ast.walk(self._tree))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        for node in nodes:
            constant = node.value if isinstance(node, ast.Constant) else 0
            if not isinstance(node, _NODES) or not isinstance(constant, str | int | float):
                raise self.error("only arithmetic, comparisons, in, and, or and not can be used")
            if node in called:
                if getattr(node, "id", None) not in _FUNCTIONS:
                    raise self.error(f"the only functions are {', '.join(_FUNCTIONS)}")
            elif isinstance(node, ast.Name) and node.id not in self._stand_ins and node.id not in _CONSTANTS:
                hint = suggestion(node.id, names) or " Text needs quotes."
                raise self.error(f"there is no parameter '{node.id}'.{hint}")

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Returns its value for these values of the parameters, or None if it rests on an inactive one."""
        key = tuple(map(values.get, self.names))
        if key not in self._remembered:
            if len(self._remembered) > _MOST_REMEMBERED:
                self._remembered.clear()
            try:
                result = _Evaluator(dict(zip(self._stand_ins, key, strict=True))).eval(self.text, self._tree.body)
            except _Inactive:
                result = None
            except (ArithmeticError, InvalidExpression, RecursionError, TypeError, ValueError) as error:
                at = ", ".join(f"{name} = {value!r}" for name, value in zip(self.names, key, strict=True))
                raise self.error(f"it cannot be worked out{at and ' for ' + at}: {error}") from None
            self._remembered[key] = result
        return self._remembered[key]

    def compared_values(self) -> Iterator[tuple[str, Any]]:
        """Yields the constants that it tests parameters to be equal to."""
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq | ast.In | ast.NotIn):
                name, right = self._stand_ins.get(getattr(node.left, "id", "")), node.comparators[0]
                for other in getattr(right, "elts", [right]):
                    if name and isinstance(other, ast.Constant):
                        yield name, other.value
