"""irace's conditions and bounds, which are R, as the expressions of a study.

To R the values of a categorical or ordinal parameter are text, and a comparison with text is one of texts. Such a
comparison is worked out here for every value, and becomes a test of membership.
"""

import ast
import logging
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any, NamedTuple

from mbotune.base.checks import is_number
from mbotune.base.errors import InputError, suggestion
from mbotune.tuning.converters.r_syntax import Call, Name, parse
from mbotune.tuning.definition.parameters import spelled

_log = logging.getLogger(__name__)


class _Comparison(NamedTuple):
    node: ast.cmpop
    holds: Callable[[str, str], bool]
    mirrored: str  # the sign that says the same once the sides are swapped


_COMPARISONS = {
    "==": _Comparison(ast.Eq(), operator.eq, "=="),
    "!=": _Comparison(ast.NotEq(), operator.ne, "!="),
    "<": _Comparison(ast.Lt(), operator.lt, ">"),
    "<=": _Comparison(ast.LtE(), operator.le, ">="),
    ">": _Comparison(ast.Gt(), operator.gt, "<"),
    ">=": _Comparison(ast.GtE(), operator.ge, "<="),
}
_ARITHMETIC: dict[str, ast.operator] = {
    "+": ast.Add(),
    "-": ast.Sub(),
    "*": ast.Mult(),
    "/": ast.Div(),
    "%%": ast.Mod(),
    "%/%": ast.FloorDiv(),
    "^": ast.Pow(),
    "**": ast.Pow(),
}
_PREFIXES: dict[str, ast.unaryop] = {"!": ast.Not(), "-": ast.USub(), "+": ast.UAdd()}
_CONNECTIVES: dict[str, ast.boolop] = {"&": ast.And(), "&&": ast.And(), "|": ast.Or(), "||": ast.Or()}
_GIVE_TRUTH_VALUES = (*_COMPARISONS, *_CONNECTIVES, "!", "%in%", "is.na")
_FUNCTIONS = {name: name for name in ("abs", "min", "max", "round", "floor", "trunc", "sqrt", "log", "exp")}
_FUNCTIONS["ceiling"] = "ceil"
_LONGEST_RANGE = 500  # of whole numbers that are listed; a longer list would not fit into an expression
_ORDERED_ALIKE_EVERYWHERE = re.compile(r"[-.0-9a-z]*")


