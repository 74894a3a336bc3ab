"""Conditions and bounds, written like Python. They are data: their tree is walked, and nothing reaches `eval`.

An inactive parameter has no value. As in irace, a comparison with it is neither true nor false, but unknown.
"""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from mbotune.base.errors import InputError, suggestion
from mbotune.base.values import is_among, is_same

_LONGEST = 5000
_MOST_REMEMBERED = 20_000
_MOST_DIGITS = 300  # of a whole number, and of a rounding; the time for either grows with them
QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""


def _round(number: float, digits: int | None = None) -> float:
    if digits is not None and abs(digits) > _MOST_DIGITS:
        raise OverflowError(f"round takes at most {_MOST_DIGITS} digits")
    return round(number, digits)


class _Same(ast.Eq):
    """This and the next three tell 1, 1.0 and true apart."""


class _NotSame(ast.NotEq):
    pass


class _Among(ast.In):
    pass


class _NotAmong(ast.NotIn):
    pass


_EXACT: dict[type[ast.cmpop], type[ast.cmpop]] = {
    ast.Eq: _Same,
    ast.NotEq: _NotSame,
    ast.In: _Among,
    ast.NotIn: _NotAmong,
}
_CONSTANTS = {"true": True, "false": False}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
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
}
FUNCTION_NAMES = (*_FUNCTIONS, "active")
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Not: operator.not_,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,  # whole powers could take for ever
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda member, group: member in group,
    ast.NotIn: lambda member, group: member not in group,
    _Same: is_same,
    _NotSame: lambda one, other: not is_same(one, other),
    _Among: is_among,
    _NotAmong: lambda member, group: not is_among(member, group),
}
_NODES = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple, ast.Call),
    *(ast.BoolOp, ast.And, ast.Or, ast.UnaryOp, ast.BinOp, ast.Compare, *_OPERATORS),
)


class _Unknown(Exception):
    """The value rests on an inactive parameter."""


def _value(node: ast.expr, values: Mapping[str, Any]) -> Any:
    """Works out a checked tree. `values` has an entry for each of its names, which is None for an inactive one."""
    match node:
        case ast.Constant(constant):
            return constant
        case ast.Name(name):
            if values[name] is None:
                raise _Unknown
            return values[name]
        case ast.List(items):
            return [_value(item, values) for item in items]
        case ast.Tuple(items):
            return tuple(_value(item, values) for item in items)
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)](_value(operand, values))
        case ast.BinOp(left, sign, right):
            return _arithmetic(_value(left, values), sign, _value(right, values))
        case ast.Compare():
            return _comparison(node, values)
        case ast.BoolOp():
            return _and_or(node, values)
        case ast.Call(ast.Name("active"), arguments):
            return all(_is_known(argument, values) for argument in arguments)
        case ast.Call(ast.Name(function), arguments):
            return _FUNCTIONS[function](*[_value(argument, values) for argument in arguments])
    raise AssertionError(f"{ast.dump(node)} has passed the check")


def _arithmetic(left: Any, sign: ast.operator, right: Any) -> Any:
    """Works on numbers alone, as a text or a list could be made to grow without bound."""
    if not (isinstance(left, int | float) and isinstance(right, int | float)):
        raise TypeError("arithmetic needs numbers")
    result = _OPERATORS[type(sign)](left, right)
    if isinstance(result, int) and abs(result) >= 10**_MOST_DIGITS:
        raise OverflowError(f"a whole number has more than {_MOST_DIGITS} digits")
    return result


def _comparison(node: ast.Compare, values: Mapping[str, Any]) -> bool:
    left = _value(node.left, values)
    for sign, operand in zip(node.ops, node.comparators, strict=True):
        right = _value(operand, values)
        if not _OPERATORS[type(sign)](left, right):
            return False
        left = right
    return True


