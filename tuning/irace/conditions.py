"""irace's conditions and bounds, which are R, as the expressions of a study."""

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mbotune.base.errors import InputError
from mbotune.tuning.definition.expressions import QUOTED, parsed, with_plain_names
from mbotune.tuning.definition.parameters import spelled

_TOKENS = {"&&": " and ", "&": " and ", "||": " or ", "|": " or ", "!=": "!=", "!": " not ", "%in%": " in "}
_TOKENS |= {"%%": "%", "%/%": "//", "^": "**", "TRUE": "True", "FALSE": "False", "ceiling": "ceil", "is.na": "is_na"}
_TOKEN = re.compile(rf"{QUOTED}|&&?|\|\|?|!=?|%in%|%%|%/%|\^|(?<![\w.])(?:TRUE|FALSE|ceiling|is\.na)\b|(?<=\d)L\b")
_COMPARISONS: dict[type, Callable[[Any, Any], bool]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def as_r_text(value: Any) -> str:
    """What R makes of a value that it compares with text: the shorter of its fixed and scientific forms."""
    if isinstance(value, bool | str):
        return str(value).upper() if isinstance(value, bool) else value
    mantissa, _, exponent = f"{value:.14e}".partition("e")
    fixed, scientific = spelled(float(f"{value:.15g}")), f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"
    return fixed if len(fixed) <= len(scientific) else scientific


def translated(text: str, names: Mapping[str, str], listed: Mapping[str, Sequence[Any]]) -> str:
    """`names` gives each parameter's name in the study, and `listed` the values of those that R takes for text."""
    plain, stand_ins = with_plain_names(text, names)
    python = _TOKEN.sub(lambda token: _TOKENS.get(token[0], "" if token[0] == "L" else token[0]), plain)
    try:
        tree = _Translation(stand_ins, listed).visit(parsed(python))
        python = ast.unparse(ast.fix_missing_locations(tree))
    except (SyntaxError, RecursionError, OverflowError):
        raise InputError(f"the R expression {text.strip()[:200]!r} cannot be converted") from None
    return re.sub(rf"{QUOTED}|\w+", lambda word: names[stand_ins[word[0]]] if word[0] in stand_ins else word[0], python)


class _Translation(ast.NodeTransformer):
    def __init__(self, stand_ins: Mapping[str, str], listed: Mapping[str, Sequence[Any]]) -> None:
        self._listed = {stand_in: listed[name] for stand_in, name in stand_ins.items() if name in listed}
        self._negated = False

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        match getattr(node.func, "id", None):
            case "c":
                return ast.List(node.args, ast.Load())
            case "is_na":
                return ast.UnaryOp(ast.Not(), _call("active", node.args))
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        before = self._negated
        self._negated |= isinstance(node.op, ast.Not)
        self.generic_visit(node)
        self._negated = before
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        if len(node.ops) > 1:
            raise SyntaxError
        membership = isinstance(node.ops[0], ast.In)
        if membership and not isinstance(node.comparators[0], ast.List):
            node.comparators = [ast.List(node.comparators, ast.Load())]
        subject, node = node.left, self._among_values(node)
        # In R, an inactive parameter is in no set, where any other comparison with it is unknown.
        return ast.BoolOp(ast.And(), [_call("active", [subject]), node]) if membership and self._negated else node

    def _among_values(self, node: ast.Compare) -> ast.Compare:
        """A comparison of a listed parameter with constants, as the values for which R finds it true."""
        sides, kind = [node.left, node.comparators[0]], type(node.ops[0])
        flipped = getattr(sides[0], "id", None) not in self._listed
        subject, other = sides[::-1] if flipped else sides
        values = self._listed.get(getattr(subject, "id", ""))
        if values is None or (flipped and kind is ast.In):
            return node
        try:
            constant = ast.literal_eval(other)
        except (ValueError, TypeError):
            return node
        if kind is ast.In:
            holding = [value for value in values if spelled(value) in map(_text, constant)]
        elif kind in _COMPARISONS:
            pairs = {value: (spelled(value), _text(constant))[:: -1 if flipped else 1] for value in values}
            holding = [value for value in values if _COMPARISONS[kind](*pairs[value])]
        else:
            raise SyntaxError
        if len(holding) == 1:
            return ast.Compare(subject, [ast.Eq()], [ast.Constant(holding[0])])
        return ast.Compare(subject, [ast.In()], [ast.List(list(map(ast.Constant, holding)), ast.Load())])


def _text(constant: Any) -> str:
    if not isinstance(constant, str | int | float):
        raise SyntaxError
    return as_r_text(constant)


def _call(name: str, arguments: list[ast.expr]) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), arguments, [])
