"""Which configuration wins at which budget, as tables."""

from collections.abc import Sequence

from mbotune.studies.analysis.by_budget import Standing
from mbotune.studies.analysis.validated import Validated
from mbotune.studies.pages.cells import GAIN_COLUMNS, WILCOXON, gain_cells, gain_unit
from mbotune.studies.pages.table import Cell, Table

BUDGET_NOTE = (
    "The best at a budget was picked by the very runs that measure its lead. That flatters the lead and its interval, "
    "and its p-value by Holm allows for it."
)


def budget_tables(result: Validated, standings: Sequence[Standing]) -> dict[str, Table]:
    """Returns every entry's mean at each budget, and the best at each."""
    if not standings:
        return {}
    return {"budgets": _means_table(result, standings), "budget-winners": _winners_table(result, standings)}


def _means_table(result: Validated, standings: Sequence[Standing]) -> Table:
    budgets = list(dict.fromkeys(standing.budget for standing in standings))
    rows: list[list[Cell]] = []
    best = set()
    for where in result.sets:
        own = {standing.budget: standing for standing in standings if standing.where == where}
        for entry in result.entries:
            row: list[Cell] = [entry.name, where]
            for standing in map(own.get, budgets):  # a sample of the instances may lack a budget
                if standing and standing.best.members == entry.members:
                    best.add((len(rows), len(row)))
                row.append(standing.means[entry.name] if standing else None)
            rows.append([*row, result.entry_label(entry)])
    title = f"{result.objective.heading} at each budget"
    return Table(title, ("name", "instances", *budgets, "configuration"), rows, best=frozenset(best))


def _winners_table(result: Validated, standings: Sequence[Standing]) -> Table:
    rows: list[list[Cell]] = []
    for each in standings:
        names = [result.all_names(each.best), result.all_names(each.next_best)]
        rows.append([each.budget, each.where, *names, *gain_cells(result, each.lead)])
    title = f"The best at each budget, and its gain in {gain_unit(result)} over the next best"
    return Table(title, ("budget", "instances", "best", "next best", *GAIN_COLUMNS), rows).without_empty(WILCOXON)
