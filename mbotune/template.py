"""A commented study file to start from."""

import os
from collections.abc import Sequence
from pathlib import Path

import tomli_w

from mbotune.errors import InputError
from mbotune.files import write_atomically


def write_study_file(path: str | Path = "study.toml", *, instances: Sequence[str] = ()) -> Path:
    """Never overwrites. Paths among `instances` are rewritten relative to the new file."""
    path = Path(path)
    if os.path.lexists(path):
        raise InputError(f"{path} exists already; choose another name")
    entries = [
        os.path.relpath(entry, path.parent)
        if not entry.lower().startswith(("sdst", "paper")) or "." in entry
        else entry
        for entry in instances
    ]
    template = (Path(__file__).parent / "template.toml").read_text(encoding="utf-8")
    line = 'instances = ["paper"]\n'
    write_atomically(path, template.replace(line, tomli_w.dumps({"instances": entries})) if entries else template)
    return path
