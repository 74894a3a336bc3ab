"""Names and headings, whatever their case and spacing."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import TypeVar

from mbotune.base.errors import InputError

Candidate = TypeVar("Candidate")


def tidy(text: str) -> str:
    """Returns the name with one kind of space, and one spelling of each accent."""
    return " ".join((text if text.isascii() else unicodedata.normalize("NFC", text)).split())


def word(text: str) -> str:
    """Returns a heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", text.casefold())


def folded(name: str) -> str:
    return name.casefold().replace(" ", "")


def spaced(text: str) -> str:
    """Returns its words in lower case, each between two spaces."""
    return " ".join(["", *re.findall(r"[^\W_]+", text.casefold()), ""])


def check_names(what: str, names: Iterable[tuple[str, str]], advice: str = "") -> None:
    """Refuses unusable names of jobs or machines, each of which is given with where it stands."""
    seen = set()
    for name, where in names:
        if not name:
            raise InputError(f"{where}: the {what} has no name")
        if folded(name) in seen:
            raise InputError(f"{where}: {what} '{name}' is named twice{advice}")
        seen.add(folded(name))


def narrowed(candidates: list[Candidate], *hints: Callable[[Candidate], object]) -> list[Candidate]:
    """Returns the candidates that each hint in turn favours. A hint that favours none is skipped."""
    for hint in hints:
        candidates = list(filter(hint, candidates)) or candidates
    return candidates


def near(name: str, others: Iterable[str]) -> str | None:
    """Returns the one of the others that is the same name, or may be a misspelling of it."""
    spellings = {folded(other): other for other in others}
    close = [folded(name)] if folded(name) in spellings else difflib.get_close_matches(folded(name), spellings, 1, 0.66)
    return spellings[close[0]] if close else None
