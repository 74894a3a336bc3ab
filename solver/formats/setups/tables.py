"""The tables of setups that were found in a file, and what their titles say about them."""

import difflib
import re
import unicodedata
from array import array
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field

from mbotune.base.errors import InputError
from mbotune.solver.formats.options import Options
from mbotune.solver.formats.sheets import vocabulary
from mbotune.solver.formats.sheets.cells import is_time
from mbotune.solver.formats.sheets.ignored_cells import IgnoredCells
from mbotune.solver.formats.sheets.loading import Memo, Row
from mbotune.solver.formats.sheets.names import folded, spaced

INITIAL = "(start)"
MATRIX_TITLE = "Setups on "
_AROUND_A_MACHINE = re.compile(
    r"((set-?ups?|changeovers?)([ _-]*times)?([ _-]+(on|of|for))?[\s:_-]*)?(?P<long>(machine[\s:_-]*)?(?P<name>.+?))"
    r"([\s_-]+set-?ups?)?",
    re.IGNORECASE,
)


def _codes() -> "array[int]":
    return array("i")


@dataclass(eq=False)
class SetupTable:
    """Its cells are codes, which `Findings.texts` turns back into text."""

    header: Row
    is_matrix: bool
    unit: str | None
    first_is_before: bool
    machine: str | None = None  # None if it serves all, or if `machines` has one for each row
    first: "array[int]" = field(default_factory=_codes)  # the names down a matrix, or in a list's left column
    second: "array[int]" = field(default_factory=_codes)  # those across, or in the right column
    times: "array[int]" = field(default_factory=_codes)
    machines: "array[int]" = field(default_factory=_codes)
    lines: "array[int]" = field(default_factory=_codes)
    near_miss: str = ""  # in words, if a title is nearly a machine's name
    unknown_unit: str | None = None


class Findings:
    """The tables of setups found so far, and what is needed to recognise more."""

    def __init__(
        self, products: Mapping[str, Set[object]], machines: Sequence[str], options: Options, ignored: IgnoredCells
    ) -> None:
        """`products` has every folded cell that could name a job or a family, and the columns that hold it."""
        self.tables: list[SetupTable] = []
        self.texts: list[str] = []
        self.machine_names = machines
        self.code = Memo(self._new_code)
        self.products, self.options, self.ignored = products, options, ignored
        self._machines = {folded(alias): name for name in machines for alias in vocabulary.aliases(name)}
        self._machines |= {folded(name): name for name in machines}

    def machine_named(self, text: str) -> str | None:
        return self._machines.get(folded(text)) or self._machines.get(folded(vocabulary.split_unit(text)[0]))

    def _new_code(self, text: str) -> int:
        self.texts.append(text)
        return len(self.texts) - 1

    def is_product(self, cell: str) -> bool:
        return folded(cell) in self.products

    def check_margins(self, row: Row, header: Row, margin: int) -> None:
        if len(row.cells) > len(header.cells) or margin or "" in header.cells[1:]:
            for at, cell in enumerate(row.cells):
                if cell and at > margin and not header.cell(at) and is_time(cell):
                    raise InputError(f"{row.where}: '{cell[:40]}' stands in a column without a heading")
                if cell and (at < margin or (at > margin and not header.cell(at))):
                    self.ignored.say(row.where, f"'{cell[:40]}' stands beside the setups, and is ignored")

    def new_table(self, header: Row, corner: list[str], titles: list[Row], has_the_jobs: bool) -> SetupTable:
        """Takes the machine and the unit from the corner, the titles or the sheet's name. Used titles are removed."""
        table = SetupTable(header, False, None, True)
        self.ignored.used_sheets.add(header.sheet)
        labels: list[tuple[str, Row | None]] = [(text, None) for text in corner]
        labels += [(" ".join(title.filled), title) for title in titles[:-4:-1]]
        labels.sort(key=lambda label: not self._machine_in(label[0], False))
        for text, title in (*labels, (header.sheet.name, None)):
            loosely = text is not header.sheet.name or not has_the_jobs
            machine = None if table.machine else self._machine_in(text, loosely)
            unit = None if folded(text) in self._machines or not loosely else vocabulary.unit_of_label(text)
            table.machine, table.unit = table.machine or machine, table.unit or unit
            if (
                loosely
                and not self._machine_in(vocabulary.split_bracket(text)[1], True)
                and not self._machines.get(folded(text))
            ):
                table.unknown_unit = table.unknown_unit or vocabulary.unknown_unit(text)
            if unit and unit != vocabulary.NO_TIME and not machine and not self.ignored.noted_units[True]:
                self.ignored.noted_units[True].add(unit)  # it speaks for the tables that follow too
            if title and (machine or unit) and unit != vocabulary.NO_TIME:
                titles.remove(title)
            for name in (self._bare(text)[-1], *text[:200].split()) if loosely and not table.near_miss else ():
                for near in difflib.get_close_matches(folded(name), self._machines, 1, 0.8):
                    table.near_miss = f"'{name[:40]}' is nearly '{self._machines[near]}'. "
        return table

    def _bare(self, text: str) -> list[str]:
        around = _AROUND_A_MACHINE.fullmatch(vocabulary.split_unit(text)[0][:200])
        return [text, text.removeprefix(MATRIX_TITLE), *(around.group("long", "name") if around else ())]

    def _machine_in(self, text: str, loosely: bool) -> str | None:
        """As in 'Saw' or 'Setups on Saw', or loosely as in 'Rüstzeiten Saw, 2024'."""
        for name in self._bare(text):
            if machine := self._machines.get(folded(name)):
                return machine
        whole = {
            name: spaced(vocabulary.aliases(name)[1]) for name in self.machine_names if loosely and not is_time(name)
        }
        # Chinese and Japanese have no spaces between their words.
        whole |= {name: alias.strip() for name, alias in whole.items() if unicodedata.east_asian_width(name[0]) == "W"}
        within = {
            name: alias
            for name, alias in whole.items()
            if (len(alias) > 3 or not alias.isascii()) and alias in spaced(text)
        }
        longest = max(within, key=lambda name: len(within[name]), default=None)
        return longest if longest and all(alias in within[longest] for alias in within.values()) else None
