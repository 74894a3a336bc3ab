"""What users write for instances: a benchmark name, a file, one instance of a file, a folder or a pattern."""

import fnmatch
import glob
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from mbotune.base import checks
from mbotune.base.errors import InputError, suggestion
from mbotune.solver.formats.options import Options, flag
from mbotune.solver.formats.reading import read_file
from mbotune.solver.problem import benchmark
from mbotune.solver.problem.instance import Instance

_TESTBEDS = {"paper": benchmark.PAPER_TESTBED, "paper-unseen": benchmark.UNSEEN_TESTBED}
_NOT_INSTANCES = (".md", ".toml", ".html", ".pdf", ".png", ".py")


def load_instances(
    source: str | Path,
    *,
    setups: Sequence[str | Path] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    rows: str | None = None,
    job_column: str | None = None,
    machines: Sequence[str] = (),
    direction: str | None = None,
    unit: str | None = None,
    quantity: str | None = None,
    relative_to: str | Path = ".",
) -> list[Instance]:
    """Returns every instance that `source` stands for.

    Args:
        source: A benchmark name, a file, FILE#N, a folder or a pattern. A file goes before a benchmark name.
        setups: Further CSV or xlsx files with the setups.
        encoding: Of a text file that is not Unicode, such as "cp1250".
        decimal: "." or ",", where a number such as 1,234 is ambiguous.
        sheet: The sheet that holds the processing times.
        rows: What a row of the processing times is for: "jobs" or "machines".
        job_column: The heading of the jobs' names.
        machines: The headings of the machines, in the order that jobs visit them.
        direction: "from-to" if a setup matrix has a row for each job before, and "to-from" if it has a column.
        unit: Of numbers that have none, and of the schedule: "s", "min", "h" or "d".
        quantity: The heading of a column that the processing times are multiplied by.
        relative_to: What relative paths start from.

    Example:
        >>> [instance.name for instance in load_instances("SDST50_ta00[12]")]
        ['SDST50_ta001', 'SDST50_ta002']
    """
    if not isinstance(source, str | os.PathLike) or not (text := os.fsdecode(source)) or "\0" in text:
        raise checks.refuse("an instance", "a name or a path", source)
    folder = checks.path("relative_to", relative_to)
    files_of_setups = [locate(str(each), folder) for each in checks.texts("setups", setups)]
    options = Options(files_of_setups, encoding, decimal, sheet, rows, job_column, machines, direction, unit, quantity)
    read = partial(read_file, options=options)

    path = locate(text, folder)
    names = benchmark_names(text)
    if _exists(path) and not path.is_dir():
        return read(path)
    if names:
        if setups:
            raise InputError(f"{text} is a benchmark name and has its own setups")
        if misplaced := options.for_tables() + [name for name in ("rows", "unit") if getattr(options, name)]:
            raise InputError(f"{text} is a benchmark name, and {flag(misplaced[0])} goes with a file")
        return [benchmark.generate(name) for name in names]
    file, _, label = text.rpartition("#")
    if file and _exists(locate(file, folder)):
        return [_pick(read(locate(file, folder)), label, file)]
    if _exists(path):
        found = [file for file in path.iterdir() if file.suffix.lower() not in _NOT_INSTANCES]
    else:
        found = [folder / match for match in glob.glob(text, root_dir=folder, recursive=True)]  # noqa: PTH207
    # Editors and spreadsheets leave hidden and lock files beside an open document.
    files = sorted(file for file in found if file.is_file() and not file.name.startswith((".", "~$")))
    if not files and _exists(path):
        raise InputError(f"the folder {path} holds no instance file")
    if not files:
        hint = suggestion(text, [*benchmark.best_known_makespans(), *_TESTBEDS])
        raise InputError(f"'{text}' is neither a file nor a benchmark name such as SDST50_ta001.{hint}")
    return [instance for file in files for instance in read(file)]


def load_instance(
    source: str | Path,
    *,
    setups: Sequence[str | Path] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    rows: str | None = None,
    job_column: str | None = None,
    machines: Sequence[str] = (),
    direction: str | None = None,
    unit: str | None = None,
    quantity: str | None = None,
) -> Instance:
    """Returns the one instance that `source` stands for.

    Args:
        source, setups, encoding, decimal, sheet: As for `load_instances`.
        rows, job_column, machines, direction, unit, quantity: As there too.

    Example:
        >>> load_instance("SDST10_ta031")
        Instance('SDST10_ta031', 50 jobs × 5 machines)
    """
    return only(load_instances(**locals()), source)


def only(instances: list[Instance], source: str | Path) -> Instance:
    if len(instances) > 1:
        example = f", such as '{source}#1'" if Path(source).is_file() else ""
        raise InputError(f"{source} stands for {len(instances)} instances; name one{example}")
    return instances[0]


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path.exists raises for a name that is too long)


def locate(text: str, folder: Path) -> Path:
    """Returns the path that a user's text stands for, also if it is written as on Windows."""
    path = folder / os.path.expanduser(text)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    from_windows = folder / text.replace("\\", "/")
    return from_windows if not _exists(path) and _exists(from_windows) else path


def benchmark_names(pattern: str) -> Sequence[str]:
    if pattern in _TESTBEDS:
        return _TESTBEDS[pattern]
    if not pattern.lower().startswith("sdst"):
        return []
    return [name for name in benchmark.best_known_makespans() if fnmatch.fnmatchcase(name.lower(), pattern.lower())]


def _pick(instances: list[Instance], label: str, file: str) -> Instance:
    by_label = {str(number): instance for number, instance in enumerate(instances, 1)}
    by_label |= {instance.name.rpartition("#")[2].lower(): instance for instance in instances}
    if label.lower() not in by_label:
        raise InputError(
            f"{file} has no instance '{label}'; it holds 1 to {len(instances)}.{suggestion(label, by_label)}"
        )
    return by_label[label.lower()]
