"""A result in a few sentences and tables."""

import itertools
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mbotune.base.files import printable
from mbotune.studies.pages.table import Table

SCREEN_WIDTH = 100


@dataclass(frozen=True)
class Passage:
    """Sentences and tables in their order. Those of the `tables` that a user can ask for have names."""

    items: Sequence[str | Table]
    tables: Mapping[str, Table] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.text(width=None)

    def text(self, width: int | None) -> str:
        """Returns it for a terminal. Each sentence begins a line, and is wrapped if there is a `width`."""
        blocks: list[str] = []
        for is_table, items in itertools.groupby(self.items, lambda item: isinstance(item, Table)):
            if is_table:
                blocks += map(str, items)
            else:
                blocks.append("\n".join(_wrapped(printable(str(item)), width) for item in items))
        return "\n\n".join(blocks)

    @property
    def prose(self) -> str:
        """All of it as one paragraph, for a place that has no lines."""
        return " ".join(item if isinstance(item, str) else _row_by_row(item) for item in self.items)


def _wrapped(sentence: str, width: int | None) -> str:
    if width is None:
        return sentence
    return textwrap.fill(sentence, width, subsequent_indent="  ", break_on_hyphens=False)


def _row_by_row(table: Table) -> str:
    rows = []
    for cells in table.cells():
        named = [f"{column} {cell}" for column, cell in zip(table.columns, cells, strict=True) if cell]
        rows.append(f"[{'; '.join(named)}]")
    return " ".join([*rows, *table.notes])
