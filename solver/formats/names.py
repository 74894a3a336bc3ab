"""Names and headings, whatever their case and spacing."""

import re
import unicodedata
from collections.abc import Sequence

from mbotune.errors import InputError, suggestion

# Headings of columns that hold no times.
ASIDE = re.compile(r"due(date)?s?|deadline|notes?|comments?|remarks?|description|priority|weight|quantity|qty")
TOTAL = re.compile(r"(grand)?totals?|sum")


def tidy(text: str) -> str:
    """With one kind of space, and one spelling of each accent."""
    return " ".join((text if text.isascii() else unicodedata.normalize("NFC", text)).split())


def word(text: str) -> str:
    """A heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", text.casefold())


def _folded(name: str) -> str:
    return name.casefold().replace(" ", "")


class Names:
    """Of jobs or machines, each given with where it stands."""

    def __init__(self, what: str, names: Sequence[tuple[str, str]]) -> None:
        self._what = what
        self.names = [name for name, _ in names]
        self._exact = {name: index for index, name in enumerate(self.names)}
        self._index: dict[str, int] = {}
        for index, (name, where) in enumerate(names):
            if not name:
                raise InputError(f"{where}: the {what} has no name")
            if self._index.setdefault(_folded(name), index) != index:
                raise InputError(f"{where}: {what} '{name}' is named twice")

    def __len__(self) -> int:
        return len(self.names)

    def find(self, name: str) -> int | None:
        return self._exact[name] if name in self._exact else self._index.get(_folded(name))

    def index(self, name: str, where: str) -> int:
        if (index := self.find(name)) is None:
            raise InputError(f"{where}: unknown {self._what} '{name[:40]}'.{suggestion(name, self.names)}")
        return index
