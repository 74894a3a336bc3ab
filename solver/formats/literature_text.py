"""The plain-text layouts of the literature: Ruiz's, Naderi's, Taillard's, Vallada's and OR-Library's."""

import itertools
import logging
import re
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mbotune.base.errors import InputError
from mbotune.solver.formats.options import flag
from mbotune.solver.formats.times import (
    BLANKS,
    NUMBER,
    Millionths,
    TimeParser,
    build_instance,
    checked_size,
)
from mbotune.solver.problem.instance import Instance, Reading

_log = logging.getLogger(__name__)
_DIGITS = re.compile(r"[0-9 \t]+")
_NUMBERS = re.compile(r"[\s,;]*[-+.]?\d[-+\d\s.,;]*")
_BARE_ROW = re.compile(r"(?m)^ *(?:([^\W\d][^:\n]*):)?[ \t]*(\d[\d \t.,;]*)$")
_HEADING = re.compile(r"(?m)#.*|^.*:$")
_COUNTED = 5_000_000  # characters, for a refusal
_INSTANCE_NAME = re.compile(r"instance\s+(\S+)", re.IGNORECASE)
_SETUP_LABEL = re.compile(r"(ssd|sdst|set-?ups?( times?)?|(m|machine)\s*(?P<machine>\d{1,9}))\s*:?", re.IGNORECASE)
_DUE_LABEL = re.compile(r"(reldue|due[ _-]?dates?)\b", re.IGNORECASE)
_USUAL_PROSE = re.compile(r"number of jobs|processing times?:?$|[\W_]*(eof|end of data)?[\W_]*$", re.IGNORECASE)
_NAMED_SIZE = re.compile(r"(?P<size>\d+\s+\d+)\s+(?P<name>[^\W\d]\S*)")
_ASSIGNMENT = re.compile(r"\w+ ?=")
_TAILLARD_HEADER = 5  # jobs, machines, seed, upper bound, lower bound


@dataclass(frozen=True)
class _Line:
    where: str
    text: str

    @property
    def cells(self) -> list[str]:
        return self.text.split()

    @property
    def is_data(self) -> bool:
        """Mostly numbers: a row with a typing error must be reported, not skipped as prose."""
        if _DIGITS.fullmatch(self.text):
            return True
        cells = self.cells
        numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
        return numbers > sum(cell not in BLANKS for cell in cells) - numbers or self.text == "-"


def _lines(text: str, path: Path) -> deque[_Line]:
    lines = deque(
        _Line(f"{path}, line {number}", content)
        for number, line in enumerate(text.split("\n"), 1)
        if (content := line.partition("#")[0].strip())
    )
    if any(_INSTANCE_NAME.fullmatch(line.text) for line in lines) and not lines[0].is_data:
        while not _INSTANCE_NAME.fullmatch(lines[0].text):  # OR-Library's foreword
            lines.popleft()
    return lines


def looks_like_text(text: str) -> bool:
    """Returns whether the text opens with whole numbers alone, as these layouts do and tables do not."""
    header = re.compile(r"^[^\S\n]*\d+([^\S\n]+\d+){0,4}[^\S\n]*(#.*)?$", re.MULTILINE).search(text, 0, 100_000)
    if not header:
        return False
    table_rows = re.findall(r"^\S[^\n]*[,;\t]\s*\d[\d.,]*[ \t]*$", text[: header.start()], re.MULTILINE)
    following = text[header.end() : header.end() + 1000].lstrip().partition("\n")[0]
    tabbed_table = re.search(r"\t[^\n]*\n\s*\Z", text[: header.start()].lstrip()) and "\t" in header[0].strip()
    # A year or a page number on a line of its own does not make a table one of these layouts.
    is_alone = not re.search(
        r"^[^\S\n]*[\d.,]+([^\S\n]+[\d.,]+)*[^\S\n]*$", text[header.end() : header.end() + 100_000], re.MULTILINE
    )
    if is_alone and re.search(r"[^\d\s][,;\t|] *\d", text[:100_000]):
        return False
    return len(table_rows) < 2 and not re.search(r"[,;]\s*[^\d\s]", following) and not tabbed_table


def is_mostly_numbers(text: str) -> bool:
    lines = [line for line in text[:_COUNTED].split("\n") if line.strip()]
    return 2 * sum(bool(_NUMBERS.fullmatch(line)) for line in lines) >= len(lines) or is_bare_table(text)


