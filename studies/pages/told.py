"""A result in a few sentences and tables."""

from typing import NamedTuple

from mbotune.base.files import printable
from mbotune.studies.pages.table import Table


class Told(NamedTuple):
    """The sentences before the tables, the tables by their names, and the sentences after them."""

    opening: list[str]
    tables: dict[str, Table]
    closing: list[str]

    @property
    def items(self) -> list[str | Table]:
        return [*self.opening, *self.tables.values(), *self.closing]

    def __str__(self) -> str:
        first, last = ("\n".join(map(printable, sentences)) for sentences in (self.opening, self.closing))
        return "\n\n".join(filter(None, [first, *map(str, self.tables.values()), last]))
