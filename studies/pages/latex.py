"""A table as LaTeX that fits the page of the class `article`, and needs no package.

A table that is too long or too wide becomes several. Widths are estimates, in points, for \\footnotesize.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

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
# At most what these characters take in Computer Modern.
_WIDTHS = {
    **dict.fromkeys("WM@mw%+=<>#&×±~", 8.8),
    **dict.fromkeys("bdhknpquvxySJ", 4.8),
    **dict.fromkeys("0123456789acegoz/*$", 4.3),
    **dict.fromkeys("frstIj()_", 3.4),
    **dict.fromkeys("il.,:;'[]- ", 2.9),
}
_OTHER_WIDTH = 6.8
_LEAST_TEXT, _MOST_TEXT = 62.0, 200.0  # a column of text; longer text is wrapped
_MOST_CHARACTERS = 400  # of a cell, so that a row fits on a page


class _Column(NamedTuple):
    heading: str
    cells: list[str]
    is_numeric: bool
    least: float  # width
    wanted: float


def as_latex(table: Table, name: str) -> str:
    """Returns a table as one or more floats. The first has the label tab:NAME, and the next tab:NAME-2."""
    cells = [[_cut(cell) for cell in row] for row in table.cells()]
    columns = [
        _column(_cut(heading), [row[at] for row in cells], table.is_numeric(at))
        for at, heading in enumerate(table.columns)
    ]
    columns = [column for column in columns if any(column.cells)] or columns
    is_wide = sum(each.wanted + _GAP for each in columns) > _PAGE_WIDTH
    font, scale = (r"\scriptsize", _SCRIPT_SCALE) if is_wide else (r"\footnotesize", 1.0)
    parts = []
    for side_by_side in _fitting(columns, _PAGE_WIDTH / scale):
        widths = _widths(side_by_side, _PAGE_WIDTH / scale)
        parts += [_tabular(side_by_side, widths, scale, rows) for rows in _pages(side_by_side, widths)]
    floats = []
    for number, tabular in enumerate(parts, 1):
        caption = _escaped(table.title) + (f" (part {number} of {len(parts)})" if len(parts) > 1 else "")
        label = name if number == 1 else f"{name}-{number}"
        opening = [r"\begin{table}[tbp]", rf"\caption{{{caption}}}\label{{tab:{label}}}"]
        opening.append(rf"\centering{font}\setlength{{\tabcolsep}}{{{_GAP * scale / 2:.2f}pt}}")
        floats.append("\n".join([*opening, *tabular, r"\end{table}", ""]))
    return "\n".join(floats)


def _cut(text: str) -> str:
    return printable(text if len(text) <= _MOST_CHARACTERS else text[: _MOST_CHARACTERS - 3] + "...")


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in printable(text))


def _width(text: str) -> float:
    return sum(_WIDTHS.get(character, _OTHER_WIDTH) for character in text)


def _column(heading: str, cells: list[str], is_numeric: bool) -> _Column:
    wanted = max(map(_width, [*cells, *heading.split(), "00"])) + 1
    if is_numeric:
        least = max(max(map(_width, cells), default=0) + 1, min(wanted, _LEAST_TEXT))
        return _Column(heading, cells, True, least, least)
    return _Column(heading, cells, False, min(wanted, _LEAST_TEXT), min(wanted, _MOST_TEXT))


def _fitting(columns: list[_Column], page: float) -> Iterator[list[_Column]]:
    """Yields as many columns at a time as fit the page. Each lot begins with the columns that name a row."""
    naming = columns[:2] if len(columns) > 1 and not columns[1].is_numeric else columns[:1]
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
            lines += math.ceil(word / max(width - _WIDTHS["W"], 1)) - 1
        used += min(word, width) + _WIDTHS[" "]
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

    def heading(column: _Column, width: int) -> str:
        text = _wrappable(column.heading, width)
        return (
            rf"\multicolumn{{1}}{{p{{{width * scale:.1f}pt}}}}{{\raggedleft {text}}}"
            if column.is_numeric
            else rf"\raggedright {text}"
        )

    def cell(column: _Column, width: int, row: int) -> str:
        if column.is_numeric or _width(column.cells[row]) <= width:
            return _escaped(column.cells[row])
        return rf"\raggedright {_wrappable(column.cells[row], width)}"

    head, *body = (
        " & ".join(cells) + r" \tabularnewline"
        for cells in [[heading(*each) for each in sized], *([cell(*each, row) for each in sized] for row in rows)]
    )
    return [rf"\begin{{tabular}}{{{layout}}}", r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