def read_text_layouts(text: str, path: Path, rows: str | None, times: TimeParser) -> list[Instance]:
    """Returns the instances of a file in one of the layouts. Raises InputError."""
    lines = _lines(text, path)
    try:
        return _read_all(lines, path, _add_missing_size(lines, rows), times)
    except _Misfit as fault:
        raise _misfit(text, fault) from None


def _add_missing_size(lines: deque[_Line], rows_are: str | None) -> str | None:
    """Puts its size before a shop that lacks it, if its setups tell it. Returns what its rows of times are."""
    start = next((at for at, line in enumerate(lines) if line.is_data), len(lines))
    body = list(itertools.islice(lines, start, None))
    if not body:
        return rows_are
    first, width = body[0], len(body[0].cells)
    height = sum(1 for _ in itertools.takewhile(lambda line: line.is_data and len(line.cells) == width, body))
    if min(height, width) < 2 or first.cells[:2] in ([str(height), str(width)], [str(width), str(height)]):
        return rows_are  # that may be the size, in a file that has lost a row
    setups = [len(line.cells) for line in body[height:] if line.is_data]
    for kind, jobs, machines in (("jobs", height, width), ("machines", width, height)):
        fits = set(setups) == {jobs} and len(setups) in (jobs * machines, (jobs + 1) * machines)
        if fits and rows_are in (None, kind):
            lines.insert(start, _Line(first.where, f"{jobs} {machines}"))
            return rows_are if jobs == machines else kind
    return rows_are


def _read_all(lines: deque[_Line], path: Path, rows: str | None, times: TimeParser) -> list[Instance]:
    instances: list[Instance] = []
    ignored: list[_Line] = []
    label = None
    while lines:
        if lines[0].is_data:
            if ignored and _ASSIGNMENT.match(ignored[-1].text):
                raise _Misfit(ignored[-1].where, "it has keywords")
            start, name = lines[0], f"{path.stem}#{label or len(instances) + 1}"
            try:
                instances.append(_read_instance(name, lines, rows, times, is_further=bool(instances)))
            except _NoSize:
                if not instances:
                    raise
                raise _left_over(start, *instances[-1].processing.shape) from None
            label = None
            continue
        last_prose = lines.popleft()
        if named := _INSTANCE_NAME.fullmatch(last_prose.text):
            label = named[1]
        elif not _USUAL_PROSE.match(last_prose.text):
            ignored.append(last_prose)
        if not lines and (label or "number of jobs" in last_prose.text.lower()):
            raise InputError(f"{last_prose.where}: an instance is announced, but the file is cut off")
    if not instances:
        raise _NoSize(str(path))
    if ignored:
        more = f", and so are {len(ignored) - 1:,} more lines of text" if len(ignored) > 1 else ""
        _log.warning("%s: '%s' is ignored%s", ignored[0].where, ignored[0].text[:40], more)
    return instances


class _Misfit(Exception):
    """Its arguments are where the file leaves every known layout, and how."""


class _NoSize(_Misfit):
    """Nothing bears out that a line is a shop's size, so nothing is said of the shop that it would announce."""

    def __init__(self, where: str) -> None:
        super().__init__(where, "it begins with no numbers of jobs and machines that fit the rows below")


def _left_over(line: _Line, jobs: int, machines: int) -> _Misfit:
    seen = f"{jobs} jobs on {machines} machines"
    return _Misfit(line.where, f"after the times of {seen}, the numbers from '{line.text[:40]}' on are left over")


def _split(line: str) -> list[str]:
    return re.split(r"[\s;]+|,\s" if re.search(r"\d\s+\d|;", line) else ",", line.strip())


def is_bare_table(text: str) -> bool:
    """Returns whether a text has only rows of equally many times, each perhaps after a name such as 'Saw:'."""
    rows = [_split(times) for _, times in _BARE_ROW.findall(text)]
    if len(set(map(len, rows))) != 1 or _HEADING.sub("", _BARE_ROW.sub("", text)).strip():
        return False
    # Otherwise its first row may be the size of a shop whose rows are as long as that.
    return len(rows[0]) not in (1, 2, _TAILLARD_HEADER) or {"1", str(len(rows[0]))}.isdisjoint(rows[0][:2])


def read_bare_table(text: str, path: Path, rows_are: str | None, times: TimeParser) -> list[Instance]:
    """Returns the instance in such a text, whose `rows_are` jobs or machines."""
    labels, rows = zip(*_BARE_ROW.findall(text), strict=True)
    table = np.array([times.row(_split(row), str(path)) for row in rows])
    names = labels if all(labels) else None
    if rows_are == "jobs":
        instance = build_instance("", str(path), table, job_names=names)
    else:
        instance = build_instance("", str(path), table.T, machine_names=names)
    instance.reading = Reading(f"without a header; the rows are {rows_are}", "none")
    return [instance]


