"""Finding a study's files again after their folder has moved."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mbotune.tuning.definition.header import Header
from mbotune.tuning.programs.instances import digest
from mbotune.tuning.records.asked import Asked
from mbotune.tuning.records.history import History


def header_after_move(history: History) -> Header:
    """Returns the header. If the study's folder is gone, its paths lead to the same files in the working directory."""
    header, asked = history.header, history.asked
    if asked is None or asked.folder is None or Path(asked.folder).is_dir():
        return header
    old = Path(asked.folder)
    candidates = (Path.cwd().joinpath(*old.parts[start:]) for start in range(len(old.parts), 0, -1))
    new = next((each for each in candidates if _has_files(each, old, asked)), None)
    if new is None:
        return header

    def moved(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(moved, value))
        is_inside = isinstance(value, str) and Path(value).is_relative_to(old)
        return str(new / Path(value).relative_to(old)) if is_inside else value

    home = header.profile.home
    home = replace(home, directory=moved(home.directory), import_path=moved(home.import_path))
    instances = [
        replace(
            each, source=each.source | {key: moved(each.source[key]) for key in {"instance", "setups"} & {*each.source}}
        )
        for each in header.instances
    ]
    return replace(header, profile=replace(header.profile, home=home), instances=instances)


def _has_files(new: Path, old: Path, asked: Asked) -> bool:
    """Returns whether a folder has the solver and the instances that the `old` one had."""
    own = [each for each in asked.files if each.role in ("instance", "solver") and Path(each.path).is_relative_to(old)]
    digests = {new / Path(each.path).relative_to(old): each.digest for each in own}
    return bool(own) and all(file.is_file() and digest(file) == known for file, known in digests.items())
