"""A study file to start from: a commented one, or one converted from irace's or SMAC's files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from mbotune.base import checks
from mbotune.base.errors import InputError
from mbotune.base.files import write_atomically


def write_study_file(
    path: str | Path = "study.toml",
    *,
    instances: Sequence[str | Path] = (),
    from_irace: str | Path | None = None,
    from_pcs: str | Path | None = None,
) -> Path:
    """Writes a study file, and returns where. It never overwrites one.

    Args:
        path: The file to write.
        instances: Names, files, folders or patterns. Paths are rewritten relative to the new file.
        from_irace: An irace scenario to convert. What has no counterpart is named in a notice.
        from_pcs: A parameter file of SMAC's to convert. The study's command is then yours to fill in.

    Example:
        >>> load_definition(write_study_file("mine.toml", instances=["SDST50_ta00*"])).instances[0].file
        'SDST50_ta00*'
    """
    path = checks.path("path", path)
    sources = checks.texts("instances", instances)
    if os.path.lexists(path):
        raise InputError(f"{path} exists already; choose another name")
    if from_irace is not None and (sources or from_pcs is not None):
        raise InputError("a scenario names its own instances and parameters; give --from-irace alone")
    if from_irace is not None:
        write_atomically(path, _from_irace(path, checks.path("from_irace", from_irace)))
    elif from_pcs is not None:
        write_atomically(path, _from_pcs(path, checks.path("from_pcs", from_pcs), sources))
    else:
        write_atomically(path, _commented(path, sources))
    return path


def _commented(path: Path, instances: list[str]) -> str:
    entries = [
        entry
        if entry.lower().startswith(("sdst", "paper")) and "." not in entry
        else os.path.relpath(entry, path.parent)
        for entry in instances
    ]
    template = (Path(__file__).parent / "template.toml").read_text(encoding="utf-8")
    return template.replace('instances = ["paper"]\n', tomli_w.dumps({"instances": entries})) if entries else template


def _from_irace(path: Path, scenario: Path) -> str:
    from mbotune.tuning.converters.irace_scenario import study_keys

    heading = "# Converted from an irace scenario. Its target runner is called as irace calls it.\n"
    return heading + _as_toml(study_keys(scenario, path.parent), scenario)


def _from_pcs(path: Path, pcs: Path, instances: list[str]) -> str:
    from mbotune.tuning.converters.pcs import study_keys

    keys = {"instances": [os.path.relpath(each, path.parent) for each in instances] or ["instances/*"], "runs": 2000}
    heading = "# Converted from a .pcs file, which has the parameters alone. Fill in the instances and the command.\n"
    return heading + _as_toml(keys | study_keys(pcs), pcs)


def _as_toml(keys: dict[str, Any], source: Path) -> str:
    """Returns converted keys as a study file, once they pass the checks of `run`."""
    from mbotune.definition import StudyDefinition, check_runnable

    try:
        check_runnable(StudyDefinition(**keys))
    except InputError as error:
        raise InputError(f"{source} cannot be converted: {error}") from None
    tables = {name: keys.pop(name) for name in ("objective", "solver", "space") if name in keys}
    parts = [_entry(key, value, may_break=True) for key, value in keys.items()]
    for name, entries in tables.items():
        parts += [f"\n[{name}]\n", *(_entry(key, value, may_break=name != "space") for key, value in entries.items())]
    return "".join(parts)


def _entry(key: str, value: Any, may_break: bool) -> str:
    return tomli_w.dumps({key: 0}).removesuffix("0\n") + _inline(value, may_break) + "\n"


def _inline(value: Any, may_break: bool = False) -> str:
    """TOML that reads as it would be written by hand: a table on one line, and a long list with a line an entry."""
    if isinstance(value, dict):
        pairs = (tomli_w.dumps({key: 0}).removesuffix("0\n") + _inline(item) for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if not isinstance(value, list):
        return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")
    entries = list(map(_inline, value))
    if may_break and len(", ".join(entries)) > 100:
        return "[\n" + "".join(f"    {entry},\n" for entry in entries) + "]"
    return f"[{', '.join(entries)}]"