def _misfit(text: str, fault: _Misfit) -> InputError:
    """Returns the refusal of a file of numbers, with what was counted and which layouts were tried."""
    where, cause = fault.args
    rows = (line.partition("#")[0].rpartition(":")[2] for line in text[:_COUNTED].split("\n"))
    lines = filter(_NUMBERS.fullmatch, rows)
    runs = [(len(list(group)), width) for width, group in itertools.groupby(map(len, map(_split, lines)))]
    counted = ", then ".join(f"{count:,} line{'s' * (count > 1)} of {width:,}" for count, width in runs[:6])
    counted += ", and more" * (len(runs) > 6)
    advice = f". Rows of times alone are read with {flag('rows')}" if is_bare_table(text) else ""
    return InputError(
        f"{where}: this text layout is not known: {cause}. Its numbers stand in {counted or 'no rows'}. "
        "The layouts that were tried begin with the numbers of jobs n and machines m. Then come n lines of m times or "
        "of m pairs of machine and time (Naderi, Ruiz, Vallada, OR-Library), or m lines of n (Taillard); and for each "
        "machine n or n + 1 lines of n setups, or none. Write the file so, or as CSV with a header of 'job' and the "
        f"machines' names{advice}"
    )


def _read_instance(
    name: str, lines: deque[_Line], rows_are: str | None, times: TimeParser, is_further: bool
) -> Instance:
    first = lines.popleft()
    header = first.cells
    if named := _NAMED_SIZE.fullmatch(first.text):
        header = named["size"].split()
    if len(header) == 1 and lines:
        header += lines.popleft().cells
    if len(header) not in (2, _TAILLARD_HEADER) or not all(re.fullmatch(r"[0-9]{1,12}", cell) for cell in header):
        raise _NoSize(first.where)
    jobs, machines = int(header[0]), int(header[1])
    while lines and re.match(r"processing\s+times?", lines[0].text, re.IGNORECASE):
        lines.popleft()
    width = len(lines[0].cells) if lines else None
    by_machine = rows_are == "machines" or (len(header) == _TAILLARD_HEADER and not rows_are)
    is_turned = width == machines != jobs if by_machine else width == jobs not in (machines, 2 * machines)
    if is_turned and rows_are:
        jobs, machines = machines, jobs
    elif is_turned and not by_machine:
        raise InputError(
            f"{lines[0].where}: it holds {jobs} jobs on {machines} machines if its rows are machines, and else "
            f"{machines} jobs on {jobs}; say which with {flag('rows')}"
        )
    fitting = (jobs,) if by_machine else (machines, 2 * machines)
    is_borne_out = any(len(line.cells) in fitting for line in itertools.islice(lines, 3))
    if not is_borne_out and (is_further or len(lines) > 1):
        raise _NoSize(first.where)
    checked_size(jobs, machines, first.where)
    if by_machine:
        rows = _take_rows(lines, machines, first)
        processing = np.array([times.row(_cells(row, jobs), row.where) for row in rows]).T
    else:
        processing = _job_rows(_take_rows(lines, jobs, first), machines, times)
    setup, initial_setup = _read_setups(lines, jobs, machines, times)
    if lines and _DUE_LABEL.match(lines[0].text):
        _log.warning("%s: the due dates are ignored; mbotune minimises the makespan", lines.popleft().where)
        for _ in range(jobs):
            if lines and lines[0].is_data:
                lines.popleft()
    if not by_machine and not rows_are and width == machines and (setup is None or jobs == machines):
        _log.warning("%s: a row is taken for a job; if it is a machine, say so with %s", first.where, flag("rows"))
    if named:
        _log.warning("%s: '%s' is ignored", first.where, named["name"][:40])
    instance = build_instance(name, first.where, processing, setup, initial_setup)
    matrices = "by job, a matrix for each machine; a row is the job before and a column the job after"
    layout = f"a row for each {'machine' if by_machine else 'job'}, under {first.where}"
    instance.reading = Reading(layout, "none" if setup is None else matrices)
    return instance


