"""What a user asks of a table in the dashboard: the rows that meet a condition, in an order, a page at a time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self
from urllib.parse import parse_qs, urlencode

from mbotune.base.errors import InputError, suggestion
from mbotune.base.expressions import Expression

PAGE_ROWS = 100

Row = dict[str, Any]  # by column; an empty cell is None or left out


@dataclass
class Rows:
    """A table. A condition may also call a column by one of the `other_names`."""

    columns: list[str]
    rows: list[Row]
    other_names: Mapping[str, str] = field(default_factory=dict)


class Query(NamedTuple):
    """The part of a page's address after the question mark."""

    where: str = ""  # written as a condition in a study file
    sort: str = ""
    descending: bool = False
    page: int = 1
    csv: bool = False

    @classmethod
    def parse(cls, text: str) -> Self:
        fields = {key: values[0] for key, values in parse_qs(text).items()}
        page = fields.get("page", "")
        return cls(
            where=fields.get("where", ""),
            sort=fields.get("sort", ""),
            descending="descending" in fields,
            page=max(int(page[:9]), 1) if page.isdecimal() else 1,
            csv="csv" in fields,
        )

    def link(self, **changes: Any) -> str:
        """Returns the address of this query with some changes, on its first page unless they name another."""
        changed = self._replace(page=1)._replace(**changes)._asdict()
        return "?" + urlencode({key: value for key, value in changed.items() if value != self._field_defaults[key]})

    def sorting_by(self, column: str) -> str:
        """Returns where a click on a heading leads. The second click turns the order round."""
        return self.link(sort=column, descending=self.sort == column and not self.descending)

    def chosen(self, table: Rows) -> list[Row]:
        """Returns all matching rows, sorted. Raises InputError for an invalid condition or an unknown column."""
        rows = self._meeting_condition(table) if self.where.strip() else table.rows
        if not self.sort:
            return rows
        if self.sort not in table.columns:
            raise InputError(f"There is no column '{self.sort}' to sort by.{suggestion(self.sort, table.columns)}")
        filled = [row for row in rows if row.get(self.sort) not in (None, "")]
        empty = [row for row in rows if row.get(self.sort) in (None, "")]
        return sorted(filled, key=lambda row: _place(row[self.sort]), reverse=self.descending) + empty

    def _meeting_condition(self, table: Rows) -> list[Row]:
        columns = {**table.other_names, **{column: column for column in table.columns}}
        condition = Expression(self.where, columns, "The condition", noun="column")
        return [row for row in table.rows if condition({name: row.get(columns[name]) for name in condition.names})]


def pages_of(rows: list[Row]) -> int:
    return max(math.ceil(len(rows) / PAGE_ROWS), 1)


def on_page(rows: list[Row], page: int) -> list[Row]:
    return rows[(page - 1) * PAGE_ROWS : page * PAGE_ROWS]


def _place(cell: object) -> tuple[bool, Any]:
    """Numbers come before texts, as a column may have both."""
    return (False, cell) if isinstance(cell, int | float) else (True, str(cell))
