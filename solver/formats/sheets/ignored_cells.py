"""What became of the cells that are not part of the shop. It is told once the whole file has been read."""

import logging
import re
from collections.abc import Sequence

from mbotune.solver.formats.sheets.loading import Row, Sheet
from mbotune.solver.formats.sheets.vocabulary import mentions_setups, unit_of_note

_log = logging.getLogger(__name__)
_MOST_RANGES = 20
_MOST_TEXTS = 6


def listed(names: Sequence[str], most: int = 5) -> str:
    shown = ", ".join(f"'{name[:40]}'" for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


class IgnoredCells:
    """Collects notices on cells and sheets that are not part of the shop, and the units that notes name."""

    def __init__(self) -> None:
        self.used_sheets: set[Sheet] = set()
        self.noted_units: dict[bool, set[str]] = {False: set(), True: set()}  # by whether the note is about setups
        self._notices: list[str] = []
        self._ignored: dict[Sheet, list[tuple[int, str]]] = {}

    def say(self, where: str, notice: str) -> None:
        self._notices.append(f"{where}: {notice}")

    def pass_over(self, row: Row) -> None:
        """Records that a title, a note or a row of another table is ignored. A note may still give the unit."""
        text = ", ".join(row.filled[:8])
        clauses = [text] if unit_of_note(text) else re.split(r"[,;.] | and ", text[:300])
        units = [(unit, clause) for clause in clauses if len(row.filled) < 3 and (unit := unit_of_note(clause))]
        for unit, clause in units:
            self.noted_units[mentions_setups(clause)].add(unit)
        if len(units) < len(clauses):
            rows = self._ignored.setdefault(row.sheet, [])
            rows.append((row.number, text if len(rows) < _MOST_TEXTS else ""))

    def tell(self) -> None:
        for sheet, rows in self._ignored.items():
            texts = listed([text for _, text in sorted(rows[:_MOST_TEXTS]) + rows[_MOST_TEXTS:]], _MOST_TEXTS)
            if sheet not in self.used_sheets:
                _log.warning("%s is ignored, as it holds no table of this shop: %s", sheet.where, texts)
            else:
                plural, verb = ("s", "are") if len(rows) > 1 else ("", "is")
                numbers = ranges(sorted(number for number, _ in rows))
                _log.warning("%s: %s%s %s %s ignored: %s", sheet.where, sheet.row_word, plural, numbers, verb, texts)
        for notice in dict.fromkeys(self._notices):
            _log.warning("%s", notice)


def ranges(numbers: list[int]) -> str:
    """Returns rising numbers in words, such as '2, 5 to 7'."""
    spans = [[numbers[0], numbers[0]]]
    for number in numbers[1:]:
        if number == spans[-1][1] + 1:
            spans[-1][1] = number
        else:
            spans.append([number, number])
    texts = [str(first) if first == last else f"{first} to {last}" for first, last in spans[:_MOST_RANGES]]
    return ", ".join(texts) + (f" and others up to {numbers[-1]}" if len(spans) > _MOST_RANGES else "")
