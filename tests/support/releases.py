"""The studies that earlier releases wrote, and what those releases said of them."""

import json
import shutil
from pathlib import Path

import mbotune

FIXTURES = Path(__file__).parents[1] / "fixtures"


def copied(format, tmp_path, solver):
    return shutil.copytree(FIXTURES / f"format-{format}-{solver}", tmp_path / "old")


def exported_then(format, solver, name="finished"):
    export = json.loads((FIXTURES / f"format-{format}-{solver}/export.json").read_text())
    return export | {"format_version": mbotune.FORMAT_VERSION, "study": name}


def has_its_verdict(study, folder):
    """The lines come in another order now, and the one that counts the failures gives their cause too."""
    then, now = (folder / "verdict.txt").read_text().splitlines(), mbotune.compare(study).splitlines()
    kept = {line for line in then if not line.startswith("In all, ")}
    return kept == {line for line in now if not line.startswith("Of the runs of ")}
