"""Parsing the expressions of R that irace's files hold, with R's own precedence. Nothing is evaluated."""

import re
from collections import deque
from typing import Any, NamedTuple

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)L?
      | (?P<name>[A-Za-z.][\w.]*)
      | `(?P<quoted_name>[^`]+)`
      | (?P<text>"[^"\\]*"|'[^'\\]*')
      | (?P<sign>%in%|%%|%/%|&&?|\|\|?|[<>=!]=|\*\*|<(?!-)|[-+*/^:!>(),])
    )\s*""",
    re.VERBOSE,
)
# How tightly each sign binds, between two operands and before one.
_COMPARISON, _POWER = 3, 9
_INFIXES = {
    **dict.fromkeys(("|", "||"), 0),
    **dict.fromkeys(("&", "&&"), 1),
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), _COMPARISON),
    **dict.fromkeys(("+", "-"), 4),
    **dict.fromkeys(("*", "/"), 5),
    **dict.fromkeys(("%in%", "%%", "%/%"), 6),
    ":": 7,
    **dict.fromkeys(("^", "**"), _POWER),
}
_PREFIXES = {"!": 2, "-": 8, "+": 8}
_END = "the end"


class Name(NamedTuple):
    """The name of a parameter."""

    name: str


class Call(NamedTuple):
    """An operator or a function with its arguments. A plain Python value stands for a constant."""

    function: str
    arguments: tuple[Any, ...]


class _Token(NamedTuple):
    kind: str  # a group of _TOKEN
    word: str


def parse(text: str) -> Any:
    """Returns the tree of an expression. Raises SyntaxError, with the cause, for anything else."""
    parser = _Parser(text)
    tree = parser.expression()
    parser.expect(_END)
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens: deque[_Token] = deque()
        place = 0
        while place < len(text):
            found = _TOKEN.match(text, place)
            if not found or not found.lastgroup:
                raise SyntaxError(f"{text[place:].strip()[:20]!r} is not understood")
            self._tokens.append(_Token(found.lastgroup, found[found.lastgroup]))
            place = found.end()
        self._tokens.append(_Token("sign", _END))

    def _next_sign(self) -> str:
        """Returns the next token if it is a sign, and else nothing."""
        return self._tokens[0].word if self._tokens[0].kind == "sign" else ""

    def _accept(self, sign: str) -> bool:
        """Takes the next token if it is this sign."""
        if self._next_sign() != sign:
            return False
        self._tokens.popleft()
        return True

    def expect(self, sign: str) -> None:
        if not self._accept(sign):
            raise SyntaxError(f"{self._tokens[0].word} stands where {sign} should")

    def expression(self, loosest: int = 0) -> Any:
        """Reads operands for as long as the signs between them bind at least so tightly."""
        left = self._operand()
        previous = None
        while (binding := _INFIXES.get(self._next_sign(), -1)) >= loosest:
            if binding == previous == _COMPARISON:
                raise SyntaxError("comparisons cannot be chained")
            sign = self._tokens.popleft().word
            right = self.expression(binding if binding == _POWER else binding + 1)  # powers group from the right
            left = Call(sign, (left, right))
            previous = binding
        return left

    def _operand(self) -> Any:
        match self._tokens.popleft():
            case _Token("number", word):
                number = float(word)
                return int(number) if number.is_integer() and number < 1e15 else number
            case _Token("text", word):
                return word[1:-1]
            case _Token("sign", "("):
                inner = self.expression()
                self.expect(")")
                return inner
            case _Token("sign", sign) if sign in _PREFIXES:
                return Call(sign, (self.expression(_PREFIXES[sign]),))
            case _Token("sign", sign):
                raise SyntaxError(f"a value is missing before {sign}")
            case name:
                return self._named(name.word)

    def _named(self, name: str) -> Any:
        """Reads what begins with a name: a call, a truth value or a parameter."""
        if self._accept("("):
            arguments = [self.expression()]
            while self._accept(","):
                arguments.append(self.expression())
            self.expect(")")
            return Call(name, tuple(arguments))
        if name in ("TRUE", "FALSE"):
            return name == "TRUE"
        return Name(name)
