"""A study file to start from: a commented one, or one converted from irace's or SMAC's files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from mbotune.base import checks
from mbotune.base.errors import InputError
from mbotune.base.files import write_atomically
from mbotune.tuning.converters.paths import Given


def write_study_file(
    path: str | Path = "study.toml",
    *,
    instances: Sequence[str | Path] = (),
    from_irace: str | Path | None = None,
    from_smac: str | Path | None = None,
    runner: str | Path | None = None,
) -> Path:
    """Writes a study file, and returns where. It never overwrites one.

    Args:
        path: The file to write.
        instances: Names, files, folders or patterns. Paths are rewritten relative to the new file. They replace a
            scenario's own.
        from_irace: An irace scenario to convert. What has no counterpart is named in a notice.
        from_smac: A scenario of SMAC 2, ConfigSpace's JSON or YAML, or a .pcs file to convert. Only a scenario names a
            command and instances; otherwise they are yours to fill in.
        runner: The target runner or the wrapper, in place of a scenario's own.

    Example:
        >>> load_definition(write_study_file("mine.toml", instances=["SDST50_ta00*"])).instances[0].file
        'SDST50_ta00*'
    """
    path = checks.path("path", path)
    sources = checks.texts("instances", instances)
    if os.path.lexists(path):
        raise InputError(f"{path} exists already; choose another name")
    if from_irace is not None and from_smac is not None:
        raise InputError("give one file to convert, with --from-irace or with --from-smac")
    if runner is not None:
        checks.path("runner", runner)
        runner = os.fspath(runner)  # as written: ./run is a file, where run may be on the PATH

    if from_irace is not None:
        text = _from_irace(path, checks.path("from_irace", from_irace), Given(sources, runner))
    elif from_smac is not None:
        text = _from_smac(path, checks.path("from_smac", from_smac), Given(sources, runner))
    elif runner is not None:
        raise InputError("--runner goes with --from-irace or --from-smac")
    else:
        text = _commented(path, sources)
    write_atomically(path, text)
    return path


def _commented(path: Path, instances: list[str]) -> str:
    template = (Path(__file__).parent / "template.toml").read_text(encoding="utf-8")
    if not instances:
        return template
    entries = [entry if _is_benchmark_name(entry) else os.path.relpath(entry, path.parent) for entry in instances]
    return template.replace('instances = ["paper"]\n', tomli_w.dumps({"instances": entries}))


def _is_benchmark_name(entry: str) -> bool:
    return entry.lower().startswith(("sdst", "paper")) and "." not in entry


def _from_irace(path: Path, scenario: Path, given: Given) -> str:
    from mbotune.tuning.converters.irace_scenario import study_keys

    heading = "# Converted from an irace scenario. Its target runner is called as irace calls it.\n"
    return heading + _as_toml(study_keys(scenario, path.parent, given), scenario)


def _from_smac(path: Path, file: Path, given: Given) -> str:
    from mbotune.tuning.converters.smac import study_keys

    keys = study_keys(file, path.parent, given)
    heading = "# Converted from a scenario of SMAC's. Its wrapper is called as SMAC calls it.\n"
    if "objective" not in keys:
        heading = "# Converted from a file with the parameters alone. Fill in the instances and the solver.\n"
    return heading + _as_toml(keys, file)


def _as_toml(keys: dict[str, Any], source: Path) -> str:
    """Returns converted keys as a study file, once they pass the checks of `run`."""
    from mbotune.api.defining.definition import StudyDefinition, check_runnable

    try:
        check_runnable(StudyDefinition(**keys))
    except InputError as error:
        raise InputError(f"{source} cannot be converted: {error}") from None
    tables = {name: keys.pop(name) for name in ("objective", "solver", "space") if name in keys}
    lines = [_entry(key, value, may_break=True) for key, value in keys.items()]
    for name, table in tables.items():
        lines += ["", f"[{name}]"]
        lines += [_entry(key, value, may_break=name != "space") for key, value in table.items()]
    return "\n".join(lines) + "\n"


def _entry(key: str, value: Any, may_break: bool = False) -> str:
    quoted_key = tomli_w.dumps({key: 0}).removesuffix(" = 0\n")
    return f"{quoted_key} = {_inline(value, may_break)}"


def _inline(value: Any, may_break: bool = False) -> str:
    """TOML that reads as it would be written by hand: a table on one line, and a long list with a line an entry."""
    if isinstance(value, dict):
        pairs = ", ".join(_entry(key, item) for key, item in value.items())
        return f"{{ {pairs} }}"
    if not isinstance(value, list):
        return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")
    entries = list(map(_inline, value))
    if may_break and len(", ".join(entries)) > 100:
        return "[\n" + "".join(f"    {entry},\n" for entry in entries) + "]"
    return f"[{', '.join(entries)}]"
