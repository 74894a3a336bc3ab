"""From an instance to a file that reads back the same."""

import io
import json
import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from mbotune.base import checks
from mbotune.base.errors import InputError
from mbotune.base.files import csv_text, write_atomically
from mbotune.solver.formats.setups.tables import INITIAL, MATRIX_TITLE
from mbotune.solver.formats.sheets.vocabulary import split_unit, unknown_unit
from mbotune.solver.problem.benchmark import best_known
from mbotune.solver.problem.instance import Instance, Times
from mbotune.solver.problem.units import NAMES

_log = logging.getLogger(__name__)


def _in_units(instance: Instance, ticks: Times) -> Any:
    return (ticks / 10**instance.decimals if instance.decimals else ticks).tolist()


def as_json(instance: Instance) -> dict[str, Any]:
    document = {
        "name": instance.name,
        "jobs": instance.jobs,
        "machines": instance.machines,
        "best_known": best_known(instance),
        "job_names": instance.job_names,
        "machine_names": instance.machine_names,
        "processing": _in_units(instance, instance.processing),
        "setup": _in_units(instance, instance.setup),
    }
    if instance.unit:
        document["unit"] = instance.unit
    if instance.initial_setup.any():
        document["initial_setup"] = _in_units(instance, instance.initial_setup)
    return document


def _processing_table(instance: Instance) -> Iterator[list[Any]]:
    if instance.unit:
        yield [f"All times in {NAMES[instance.unit]}"]
    yield ["job", *instance.machine_names]
    if instance.unit and any(
        split_unit(name)[1] not in (None, instance.unit) or unknown_unit(name) for name in instance.machine_names
    ):
        yield ["unit", *[instance.unit] * instance.machines]  # this overrules a name such as 'Saw (h)'
    for name, times in zip(instance.job_names, _in_units(instance, instance.processing), strict=True):
        yield [name, *times]


def _matrix_rows(instance: Instance, machine: int) -> Iterator[tuple[str, list[Any]]]:
    if instance.initial_setup.any():
        yield INITIAL, _in_units(instance, instance.initial_setup[machine])
    yield from zip(instance.job_names, _in_units(instance, instance.setup[machine]), strict=True)


def _setup_tables(instance: Instance, matrices: bool) -> Iterator[Iterator[list[Any]]]:
    def matrix(machine: int) -> Iterator[list[Any]]:
        yield [MATRIX_TITLE + instance.machine_names[machine]]
        yield ["from \\ to", *instance.job_names]
        yield from ([name, *times] for name, times in _matrix_rows(instance, machine))

    def rows() -> Iterator[list[Any]]:
        yield ["machine", "from", "to", "time"]
        for machine, machine_name in enumerate(instance.machine_names):
            for previous, times in _matrix_rows(instance, machine):
                for job, time in zip(instance.job_names, times, strict=True):
                    if job != previous:
                        yield [machine_name, previous, job, time]

    return map(matrix, range(instance.machines)) if matrices else iter([rows()])


def _as_csv(instance: Instance, matrices: bool) -> str:
    return "\n".join(map(csv_text, [_processing_table(instance), *_setup_tables(instance, matrices)]))


def workbook(sheets: Iterable[tuple[str, Iterable[Sequence[Any]]]], width: int | None = None) -> bytes:
    """Returns an xlsx file with these titles and rows, in which text stays text.

    With a `width` for the columns, the first row of each sheet is a heading that stays in view.
    """
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    def text_cell(sheet: Any, text: str, bold: bool) -> Any:
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", text))
        cell.data_type = "s"  # openpyxl takes text that starts with = for a formula
        if bold:
            cell.font = Font(name="Calibri", size=11, bold=True)
        return cell

    book, data = Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets:
        sheet = book.create_sheet(title)
        if width:
            sheet.sheet_format.defaultColWidth, sheet.freeze_panes = width, "A2"
        for at, row in enumerate(rows):
            sheet.append(
                [text_cell(sheet, cell, bool(width) and not at) if isinstance(cell, str) else cell for cell in row]
            )
    book.save(data)
    return data.getvalue()


def _as_workbook(instance: Instance, matrices: bool) -> bytes:
    rows_in_a_sheet = 2**20
    matrices = matrices or instance.setup.size >= rows_in_a_sheet
    tables = enumerate([_processing_table(instance), *_setup_tables(instance, matrices)])
    return workbook(("processing" if not at else f"matrix {at}" if matrices else "setups", rows) for at, rows in tables)


def as_text(instance: Instance) -> str:
    """Returns an instance in Ruiz's layout."""
    lines = [f"{instance.jobs} {instance.machines}"]
    for times in _in_units(instance, instance.processing):
        lines.append(" ".join(f"{machine} {time}" for machine, time in enumerate(times)))
    lines.append("SSD")
    for machine in range(instance.machines):
        lines += [f"M{machine}", *(" ".join(map(str, times)) for _, times in _matrix_rows(instance, machine))]
    return "\n".join(lines) + "\n"


def write_instance(instance: Instance, path: str | Path, *, matrices: bool = False) -> None:
    """Writes an instance to a file that reads back the same.

    Args:
        instance: What to write.
        path: A .csv, .xlsx, .json or .txt file.
        matrices: Whether tables hold one setup matrix a machine, and not a row for each setup.

    Example:
        >>> write_instance(load_instance("SDST10_ta001"), "shop.csv", matrices=True)
        >>> load_instance("shop.csv")
        Instance('shop', 20 jobs × 5 machines)
    """
    instance = checks.instance_of("instance", instance, Instance, "an Instance, such as load_instance gives")
    path, matrices = checks.path("path", path), checks.flag("matrices", matrices)
    content: str | bytes
    match path.suffix.lower():
        case ".csv":
            content = _as_csv(instance, matrices)
        case ".xlsx":
            content = _as_workbook(instance, matrices)
        case ".json":
            content = json.dumps(as_json(instance)) + "\n"
        case ".txt":
            if not all(name.isdecimal() for name in instance.job_names + instance.machine_names):
                _log.warning("the text layout has no place for the names of jobs and machines")
            content = as_text(instance)
        case _:
            raise InputError(f"{path}: an instance is written as .csv, .xlsx, .json or .txt")
    write_atomically(path, content)
