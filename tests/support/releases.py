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


def without(export, *keys):
    """Returns an export without these keys, at any depth."""
    if isinstance(export, dict):
        return {key: without(value, *keys) for key, value in export.items() if key not in keys}
    return [without(each, *keys) for each in export] if isinstance(export, list) else export


def with_released_keys(study):
    """Returns a study's export without the keys that no earlier release had."""
    export = without(
        study.export(), "outcome", "speaks_for", "solver_packages", "wilcoxon_p_value", "space", "forbidden"
    )
    if counts := export.get("counts"):  # they gave no limit but that on trials, and its highest value for none
        has_limit = "trials" in counts and export.get("search_ended_by") != "finish"
        trials = {"trials": counts["trials"] if has_limit else 100_000}
        export["counts"] = trials | {key: counts[key] for key in ("validation", "race") if key in counts}
    return export


def figures(study):
    """Returns a study's export without what depends on how many verdicts it has had."""
    return without(study.export(), "p_value", "difference_shown", "outcome", "verdict_number")


def has_its_verdict(study, folder):
    """The lines come in another order now, and the one that counts the failures gives their cause too."""
    then, now = (folder / "verdict.txt").read_text().splitlines(), mbotune.compare(study).splitlines()
    kept = {line for line in then if not line.startswith("In all, ")}
    return kept == {line for line in now if not line.startswith("Of the runs of ")}