def _and_or(node: ast.BoolOp, values: Mapping[str, Any]) -> bool:
    """One true operand decides an `or`, and one false operand an `and`, even if others are unknown."""
    deciding = isinstance(node.op, ast.Or)
    has_unknown = False
    for operand in node.values:
        try:
            if bool(_value(operand, values)) == deciding:
                return deciding
        except _Unknown:
            has_unknown = True
    if has_unknown:
        raise _Unknown
    return not deciding


def _is_known(node: ast.expr, values: Mapping[str, Any]) -> bool:
    try:
        _value(node, values)
    except _Unknown:
        return False
    return True


def with_plain_names(text: str, names: Collection[str]) -> tuple[str, dict[str, str]]:
    """Parameters may be called `lambda` or `sp.decay`, which Python cannot parse. Gives the stand-ins' names too."""
    stand_ins: dict[str, str] = {}

    def replace(found: re.Match[str]) -> str:
        if found["name"] is None:
            return found[0]
        return stand_ins.setdefault(found["name"], f"parameter_{len(stand_ins)}_")

    longest_first = sorted((name for name in names if name in text), key=len, reverse=True)
    known = "|".join(map(re.escape, longest_first)) or "(?!)"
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
    """A checked expression over the parameters `names`. Errors name its `place`, and call a name a `noun`.

    Those that are `exact` equal only a value of their own kind, as they list twins such as 1 and 1.0.
    """

    def __init__(
        self, text: object, names: Collection[str], place: str, exact: Collection[str] = (), noun: str = "parameter"
    ) -> None:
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
        self._check(names, noun)
        self._exact = [name for name in self.names if name in exact]
        self._compare_exactly()

    def _compare_exactly(self) -> None:
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Compare):
                operands = [each.id for each in (node.left, *node.comparators) if isinstance(each, ast.Name)]
                if any(self._stand_ins.get(each) in self._exact for each in operands):
                    node.ops = [_EXACT.get(type(sign), type(sign))() for sign in node.ops]

    def error(self, cause: str) -> InputError:
        return InputError(f'{self._place} "{self.text[:200]}": {cause}')

    def _check(self, names: Collection[str], noun: str) -> None:
        nodes = list(ast.walk(self._tree))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        for node in nodes:
            constant = node.value if isinstance(node, ast.Constant) else 0
            if not isinstance(node, _NODES) or not isinstance(constant, str | int | float):
                raise self.error("only arithmetic, comparisons, in, and, or and not can be used")
            if node in called:
                if getattr(node, "id", None) not in FUNCTION_NAMES:
                    raise self.error(f"the only functions are {', '.join(FUNCTION_NAMES)}")
            elif isinstance(node, ast.Name) and node.id not in self._stand_ins and node.id not in _CONSTANTS:
                hint = suggestion(node.id, names) or " Text needs quotes."
                raise self.error(f"there is no {noun} '{node.id}'.{hint}")

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Returns its value for these values of the parameters, or None if it rests on an inactive one."""
        key = tuple(map(values.get, self.names))
        if self._exact:  # the key would stand for its twins too
            return self._worked_out(key)
        if key not in self._remembered:
            if len(self._remembered) > _MOST_REMEMBERED:
                self._remembered.clear()
            self._remembered[key] = self._worked_out(key)
        return self._remembered[key]

    def _worked_out(self, values: tuple[Any, ...]) -> Any:
        """Takes a value for each of `names`."""
        try:
            return _value(self._tree.body, dict(zip(self._stand_ins, values, strict=True)) | _CONSTANTS)
        except _Unknown:
            return None
        except (ArithmeticError, RecursionError, TypeError, ValueError) as error:
            given = ", ".join(f"{name} = {value!r}" for name, value in zip(self.names, values, strict=True))
            where = f" for {given}" if given else ""
            raise self.error(f"it cannot be worked out{where}: {error}") from None

    def compared_values(self) -> Iterator[tuple[str, Any]]:
        """Yields the constants that it tests parameters to be equal to."""
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq | ast.In | ast.NotIn):
                name, right = self._stand_ins.get(getattr(node.left, "id", "")), node.comparators[0]
                for other in getattr(right, "elts", [right]):
                    if name and isinstance(other, ast.Constant):
                        yield name, other.value
