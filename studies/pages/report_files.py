"""A report as files: its page, with its tables and its figures as files of their own beside it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import plotly.graph_objects as go

from mbotune.studies.pages.latex import as_latex
from mbotune.studies.pages.pdf_figures import as_pdf
from mbotune.studies.pages.style import page
from mbotune.studies.pages.table import Table

Sections = list[tuple[str, list[Any]]]  # each has a heading, and sentences, tables or figures


class Report(NamedTuple):
    """All that a report shows. Its tables and figures stand in its sections, and here by their names."""

    title: str
    sections: Sections
    tables: Mapping[str, Table]
    figures: Mapping[str, go.Figure | None]


def folders_beside(path: Path) -> tuple[Path, Path]:
    """Returns the folders for the tables and for the figures of the report at `path`."""
    return path.with_name(f"{path.stem}-tables"), path.with_name(f"{path.stem}-figures")


def files_of(path: Path, report: Report) -> dict[Path, bytes]:
    """Returns a report's files: its page at `path`, each table as CSV, Markdown and LaTeX, and each figure as PDF."""
    sections = [(heading, [item for item in items if item is not None]) for heading, items in report.sections]
    for_tables, for_figures = folders_beside(path)
    texts = {path: page(report.title, sections)}
    for name, table in report.tables.items():
        texts[for_tables / f"{name}.csv"] = table.as_csv()
        texts[for_tables / f"{name}.md"] = table.as_markdown()
        texts[for_tables / f"{name}.tex"] = as_latex(table, name)
    files = {file: text.encode(errors="replace") for file, text in texts.items()}
    for name, figure in report.figures.items():
        if figure is not None:
            files[for_figures / f"{name}.pdf"] = as_pdf(figure)
    return files
