"""Parsing the expressions of R that irace's files hold, with R's own precedence. Nothing is evaluated."""

import re
from collections import deque
from typing import Any, NamedTuple

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)L?|(?P<name>[A-Za-z.][\w.]*)|`(?P<quoted>[^`]+)`"""
    r"""|(?P<text>"[^"\\]*"|'[^'\\]*')|(?P<sign>%in%|%%|%/%|&&?|\|\|?|[<>=!]=|\*\*|<(?!-)|[-+*/^:!>(),]))\s*"""
)
_LEVELS = ("| ||", "& &&", "", "== != < <= > >=", "+ -", "* /", "%in% %% %/%", ":", "", "^ **")  # the loosest first
_BINDING = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs.split()}
_PREFIXES = {"!": 2, "-": 8, "+": 8}
_COMPARISON, _POWER = _BINDING["=="], _BINDING["^"]


class Name(NamedTuple):
    """The name of a parameter."""

    name: str


class Call(NamedTuple):
    """An operator or a function with its arguments. A plain Python value stands for a constant."""

    function: str
    arguments: tuple[Any, ...]


def parse(text: str) -> Any:
    """Returns the tree of an expression. Raises SyntaxError, with the cause, for anything else."""
    tokens, place = deque[tuple[str, str]](), 0
    while place < len(text):
        if not (found := _TOKEN.match(text, place)):
            raise SyntaxError(f"{text[place:].strip()[:20]!r} is not understood")
        tokens.append((str(found.lastgroup), found[str(found.lastgroup)]))
        place = found.end()
    tokens.append(("sign", "the end"))
    tree = _expression(tokens, 0)
    _expect(tokens, "the end")
    return tree


def _expect(tokens: deque[tuple[str, str]], sign: str) -> None:
    if tokens[0] != ("sign", sign):
        raise SyntaxError(f"{tokens[0][1]} stands where {sign} should")
    tokens.popleft()


def _expression(tokens: deque[tuple[str, str]], least: int) -> Any:
    left, compared = _operand(tokens), False
    while tokens[0][0] == "sign" and (level := _BINDING.get(tokens[0][1], -1)) >= least:
        if level == _COMPARISON and compared:
            raise SyntaxError("comparisons cannot be chained")
        sign, compared = tokens.popleft()[1], level == _COMPARISON
        left = Call(sign, (left, _expression(tokens, level + (level != _POWER))))
    return left


def _operand(tokens: deque[tuple[str, str]]) -> Any:
    kind, word = tokens[0]
    if kind == "sign" and word not in (*_PREFIXES, "("):
        raise SyntaxError(f"a value is missing before {word}")
    tokens.popleft()
    if kind == "number":
        return int(float(word)) if float(word).is_integer() and float(word) < 1e15 else float(word)
    if kind == "text":
        return word[1:-1]
    if kind == "sign" and word != "(":
        return Call(word, (_expression(tokens, _PREFIXES[word]),))
    if kind == "sign":
        inner = _expression(tokens, 0)
        _expect(tokens, ")")
        return inner
    if tokens[0] != ("sign", "("):
        return word == "TRUE" if word in ("TRUE", "FALSE") else Name(word)
    tokens.popleft()
    arguments = [_expression(tokens, 0)]
    while tokens[0] == ("sign", ","):
        tokens.popleft()
        arguments.append(_expression(tokens, 0))
    _expect(tokens, ")")
    return Call(word, tuple(arguments))