def as_r_text(value: Any) -> str:
    """Returns what R makes of a value that it compares with text. A number takes the shorter of its two forms."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).upper()
    fixed = spelled(float(f"{value:.15g}"))
    mantissa, _, exponent = f"{value:.14e}".partition("e")
    scientific = f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"
    return min(fixed, scientific, key=len)


def translated(
    text: str, names: Mapping[str, str], listed: Mapping[str, Sequence[Any]], ranges: Mapping[str, range]
) -> str:
    """Returns an R expression as a study's. Raises InputError with the cause if it has no counterpart.

    Args:
        text: The expression.
        names: Each parameter's name in the study.
        listed: The values of the parameters that R takes for text.
        ranges: The values of the integer parameters whose bounds are constant.
    """
    try:
        return ast.unparse(_Translation(names, listed, ranges).of(parse(text.strip()), exact=False))
    except (SyntaxError, RecursionError) as error:
        cause = error.msg if isinstance(error, SyntaxError) else "it is nested too deeply"
        raise InputError(f"the R expression {text.strip()[:200]!r} cannot be converted: {cause}") from None


class _Translation:
    def __init__(
        self, names: Mapping[str, str], listed: Mapping[str, Sequence[Any]], ranges: Mapping[str, range]
    ) -> None:
        self._names, self._listed, self._ranges = names, listed, ranges

    def of(self, tree: Any, exact: bool = True) -> ast.expr:
        """Returns a number or a truth value. Unless `exact`, R's NA and FALSE need not be told apart."""
        if self._is_text(tree):
            raise SyntaxError(f"{getattr(tree, 'name', tree)!r} is text, which R takes for no number or truth value")
        if isinstance(tree, Name):
            return self._name(tree)
        if not isinstance(tree, Call):
            return ast.Constant(tree)
        match tree.function, tree.arguments:
            case sign, operands if sign in _CONNECTIVES:
                return ast.BoolOp(_CONNECTIVES[sign], [self.of(each, exact) for each in operands])
            case sign, [one] if sign in _PREFIXES:
                return ast.UnaryOp(_PREFIXES[sign], self.of(one))
            case "%in%", [subject, members]:
                return self._membership(subject, members, exact)
            case sign, [left, right] if sign in _COMPARISONS:
                return self._comparison(sign, left, right, exact)
            case sign, [left, right] if sign in _ARITHMETIC:
                return ast.BinOp(self.of(left), _ARITHMETIC[sign], self.of(right))
            case "is.na", [one]:
                return ast.UnaryOp(ast.Not(), _call("active", self._subject(one)))
            case "as.numeric", [one]:
                return self._as_number(one)
            case "as.integer", [one]:
                return _call("trunc", self._as_number(one))
            case ("min" | "max", [one]):
                return self.of(one)
            case function, arguments if function in _FUNCTIONS:
                return _call(_FUNCTIONS[function], *map(self.of, arguments))
        raise SyntaxError(f"{tree.function} has no counterpart in this place")

    def _name(self, tree: Name) -> ast.expr:
        if tree.name not in self._names:
            raise SyntaxError(f"there is no parameter '{tree.name}'.{suggestion(tree.name, self._names)}")
        return ast.Name(self._names[tree.name], ast.Load())

    def _is_text(self, tree: Any) -> bool:
        return isinstance(tree, str) or (isinstance(tree, Name) and tree.name in self._listed)

    def _subject(self, tree: Any) -> ast.expr:
        """Like `of`, for a place where text may stand too."""
        if isinstance(tree, Name):
            return self._name(tree)
        if isinstance(tree, str):
            return ast.Constant(tree)
        return self.of(tree)

    def _as_number(self, tree: Any) -> ast.expr:
        """A study cannot turn text into a number, so that becomes a sum such as (a == '1') * 1.0 + (a == '2') * 2.0."""
        texts = self._texts(tree) or {}
        if not self._is_text(tree) or all(map(is_number, texts)):
            return self._subject(tree)
        try:
            numbers = {value: float(text) for value, text in texts.items()}
        except ValueError:
            raise SyntaxError("as.numeric meets a value that is no number") from None
        terms = [
            ast.BinOp(_among(self._subject(tree), [value]), ast.Mult(), ast.Constant(number))
            for value, number in numbers.items()
        ]
        return reduce(lambda total, term: ast.BinOp(total, ast.Add(), term), terms)

    def _texts(self, tree: Any) -> dict[Any, str] | None:
        """Returns each value that the tree can have, with its text; None if there are too many to list."""
        if isinstance(tree, Name) and tree.name in self._listed:
            return {value: spelled(value) for value in self._listed[tree.name]}
        if isinstance(tree, Name):
            values = self._ranges.get(tree.name, range(0))
            return {value: as_r_text(value) for value in values} if 0 < len(values) <= _LONGEST_RANGE else None
        constant = _constant(tree)
        return None if constant is None else {constant: as_r_text(constant)}

    def _comparison(self, sign: str, left: Any, right: Any, exact: bool) -> ast.expr:
        if not (self._is_text(left) or self._is_text(right)):
            return ast.Compare(self.of(left), [_COMPARISONS[sign].node], [self.of(right)])
        if self._count(left) > self._count(right):
            return self._comparison(_COMPARISONS[sign].mirrored, right, left, exact)
        # The left side has fewer values. They are gone through, and the right is tested for those that go with each.
        self._tell_of_the_order(sign, left, right)
        clauses = []
        for value, text in (self._texts(left) or {}).items():
            clause = self._comparison_with_text(text, sign, right)
            if isinstance(left, Name):
                clause = ast.BoolOp(ast.And(), [_among(self._name(left), [value]), clause])
            clauses.append(clause)
        if exact and isinstance(left, Name):
            # A test for no value at all is false, but unknown for an inactive parameter, as R's comparison is.
            clauses.append(_among(self._name(left), []))
        return clauses[0] if len(clauses) == 1 else ast.BoolOp(ast.Or(), clauses)

    def _count(self, tree: Any) -> float:
        return len(self._texts(tree) or ()) or math.inf

    def _tell_of_the_order(self, sign: str, *sides: Any) -> None:
        """R orders texts by the user's locale. A study must mean the same everywhere, so it takes the locale C."""
        texts = [text for side in sides for text in (self._texts(side) or {}).values()]
        doubtful = [text for text in texts if not _ORDERED_ALIKE_EVERYWHERE.fullmatch(text)]
        if doubtful and sign not in ("==", "!="):
            _log.warning(
                "%s orders texts such as %r as R does in the locale C, with capitals first; for another order, "
                "list the values with %%in%%",
                sign,
                doubtful[0],
            )

    def _comparison_with_text(self, text: str, sign: str, tree: Any) -> ast.expr:
        """Translates `text sign tree`."""
        if (others := self._texts(tree)) is not None:
            holds = _COMPARISONS[sign].holds
            return _among(self._subject(tree), [value for value, other in others.items() if holds(text, other)])
        if sign not in ("==", "!="):
            raise SyntaxError("R would put a number and a text in alphabetical order")
        equal = _among(self.of(tree), self._equal_to(tree, [text]))
        return equal if sign == "==" else ast.UnaryOp(ast.Not(), equal)

    def _equal_to(self, tree: Any, texts: Sequence[str]) -> list[Any]:
        """Returns the values of the tree that R spells as one of these texts."""
        if (own := self._texts(tree)) is not None:
            return [value for value, text in own.items() if text in texts]
        if isinstance(tree, Call) and tree.function in _GIVE_TRUTH_VALUES:
            return [value for value in (True, False) if as_r_text(value) in texts]
        numbers = []
        for text in texts:
            with suppress(ValueError):
                number = float(text)
                if is_number(number) and as_r_text(number) == text:
                    numbers.append(number)
        return numbers

    def _membership(self, subject: Any, members: Any, exact: bool) -> ast.expr:
        values = _vector(members)
        if self._is_text(subject) or any(isinstance(each, str) for each in values):
            values = self._equal_to(subject, list(map(as_r_text, values)))
        test = _among(self._subject(subject), values)
        # In R an inactive parameter is in no set, where any other comparison with it is unknown.
        return ast.BoolOp(ast.And(), [_call("active", self._subject(subject)), test]) if exact else test


