"""The sections that the reports of a study and of an evaluation have in common."""

from typing import Any

import plotly.graph_objects as go

from mbotune.studies.analysis.by_budget import standings
from mbotune.studies.analysis.validated import Validated
from mbotune.studies.pages.budget_figure import budget_figure
from mbotune.studies.pages.budgets import BUDGET_NOTE, budget_tables
from mbotune.studies.pages.convergence import convergence_figure, convergence_table
from mbotune.studies.pages.field_tables import WILCOXON_NOTE, class_mean_tables, wilcoxon_table
from mbotune.studies.pages.table import Table


class Parts:
    """Notes a report's tables and figures by name, as they are placed in its sections."""

    def __init__(self) -> None:
        self.tables: dict[str, Table] = {}
        self.figures: dict[str, go.Figure | None] = {}

    def table(self, name: str, table: Table) -> Table:
        return self.tables.setdefault(name, table)

    def figure(self, name: str, figure: go.Figure | None) -> go.Figure | None:
        return self.figures.setdefault(name, figure)


def budget_section(result: Validated, parts: Parts) -> list[Any]:
    if not (found := standings(result)):
        return []
    tables = [parts.table(name, table) for name, table in budget_tables(result, found).items()]
    return [parts.figure("budgets", budget_figure(result, found)), *tables, BUDGET_NOTE]


def paper_section(result: Validated, parts: Parts) -> list[Any]:
    """Returns the means by class and Wilcoxon's test."""
    items: list[Any] = [parts.table(name, table) for name, table in class_mean_tables(result).items()]
    if tests := wilcoxon_table(result):
        items += [parts.table("wilcoxon", tests), WILCOXON_NOTE]
    return items


def convergence_section(result: Validated, parts: Parts) -> list[Any]:
    """Returns the figures. Their numbers are too many to read, so those only go into the report's files."""
    items = []
    for number, where in enumerate(result.sets):
        name = f"convergence-{where}" if number else "convergence"
        if table := convergence_table(result, where):
            parts.table(name, table)
            items.append(parts.figure(name, convergence_figure(result, where)))
    return items
