"""The features of a study's instances: from their entries and their solver, or else from the key `features`."""

import json
import re
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mbotune.api.defining import feature_process
from mbotune.api.defining.feature_table import read_feature_table
from mbotune.base import checks
from mbotune.base.errors import InputError, suggestion
from mbotune.tuning.definition.profile import InstanceRecord
from mbotune.tuning.definition.scaling import is_usable

# A table's file, "module:function", the function itself, or the features by the instances' names.
FeatureSource = str | Callable[[str], Mapping[str, float]] | dict[str, dict[str, Any]]

_FUNCTION = re.compile(r"[\w-]+(\.\w+)*:\w+")


def with_features(
    source: FeatureSource | None, folder: Path, records: Sequence[InstanceRecord], names: Sequence[str]
) -> list[InstanceRecord]:
    """Returns the instances with just the features of these `names`. Raises InputError if any is unusable."""
    lacking = [record for record in records if not record.features.keys() >= set(names)]
    wanted = [name for name in names if any(name not in record.features for record in lacking)]
    found = _looked_up(source, folder, lacking, wanted) if source is not None and lacking else {}
    described = []
    for record in records:
        known = {**found.get(record.problem_name, {}), **record.features}
        described.append(replace(record, features={name: _checked(record, name, known, source) for name in names}))
    return described


def features_by_name(records: Sequence[InstanceRecord]) -> dict[str, dict[str, Any]]:
    """Returns a value for the key `features` that gives these instances theirs again, and needs no file."""
    return {record.problem_name: record.features for record in records if record.features}


def _checked(record: InstanceRecord, name: str, known: Mapping[str, Any], source: FeatureSource | None) -> float:
    instance = f"instance '{record.problem_name}'"
    if name not in known:
        place = f"in its entry or in {source}" if isinstance(source, str) else "in its entry, or with the key features"
        hint = suggestion(name, map(str, known)) or f" Give it {place}."
        raise InputError(f"{instance} has no feature '{name}'.{hint}")
    value = checks.plain(known[name])
    if not is_usable(value):
        advice = "; add 1 to a count that can be zero" if value == 0 and checks.is_number(value) else ""
        raise InputError(f"{instance}: the feature {name} must be a number above zero, not {value!r}{advice}")
    return float(value)


def _looked_up(
    source: FeatureSource, folder: Path, records: Sequence[InstanceRecord], names: Sequence[str]
) -> Mapping[str, Mapping[str, Any]]:
    """Returns what the source says of these instances, by their names."""
    if isinstance(source, dict):
        return source
    if isinstance(source, str) and not _FUNCTION.fullmatch(source):
        return read_feature_table(folder / Path(source).expanduser(), folder, records, names)
    paths = {record.problem_name: record.source.get("instance") or record.problem_name for record in records}
    if isinstance(source, str):
        answers = _answers_of_a_process(source, folder, list(paths.values()))
    else:
        answers = feature_process.answers(source, list(paths.values()))
    for name, answer in zip(paths, answers, strict=False):  # they end at the first error
        if isinstance(answer, str):
            raise InputError(f"features: for instance '{name}', the function {answer}")
    return {name: answer for name, answer in zip(paths, answers, strict=True) if isinstance(answer, dict)}


def _answers_of_a_process(function: str, folder: Path, paths: list[str]) -> list[feature_process.Answer]:
    """The module may well be the solver's too, whose state in this process would become part of its version."""
    order = {"function": function, "import_path": [str(folder.absolute()), *sys.path], "paths": paths}
    command = [sys.executable, "-P", feature_process.__file__]
    ended = subprocess.run(command, input=json.dumps(order).encode(), capture_output=True, cwd=folder, check=False)
    if ended.returncode or not ended.stdout:
        cause = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"features: cannot run {function}: {cause or f'it exited with code {ended.returncode}'}")
    return list(json.loads(ended.stdout))