def _take_rows(lines: deque[_Line], count: int, header: _Line) -> list[_Line]:
    rows = [lines.popleft() for _ in range(min(count, len(lines)))]
    for number, row in enumerate(rows, 1):
        if not any(NUMBER.fullmatch(cell) for cell in row.cells):
            raise _Misfit(row.where, f"it has text where row {number} of {count} of processing times belongs")
    if len(rows) < count:
        last = (rows or [header])[-1]
        cut = "it may be cut off" if rows and len({len(row.cells) for row in rows}) == 1 < len(rows) else "it ends"
        raise _Misfit(last.where, f"{cut} after {len(rows)} of {count} rows of processing times")
    return rows


def _cells(line: _Line, count: int) -> list[str]:
    cells = line.cells
    if len(cells) != count:
        raise _Misfit(line.where, f"{len(cells)} values where {count} are expected")
    return cells


def _job_rows(rows: list[_Line], machines: int, times: TimeParser) -> Millionths:
    if len(rows[0].cells) != 2 * machines:
        return np.array([times.row(_cells(row, machines), row.where) for row in rows])
    lowest = 1 if rows[0].cells[0] == "1" else 0
    route = [str(lowest + machine) for machine in range(machines)]
    for row in rows:
        if _cells(row, 2 * machines)[::2] != route:
            raise InputError(f"{row.where}: in a flow shop each job lists machines {lowest} to {route[-1]} in order")
    return np.array([times.row(row.cells[1::2], row.where) for row in rows])


def _setup_rows(lines: deque[_Line], jobs: int, machines: int) -> tuple[list[_Line], _Line | None]:
    """The rows of all matrices, and the last line that belongs to them."""
    rows: list[_Line] = []
    last, labels = None, []
    while lines:
        if label := _SETUP_LABEL.fullmatch(lines[0].text):
            labels += [int(label["machine"])] if label["machine"] else []
            if labels[-2:-1] and labels[-1] != labels[-2] + 1 and label["machine"]:
                raise InputError(f"{lines[0].where}: expected the matrix of machine {labels[-2] + 1}")
        elif not lines[0].is_data:
            break
        elif len(lines[0].cells) == jobs:
            rows.append(lines[0])
        elif len(rows) in (jobs * machines, (jobs + 1) * machines) or (not last and len(lines[0].cells) <= 2):
            break  # the next instance
        else:
            _cells(lines[0], jobs)
        last = lines.popleft()
    return rows, last


def _may_be_setups(lines: deque[_Line], jobs: int) -> bool:
    """Returns whether numbers without a label begin as setups do. A line or two may be anything, such as due dates."""
    rows = itertools.takewhile(lambda line: line.is_data or _SETUP_LABEL.fullmatch(line.text), lines)
    return sum(len(line.cells) == jobs for line in itertools.islice(rows, 2 * jobs + 2)) >= min(jobs, 3)


def _read_setups(
    lines: deque[_Line], jobs: int, machines: int, times: TimeParser
) -> tuple[Millionths | None, Millionths | None]:
    if lines and lines[0].is_data and not _may_be_setups(lines, jobs):
        return None, None
    rows, last = _setup_rows(lines, jobs, machines)
    if last is None:
        return None, None
    if len(rows) not in (jobs * machines, (jobs + 1) * machines):
        raise _Misfit(
            (lines[0] if lines else last).where,
            f"the setups end after {len(rows)} rows, but {machines} matrices have {jobs * machines}, or "
            f"{(jobs + 1) * machines} with initial setups" + ", so it may be cut off" * (len(rows) > jobs + 1),
        )
    height = len(rows) // machines
    initial_rows = height - jobs
    # One layout can have as many rows as the other, cut off or with a stray line. The diagonal tells.
    other_height = 2 * jobs + 1 - height
    if jobs > 2 and not _diagonal_is_empty(rows, jobs, height) and _diagonal_is_empty(rows, jobs, other_height):
        raise InputError(
            f"{last.where}: the setups' diagonal fits matrices of {other_height} rows; is the file cut off?"
        )
    table = np.empty((len(rows), jobs), np.int64)
    for number, row in enumerate(rows):
        table[number] = times.row(row.cells, row.where, diagonal=number % height - initial_rows)
    matrices = table.reshape(machines, height, jobs)
    return matrices[:, initial_rows:], matrices[:, 0] if initial_rows else None


def _diagonal_is_empty(rows: list[_Line], jobs: int, height: int) -> bool:
    diagonal = (row.cells[job] for job, row in enumerate(rows[height - jobs : height]))
    return all(cell in BLANKS or not cell.strip("0.,") for cell in diagonal)
