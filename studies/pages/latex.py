"""A table as LaTeX that fits the page of the class `article`, and needs no package.

A table that is too long or too wide becomes several. Widths are estimates, in points, for \\footnotesize.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from matplotlib import font_manager

from mbotune.base.files import printable
from mbotune.studies.pages.table import Table

_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "×": r"$\times$",
    "±": r"$\pm$",
    "ℓ": r"$\ell$",
    **{character: "\\" + character for character in "&%$#_{}"},
}
_PAGE_WIDTH, _GAP = 345.0, 5.0
_PAGE_LINES = 48  # of rows, which leaves room for the caption
_SCRIPT_SCALE = 0.945  # of the widths, in the smaller font that a wide table gets
_FONT_SIZE = 8.7  # at which Matplotlib's copy of Computer Modern is a little wider than \footnotesize
_LEAST_TEXT, _MOST_TEXT = 62.0, 200.0  # a column of text; longer text is wrapped
_BOLD_SCALE = 1.16  # of a width
_MOST_NAMING = 3  # columns that name a row, and so stand in each part of a wide table
_MOST_CHARACTERS = 400  # of a cell, so that a row fits on a page


class _Column(NamedTuple):
    heading: str
    cells: list[str]
    is_numeric: bool
    least: float  # the width that it must have
    wanted: float  # the width at which no cell is wrapped
    bold: set[int]  # the rows


def as_latex(table: Table, name: str) -> str:
    """Returns a table as one or more floats. The first has the label tab:NAME, and the next tab:NAME-2."""
    cells = table.cells()
    columns = [_column(table, at, [_cut(row[at]) for row in cells]) for at in range(len(table.columns))]
    columns = [column for column in columns if any(column.cells)] or columns
    is_wide = sum(each.wanted + _GAP for each in columns) > _PAGE_WIDTH
    font, scale = (r"\scriptsize", _SCRIPT_SCALE) if is_wide else (r"\footnotesize", 1.0)
    parts = []
    for side_by_side in _fitting(columns, _PAGE_WIDTH / scale):
        widths = _widths(side_by_side, _PAGE_WIDTH / scale)
        parts += [_tabular(side_by_side, widths, scale, rows) for rows in _pages(side_by_side, widths)]
    floats = []
    for number, tabular in enumerate(parts, 1):
        caption = _escaped(table.title)
        if len(parts) > 1:
            caption += f" (part {number} of {len(parts)})"
        if table.notes:
            caption += ". " + _escaped(" ".join(table.notes))
        label = name if number == 1 else f"{name}-{number}"
        lines = [
            r"\begin{table}[tbp]",
            rf"\caption{{{caption}}}\label{{tab:{label}}}",
            rf"\centering{font}\setlength{{\tabcolsep}}{{{_GAP * scale / 2:.2f}pt}}",
            *tabular,
            r"\end{table}",
        ]
        floats.append("\n".join(lines) + "\n")
    return "\n".join(floats)


def _cut(text: str) -> str:
    return printable(text if len(text) <= _MOST_CHARACTERS else text[: _MOST_CHARACTERS - 3] + "...")


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in printable(text))


def _width(text: str) -> float:
    return sum(map(_character_width, text))


@cache
def _character_width(character: str) -> float:
    # The font lacks some characters, so a letter that is at least as wide stands in.
    if character == "_":
        character = "r"
    elif character in "<>^~" or not character.isascii():
        character = "M"
    font = font_manager.get_font(font_manager.findfont("cmr10"))
    font.set_size(_FONT_SIZE, 72)  # at 72 dots an inch, a dot is a point
    return font.load_char(ord(character)).linearHoriAdvance / 2**16


def _column(table: Table, at: int, cells: list[str]) -> _Column:
    heading = _cut(table.columns[at])
    bold = {row for row, column in table.best if column == at}
    wanted = max(map(_width, [*cells, *heading.split(), "00"])) + 1
    if table.is_numeric(at):
        widest = max(map(_width, cells), default=0) * (_BOLD_SCALE if bold else 1)
        least = max(widest + 1, min(wanted, _LEAST_TEXT))
        return _Column(heading, cells, True, least, least, bold)
    return _Column(heading, cells, False, min(wanted, _LEAST_TEXT), min(wanted, _MOST_TEXT), bold)


def _fitting(columns: list[_Column], page: float) -> Iterator[list[_Column]]:
    """Yields as many columns at a time as fit the page. Each lot begins with the columns that name a row."""
    naming = [columns[0], *itertools.takewhile(lambda column: not column.is_numeric, columns[1:_MOST_NAMING])]
    lot = list(naming)
    for column in columns[len(naming) :]:
        if len(lot) > len(naming) and sum(each.least + _GAP for each in (*lot, column)) > page:
            yield lot
            lot = list(naming)
        lot.append(column)
    yield lot


def _widths(columns: list[_Column], page: float) -> list[int]:
    """Shares the room beyond the least widths out by what each column wants more."""
    room = page - sum(each.least + _GAP for each in columns)
    share = min(max(room, 0) / max(sum(each.wanted - each.least for each in columns), 1), 1)
    return [math.floor(each.least + share * (each.wanted - each.least)) for each in columns]


def _lines(text: str, width: int) -> int:
    """Returns the most lines that a text is wrapped into."""
    lines, used = 1, 0.0
    for word in map(_width, text.split(" ")):
        if used and used + word > width:
            lines, used = lines + 1, 0.0
        if word > width:
            lines += math.ceil(word / max(width - _width("W"), 1)) - 1
        used += min(word, width) + _width(" ")
    return lines


def _pages(columns: list[_Column], widths: list[int]) -> Iterator[range]:
    """Yields as many rows at a time as fit the page."""
    sized = list(zip(columns, widths, strict=True))
    heading = max(_lines(column.heading, width) for column, width in sized)
    first, lines = 0, heading
    for row in range(count := len(columns[0].cells)):
        own = max(1 if column.is_numeric else _lines(column.cells[row], width) for column, width in sized)
        if row > first and lines + own > _PAGE_LINES:
            yield range(first, row)
            first, lines = row, heading
        lines += own
    yield range(first, count)


def _wrappable(text: str, width: int) -> str:
    """Returns a text in which a word that is wider than its column may break anywhere."""
    words = text.split(" ")
    return " ".join(
        r"\allowbreak{}".join(map(_escaped, word)) if _width(word) > width else _escaped(word) for word in words
    )


def _tabular(columns: list[_Column], widths: list[int], scale: float, rows: range) -> list[str]:
    sized = list(zip(columns, widths, strict=True))
    layout = "".join("r" if column.is_numeric else f"p{{{width * scale:.1f}pt}}" for column, width in sized)

    headings = [_heading(column, width, scale) for column, width in sized]
    body = [[_cell(column, row, width) for column, width in sized] for row in rows]
    return [
        rf"\begin{{tabular}}{{{layout}}}",
        r"\hline",
        _row(headings),
        r"\hline",
        *map(_row, body),
        r"\hline",
        r"\end{tabular}",
    ]


def _heading(column: _Column, width: int, scale: float) -> str:
    text = _wrappable(column.heading, width)
    if column.is_numeric:
        return rf"\multicolumn{{1}}{{p{{{width * scale:.1f}pt}}}}{{\raggedleft {text}}}"
    return rf"\raggedright {text}"


def _cell(column: _Column, row: int, width: int) -> str:
    text = column.cells[row]
    if row in column.bold:
        return rf"\textbf{{{_escaped(text)}}}"
    if column.is_numeric or _width(text) <= width:
        return _escaped(text)
    return rf"\raggedright {_wrappable(text, width)}"


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \tabularnewline"
