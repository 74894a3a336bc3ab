"""Our own pages beside the dashboard's: the verdict, a table that takes a query, and one run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mbotune.base.errors import InputError
from mbotune.base.files import csv_text
from mbotune.studies.dashboard.query import Query, Rows, on_page, pages_of
from mbotune.studies.dashboard.trial_tables import configuration_of, rows_of_runs, trial_rows
from mbotune.studies.pages.templates import rendered
from mbotune.tuning.records.history import History
from mbotune.tuning.storage.optuna_encoding import METRIC_NAMES
from mbotune.tuning.storage.snapshots import Snapshot


def _page(address: int, title: str, **content: Any) -> str:
    return rendered("listing.html.jinja", Path(__file__).parent, address=address, title=title, **content)


class Listing(NamedTuple):
    """A table, as a page or as a file. The number in a row's first column leads to a page of that kind of `thing`."""

    title: str
    thing: str  # that a row is, in the plural
    table: Rows
    example: str  # of a condition
    notes: Sequence[str]

    def as_html(self, address: int, query: Query) -> str:
        content = {"listing": self, "query": query}
        try:
            chosen = query.chosen(self.table)
        except InputError as error:
            return _page(address, self.title, warning=str(error), **content)
        pages = pages_of(chosen)
        page = min(query.page, pages)
        rows = [[_printed(row.get(column)) for column in self.table.columns] for row in on_page(chosen, page)]
        summary = f"{len(chosen):,} of {len(self.table.rows):,} {self.thing}."
        return _page(address, self.title, summary=summary, rows=rows, page=page, pages=pages, **content)

    def as_csv(self, query: Query) -> str:
        columns = self.table.columns
        return csv_text([columns, *([row.get(column) for column in columns] for row in query.chosen(self.table))])


def _printed(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return "" if cell is None else str(cell)


def trials_listing(name: str, shown: Snapshot) -> Listing:
    notes = ["A trial's number leads to its runs, and a click on a heading sorts the table."]
    if titles := shown.system_attrs.get(METRIC_NAMES):
        notes.append(f"The value is the {titles[0]}. {shown.user_attrs.get('values', '')}")
        notes += [f"The trade-off is the {title}." for title in titles[1:]]
    return Listing(f"The trials of {name}", "trials", trial_rows(shown.trials), "runs >= 10 and gain > 0", notes)


def runs_listing(history: History, group: str | None, shown: Snapshot, number: int) -> Listing:
    configuration = configuration_of(history, group, shown.trials[number]) if number < len(shown.trials) else None
    title = f"Trial {number} of {history.name}"
    if configuration is not None:
        title += f": {history.header.label(configuration)}"
    notes = ["A run's id leads to its command and its output."]
    return Listing(title, "runs", rows_of_runs(history, group, configuration), "status != 'ok'", notes)


def verdict_page(address: int, name: str, verdict_html: str, warning: str | None) -> str:
    return _page(address, f"The verdict of {name}", html=verdict_html, warning=warning)


def run_page(address: int, name: str, run: int, description: str) -> str:
    """Returns the page of one run."""
    return _page(address, f"Run {run} of {name}", text=description)
