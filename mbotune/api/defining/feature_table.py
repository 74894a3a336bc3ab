"""A user's table of features, as CSV or xlsx: a row for each instance, and a column for each feature."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from mbotune.base.errors import InputError, suggestion
from mbotune.base.files import decode, read_bytes
from mbotune.solver.formats.sheets.loading import Cursor, Row, Sheet, csv_sheet
from mbotune.solver.formats.sheets.names import tidy, word
from mbotune.solver.formats.sheets.workbooks import workbook_sheets
from mbotune.solver.formats.times import TimeParser, is_number
from mbotune.tuning.definition.profile import InstanceRecord


def read_feature_table(
    path: Path, folder: Path, records: Sequence[InstanceRecord], names: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """Returns the features of these `names` by instance, as far as the table has them. `folder` is the study's.

    A cell that is no number stays text.
    """
    heading, rows = _table_with(names, path, records[0].problem_name)
    columns = {name: column for name in names if (column := _column_of(name, heading)) is not None}
    others = [
        column for column in range(max(len(row.cells) for row in (heading, *rows))) if column not in columns.values()
    ]
    naming = _Naming(records, [folder, path.parent])
    name_column = max(others, key=lambda column: naming.count(rows, column), default=0)
    own_rows = naming.rows_by_instance(rows, name_column)
    numbers = _Numbers(heading.sheet, rows, list(columns.values()))

    features = {}
    for record in records:
        instance = record.problem_name
        if instance not in own_rows:
            hint = suggestion(instance, [row.cell(name_column) for row in rows])
            raise InputError(f"{path} has no row for instance '{instance}'.{hint}")
        first, *repeats = own_rows[instance]
        features[instance] = numbers.of(first, columns)
        for row in repeats:
            if numbers.of(row, columns) != features[instance]:
                raise InputError(f"{row.where}: instance '{instance}' has other features in {first.where}")
    return features


def _table_with(names: Sequence[str], path: Path, instance: str) -> tuple[Row, list[Row]]:
    """Returns the first row that has a heading for any of the features, and the rows below it."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        sheets = workbook_sheets(data, path)
    else:
        sheets = [csv_sheet(decode(data, path, "save it as CSV in UTF-8, or as xlsx"), path)]
    seen: list[str] = []
    for sheet in sheets:
        rows = [row for row in Cursor(sheet) if len(row.cells) > 1]
        for place, row in enumerate(rows):
            if any(_column_of(name, row) is not None for name in names):
                return row, rows[place + 1 :]
        seen += [cell for row in rows[:5] for cell in row.filled]
    hint = suggestion(names[0], seen)
    raise InputError(f"instance '{instance}' has no feature '{names[0]}', and {path} has no such column.{hint}")


def _column_of(name: str, heading: Row) -> int | None:
    """A heading may differ from the feature's name in case, spaces and punctuation."""
    exact = [column for column, cell in enumerate(heading.cells) if cell == name]
    columns = exact or [column for column, cell in enumerate(heading.cells) if word(cell) == word(name)]
    if len(columns) > 1:
        raise InputError(f"{heading.where}: there are {len(columns)} columns for the feature {name}")
    return columns[0] if columns else None


class _Naming:
    """Finds the rows of instances. A row may give the name, a path from one of the `folders`, or the file's name."""

    def __init__(self, records: Sequence[InstanceRecord], folders: Sequence[Path]) -> None:
        self._spellings = {record.problem_name: _spellings(record, folders) for record in records}
        self._files: defaultdict[str, dict[str, str]] = defaultdict(dict)  # by spelling: an instance of each file
        for record in records:
            for spelling in self._spellings[record.problem_name]:
                self._files[spelling][record.source.get("instance") or record.problem_name] = record.problem_name

    def count(self, rows: Sequence[Row], column: int) -> int:
        """Returns how many instances a column names."""
        return len({_normal(row.cell(column)) for row in rows} & self._files.keys())

    def rows_by_instance(self, rows: Sequence[Row], column: int) -> dict[str, list[Row]]:
        """Returns each instance's rows by the fullest spelling that the column has of it."""
        by_spelling = defaultdict(list)
        for row in rows:
            by_spelling[_normal(row.cell(column))].append(row)
        found = {}
        for instance, spellings in self._spellings.items():
            spelling = next((each for each in spellings if each in by_spelling), None)
            if spelling is None:
                continue
            found[instance] = by_spelling[spelling]
            if spelling != spellings[0] and len(self._files[spelling]) > 1:
                one, other, *_ = self._files[spelling].values()
                raise InputError(
                    f"{found[instance][0].where}: '{spelling}' may be instance '{one}' or '{other}'; give its path"
                )
        return found


def _spellings(record: InstanceRecord, folders: Sequence[Path]) -> list[str]:
    """Returns what a table may call an instance, the fullest first."""
    file = record.source.get("instance") or record.problem_name
    paths = [file, *(os.path.relpath(file, folder) for folder in folders)] if Path(file).is_absolute() else [file]
    short = PurePosixPath(file)
    without_suffix = [path.removesuffix(short.suffix) for path in paths]
    return list(map(_normal, [record.problem_name, *paths, *without_suffix, short.name, short.stem]))


def _normal(name: str) -> str:
    return tidy(name).replace("\\", "/").removeprefix("./")


class _Numbers:
    """Reads the cells of some columns, whose other numbers say whether 1,234 is a decimal or a thousand."""

    def __init__(self, sheet: Sheet, rows: Sequence[Row], columns: Sequence[int]) -> None:
        probe = TimeParser(None)
        for row in rows:
            for cell in filter(is_number, map(row.cell, columns)):
                probe.with_point(cell, row.where)
        mark = next(iter(probe.marks_seen)) if len(probe.marks_seen) == 1 else None
        for separator, (cell, where) in probe.doubtful.items():
            if mark is None and separator != sheet.decimal_mark:
                raise InputError(
                    f"{where}: '{cell}' may be a decimal or a whole number with a thousands separator; "
                    "write it without the separator, or with a fourth decimal"
                )
        self._parser = TimeParser(mark or sheet.decimal_mark)

    def of(self, row: Row, columns: dict[str, int]) -> dict[str, Any]:
        """Returns a row's features. An empty cell gives none."""
        return {name: self._value(cell, row) for name, column in columns.items() if (cell := row.cell(column))}

    def _value(self, cell: str, row: Row) -> float | str:
        try:
            return float(self._parser.with_point(cell, row.where)) if is_number(cell) else cell
        except ValueError:
            return cell
