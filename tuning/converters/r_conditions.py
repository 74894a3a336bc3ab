"""irace's conditions and bounds, which are R, as the expressions of a study.

To R the values of a categorical or ordinal parameter are text, and a comparison with text is one of texts. Such a
comparison is worked out here for every value, and becomes a test of membership.
"""

import ast
import operator
import os
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from mbotune.base.checks import is_number
from mbotune.base.errors import InputError, suggestion
from mbotune.tuning.converters.r_syntax import Call, Name, parse
from mbotune.tuning.definition.parameters import spelled

_COMPARISONS: dict[str, tuple[ast.cmpop, Callable[[Any, Any], bool]]] = {
    "==": (ast.Eq(), operator.eq),
    "!=": (ast.NotEq(), operator.ne),
    "<": (ast.Lt(), operator.lt),
    "<=": (ast.LtE(), operator.le),
    ">": (ast.Gt(), operator.gt),
    ">=": (ast.GtE(), operator.ge),
}
_ARITHMETIC: dict[str, ast.operator] = {"+": ast.Add(), "-": ast.Sub(), "*": ast.Mult(), "/": ast.Div()}
_ARITHMETIC |= {"%%": ast.Mod(), "%/%": ast.FloorDiv(), "^": ast.Pow(), "**": ast.Pow()}
_FUNCTIONS = {name: name for name in ("abs", "min", "max", "round", "floor", "trunc", "sqrt", "log", "exp")}
_FUNCTIONS |= {"ceiling": "ceil"}
_LONGEST_RANGE = 500  # of whole numbers that are listed; a longer list would not fit into an expression
_PUNCTUATION = " _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"


def as_r_text(value: Any) -> str:
    """Returns what R makes of a value that it compares with text: the shorter of its two forms."""
    if isinstance(value, bool | str):
        return str(value).upper() if isinstance(value, bool) else value
    mantissa, _, exponent = f"{value:.14e}".partition("e")
    fixed, scientific = spelled(float(f"{value:.15g}")), f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"
    return fixed if len(fixed) <= len(scientific) else scientific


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
            case (("&" | "&&" | "|" | "||") as sign, both):
                return ast.BoolOp(ast.And() if "&" in sign else ast.Or(), [self.of(each, exact) for each in both])
            case (("!" | "-" | "+") as sign, [one]):
                return ast.UnaryOp({"!": ast.Not(), "-": ast.USub(), "+": ast.UAdd()}[sign], self.of(one))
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
        return (
            self._name(tree)
            if isinstance(tree, Name)
            else ast.Constant(tree)
            if isinstance(tree, str)
            else self.of(tree)
        )

    def _as_number(self, tree: Any) -> ast.expr:
        if not self._is_text(tree) or all(map(is_number, (texts := self._texts(tree) or {}))):
            return self._subject(tree)
        try:
            terms = [
                ast.BinOp(_among(self._subject(tree), [value]), ast.Mult(), ast.Constant(float(text)))
                for value, text in texts.items()
            ]
        except ValueError:
            raise SyntaxError("as.numeric meets a value that is no number") from None
        total: ast.expr = terms[0]
        for term in terms[1:]:
            total = ast.BinOp(total, ast.Add(), term)
        return total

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
        node, holds = _COMPARISONS[sign]
        if not (self._is_text(left) or self._is_text(right)):
            return ast.Compare(self.of(left), [node], [self.of(right)])
        # The side with fewer values is gone through, and the other is tested for those that go with each.
        flipped = len(self._texts(left) or range(10**9)) > len(self._texts(right) or range(10**9))
        few, many = (right, left) if flipped else (left, right)
        clauses, others = [], self._texts(many)
        for value, text in (self._texts(few) or {}).items():
            if others is not None:
                pairs = {other: (own, text) if flipped else (text, own) for other, own in others.items()}
                test = _among(self._subject(many), [each for each in pairs if _holds(sign, holds, *pairs[each])])
            elif sign in ("==", "!="):
                test = _among(self.of(many), self._equal_to(many, [text]))
                test = test if sign == "==" else ast.UnaryOp(ast.Not(), test)
            else:
                raise SyntaxError("R would put a number and a text in alphabetical order")
            clauses.append(
                ast.BoolOp(ast.And(), [_among(self._name(few), [value]), test]) if isinstance(few, Name) else test
            )
        # A test for no value at all is false, but unknown for an inactive parameter, as R's comparison is.
        clauses += [_among(self._name(few), [])] if exact and isinstance(few, Name) else []
        return clauses[0] if len(clauses) == 1 else ast.BoolOp(ast.Or(), clauses)

    def _equal_to(self, tree: Any, texts: Sequence[str]) -> list[Any]:
        """Returns the values of the tree that R spells as one of these texts."""
        if (own := self._texts(tree)) is not None:
            return [value for value in own if own[value] in texts]
        if isinstance(tree, Call) and (tree.function in (*_COMPARISONS, "%in%", "is.na") or tree.function[0] in "&|!"):
            return [value for value in (True, False) if as_r_text(value) in texts]
        numbers = []
        for text in texts:
            with suppress(ValueError):
                numbers += [number] if is_number(number := float(text)) and as_r_text(number) == text else []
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
    if isinstance(tree, Call) and tree.function == "c":
        values = [value for each in tree.arguments for value in _vector(each)]
        mixed = any(map(is_number, values)) and not any(isinstance(each, str) for each in values)
        return [int(each) if mixed and isinstance(each, bool) else each for each in values]
    if isinstance(tree, Call) and tree.function == ":":
        ends = list(map(_constant, tree.arguments))
        if all(type(end) is int for end in ends) and max(ends) - min(ends) < _LONGEST_RANGE:
            return list(range(min(ends), max(ends) + 1))
    elif (constant := _constant(tree)) is not None:
        return [constant]
    raise SyntaxError(f"%in% needs a list of constants, or a range of at most {_LONGEST_RANGE} whole numbers")


def _holds(sign: str, holds: Callable[[Any, Any], bool], left: str, right: str) -> bool:
    """Compares two texts as R would on this computer: by code point in the C locale, and else as a dictionary does."""
    locale = next(filter(None, map(os.environ.get, ("LC_ALL", "LC_COLLATE", "LANG"))), "C")
    if sign in ("==", "!=") or locale in ("C", "POSIX"):
        return holds(left, right)
    return holds(_dictionary_place(left), _dictionary_place(right))


def _dictionary_place(text: str) -> tuple[list[int], str]:
    """Returns a key for the order of Unicode's collation: punctuation, digits, letters, and lower case on a tie."""
    plain = (each for each in unicodedata.normalize("NFD", text.lower()) if not unicodedata.combining(each))
    return [_PUNCTUATION.index(each) - 99 if each in _PUNCTUATION else ord(each) for each in plain], text.swapcase()


def _among(subject: ast.expr, values: Sequence[Any]) -> ast.expr:
    if len(values) == 1:
        return ast.Compare(subject, [ast.Eq()], [ast.Constant(values[0])])
    return ast.Compare(subject, [ast.In()], [ast.List(list(map(ast.Constant, values)), ast.Load())])


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])
