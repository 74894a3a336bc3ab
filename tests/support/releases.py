"""The studies that earlier releases wrote, and what those releases said of them."""

import json
import re
import shutil
from pathlib import Path

import mbotune

FIXTURES = Path(__file__).parents[1] / "fixtures"


def copied(format, tmp_path, solver):
    return shutil.copytree(FIXTURES / f"format-{format}-{solver}", tmp_path / "old")


def exported_then(format, solver, name="finished"):
    export = json.loads((FIXTURES / f"format-{format}-{solver}/export.json").read_text())
    return export | {"format_version": mbotune.FORMAT_VERSION, "study": name}


def as_validated_then(folder, export):
    """Returns the study with the validation that its release gave it. Today a small one gets more runs."""
    definition = mbotune.load_definition(folder / "study.toml")
    return (
        definition if definition.validation.given() else definition.replace(validation=export["counts"]["validation"])
    )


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


def lost_figures(then, now):
    """Returns the figures of a release's verdict that today's text lacks. Either may show more digits."""

    def figures_in(text):
        found = re.findall(r"-?\d+\.\d+|-?\d{3,}", text.replace(",", ""))
        return {
            (float(each), 10 ** -len(each.partition(".")[2]) if "." in each else abs(float(each)) / 100)
            for each in found
        }

    def is_kept(value, step):
        return any(abs(value - other) <= 0.5001 * max(step, its_step) for other, its_step in figures_in(now))

    return sorted(value for value, step in figures_in(then) if not is_kept(value, step))


def has_its_verdict(study, folder):
    """The words are today's, and the figures and the findings are those of its release."""
    then, now = (folder / "verdict.txt").read_text(), mbotune.compare(study)
    over_standard = [line for line in then.splitlines() if re.match(r"On \d+ .* for the (paper|defaults)", line)]
    shown = [line.endswith("gain shown") for line in study.verdict().splitlines() if re.match(r"  \d+ ", line)]
    assert lost_figures(then, now) == []
    return over_standard and ["The winner is better" in line for line in over_standard] == shown
