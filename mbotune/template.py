"""A study file to start from: a commented one, or one converted from an irace scenario."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from mbotune.base import checks
from mbotune.base.errors import InputError
from mbotune.base.files import write_atomically


def write_study_file(
    path: str | Path = "study.toml", *, instances: Sequence[str | Path] = (), from_irace: str | Path | None = None
) -> Path:
    """Writes a study file, and returns where. It never overwrites one.

    Args:
        path: The file to write.
        instances: Names, files, folders or patterns. Paths are rewritten relative to the new file.
        from_irace: An irace scenario to convert. What has no counterpart is named in a notice.

    Example:
        >>> load_definition(write_study_file("mine.toml", instances=["SDST50_ta00*"])).instances[0].file
        'SDST50_ta00*'
    """
    path = checks.path("path", path)
    sources = checks.texts("instances", instances)
    if os.path.lexists(path):
        raise InputError(f"{path} exists already; choose another name")
    if from_irace is None:
        write_atomically(path, _commented(path, sources))
    elif sources:
        raise InputError("a scenario names its own instances; give --instances or --from-irace, not both")
    else:
        write_atomically(path, _converted(path, checks.path("from_irace", from_irace)))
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


def _converted(path: Path, scenario: Path) -> str:
    from mbotune.definition import StudyDefinition
    from mbotune.tuning.definition.plan import standard_of
    from mbotune.tuning.definition.space import Space
    from mbotune.tuning.irace.scenario import study_keys

    keys = study_keys(scenario, path.parent)
    try:
        StudyDefinition(**keys)
        space = Space(keys["space"], keys.get("forbidden", ()))
        standard_of(space)
        list(map(space.completed, keys.get("start_from", ())))
    except InputError as error:
        raise InputError(f"{scenario} cannot be converted: {error}") from None
    tables, table = {name: keys.pop(name) for name in ("objective", "solver")}, keys.pop("space")
    parts = [tomli_w.dumps({key: []}).replace("[]", _inline(value, may_break=True)) for key, value in keys.items()]
    for name, entries in tables.items():
        parts += [f"\n[{name}]\n", *(f"{key} = {_inline(value, may_break=True)}\n" for key, value in entries.items())]
    parts.append("\n[space]\n")
    parts += [tomli_w.dumps({name: []}).replace("[]", _inline(entry)) for name, entry in table.items()]
    return "# Converted from an irace scenario. Its target runner is called as irace calls it.\n" + "".join(parts)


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
