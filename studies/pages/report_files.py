"""A report on the disk: its page, with its tables and its figures as files of their own beside it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import plotly.graph_objects as go

from mbotune.base.errors import InputError
from mbotune.base.files import write_atomically
from mbotune.studies.pages.latex import as_latex
from mbotune.studies.pages.pdf_figures import as_pdf
from mbotune.studies.pages.style import page
from mbotune.studies.pages.table import Table

Sections = list[tuple[str, list[Any]]]  # each has a heading, and sentences, tables or figures

# All that any report has. Files of these names are ours to remove, and others in their folders are the user's.
_TABLES = (
    *("validation-tuning", "validation-unseen", "baselines", "groups", "instances", "classes", "failures", "timeouts"),
    *("importances", "ablation", "sweeps", "leaders", "means", "pairs", "members", "metrics", "constraints"),
)
_FIGURES = (
    *("gain", "solved", "times", "failures", "progress", "history", "sweeps", "cores", "landscape", "importances"),
    *("ablation", "convergence", "schedule", "metrics"),
)


class Report(NamedTuple):
    """All that a report shows. Its tables and figures stand in its sections, and here by their names."""

    title: str
    sections: Sections
    tables: Mapping[str, Table]
    figures: Mapping[str, go.Figure | None]


def folders_beside(path: Path) -> tuple[Path, Path]:
    """Returns the folders for the tables and for the figures of the report at `path`."""
    return path.with_name(f"{path.stem}-tables"), path.with_name(f"{path.stem}-figures")


def write_files(path: Path, report: Report) -> None:
    """Writes a report's sections as a page, less the items that are None, and its tables and figures beside it.

    Each table comes as CSV, Markdown and LaTeX, and each figure as PDF. An earlier report's other files are removed.
    """
    title, sections, tables, figures = report
    assert tables.keys() <= set(_TABLES) and figures.keys() <= set(_FIGURES)
    write_atomically(
        path, page(title, [(heading, [item for item in items if item is not None]) for heading, items in sections])
    )
    for_tables, for_figures = folders_beside(path)
    for name in _TABLES:
        table = tables.get(name)
        texts = (None,) * 3 if table is None else (table.as_csv(), table.as_markdown(), as_latex(table, name))
        for suffix, text in zip(("csv", "md", "tex"), texts, strict=True):
            _put(for_tables / f"{name}.{suffix}", text)
    for name in _FIGURES:
        figure = figures.get(name)
        _put(for_figures / f"{name}.pdf", None if figure is None else as_pdf(figure))


def _put(file: Path, content: str | bytes | None) -> None:
    if content is not None:
        write_atomically(file, content)
        return
    try:
        file.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot remove {file}, which an earlier report has left: {error.strerror}") from None