def _constant(tree: Any) -> Any:
    """Returns the value of a constant, with its sign, or None for any other tree."""
    if isinstance(tree, Call) and tree.function == "-" and len(tree.arguments) == 1 and is_number(tree.arguments[0]):
        return -tree.arguments[0]
    return None if isinstance(tree, Name | Call) else tree


def _vector(tree: Any) -> list[Any]:
    """Returns the members of c(...), of a range such as 1:3, or of one constant."""
    if isinstance(tree, Call) and tree.function == "c":
        values = [value for each in tree.arguments for value in _vector(each)]
        if any(map(is_number, values)) and not any(isinstance(each, str) for each in values):
            return [int(each) if isinstance(each, bool) else each for each in values]  # among numbers, TRUE is 1
        return values
    if isinstance(tree, Call) and tree.function == ":":
        ends = list(map(_constant, tree.arguments))
        if all(type(end) is int for end in ends) and max(ends) - min(ends) < _LONGEST_RANGE:
            return list(range(min(ends), max(ends) + 1))
    elif (constant := _constant(tree)) is not None:
        return [constant]
    raise SyntaxError(f"%in% needs a list of constants, or a range of at most {_LONGEST_RANGE} whole numbers")


def _among(subject: ast.expr, values: Sequence[Any]) -> ast.expr:
    if len(values) == 1:
        return ast.Compare(subject, [ast.Eq()], [ast.Constant(values[0])])
    return ast.Compare(subject, [ast.In()], [ast.List(list(map(ast.Constant, values)), ast.Load())])


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])
