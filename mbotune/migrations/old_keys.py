"""The study file of a study that an earlier release stored without it, as far as its header tells."""

import hashlib
import os
import re
from collections.abc import Sequence
from typing import Any

from mbotune.solver.configuration import DEFAULTS, RANGES
from mbotune.solver.tunable.adapter import KIND
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.profile import InstanceRecord, Named
from mbotune.tuning.programs.credentials import stand_in, with_stand_ins
from mbotune.tuning.records.asked import Asked, UsedFile

Keys = dict[str, Any]


def once_asked(header: Header) -> Asked:
    """Returns what a study with this header was asked for with. Its files' paths may be relative."""
    folder = header.profile.home.directory or _folder_of_shops(header)
    keys: Keys = {"seed": header.settings.seed, **header.profile.settings}
    keys["instances"] = entries_of([header.instances[index] for index in header.tuning], folder)
    keys["unseen"] = entries_of([header.instances[index] for index in header.unseen], folder)
    keys |= _mbo_keys(header) if header.profile.kind == KIND else _solver_keys(header)
    keys |= _evaluation_keys(header) if header.is_evaluation else _search_keys(header)
    if header.settings.forbidden:
        keys["forbidden"] = header.settings.forbidden

    entries = [entry for entry in keys["instances"] + keys["unseen"] if "file" in entry]
    known = {record.known_as for record in header.instances}
    paths = [
        path for entry in entries if entry["file"] not in known for path in (entry["file"], *entry.get("setups", ()))
    ]
    files = [UsedFile(path=re.sub(r"#[^#/]*$", "", path), role="instance") for path in paths]
    return Asked(keys=keys, folder=folder, files=files, import_path=header.profile.home.import_path, is_inferred=True)


def _folder_of_shops(header: Header) -> str | None:
    sources = [str(record.source.get("instance")) for record in header.instances]
    folders = [os.path.dirname(source) for source in sources if os.path.isabs(source)]
    return os.path.commonpath(folders) if folders else None


def entries_of(records: Sequence[InstanceRecord], folder: str | None) -> list[Keys]:
    """Returns an entry of `instances` or `unseen` for each of these, with paths from this folder."""
    return [_entry(record, folder) for record in {record.problem_name: record for record in records}.values()]


def _entry(record: InstanceRecord, folder: str | None) -> Keys:
    def relative(path: str) -> str:
        return os.path.relpath(path, folder) if os.path.isabs(path) and folder else path

    entry = {key: value for key, value in record.source.items() if key not in ("instance", "number") and value}
    name = record.problem_name.removesuffix("".join(f" {each}" for each in entry.get("arguments", ())))
    if record.fingerprint == hashlib.sha256(f"None {record.name}".encode()).hexdigest()[:16]:  # it had no file
        return entry | {"name": name}
    file = relative(record.source.get("instance") or name)
    if record.known_as and not entry:
        file = record.known_as
    if "setups" in entry:
        entry["setups"] = list(map(relative, entry["setups"]))
    return {"file": file, **({} if file == name else {"name": name}), **entry}


def _search_keys(header: Header) -> Keys:
    settings = header.settings
    keys = {
        "strategy": settings.strategy,
        "sampler": settings.sampler,
        "group_by": settings.group_by,
        "continue_from": settings.continue_from,
        "baselines": list(map(_baseline, header.baselines[1:])),
        "race": settings.race.model_dump(exclude_defaults=True),
        "validation": settings.validation.given(),
    }
    return {key: value for key, value in keys.items() if value}


def _values(named: Named) -> Any:
    """Only a preset's name can give another algorithm than MBO."""
    return "iterated-greedy" if named.configuration.get("algorithm") == "iterated-greedy" else dict(named.configuration)


def _baseline(named: Named) -> Any:
    values = _values(named)
    return values if isinstance(values, str) else {"name": named.name, **values}


def _evaluation_keys(header: Header) -> Keys:
    candidates = []
    for named in header.baselines[1:]:
        candidate = {"name": named.name, "parameters": _values(named), "group": named.group}
        candidate["chosen_by"] = named.origin and vars(named.origin)
        candidates.append({key: value for key, value in candidate.items() if value is not None})
    return {"evaluation": {"runs": header.settings.validation.runs, "configurations": candidates}}


def _solver_keys(header: Header) -> Keys:
    profile = header.profile
    solver = dict(profile.settings["solver"])
    if profile.home.credentials:
        solver["env"] = solver.get("env", {}) | {name: stand_in(name) for name in profile.home.credentials}
    objective = header.objective.as_keys()
    if objective["measure"] == "deviation":  # which follows from the instances, if no other is asked for
        del objective["measure"], objective["aggregate"]
    return {"solver": with_stand_ins(solver), "objective": objective, "space": profile.parameters}


def _mbo_keys(header: Header) -> Keys:
    space = {}
    for name, table in header.profile.parameters.items():
        follows_neighbors = "values" in table and "min" in table
        if table.get("values") != [DEFAULTS[name]] and not follows_neighbors:
            space[name] = _space_entry(name, table)
    references = {each.name: each.in_units(each.reference or 0) for each in header.instances if _is_given(each)}
    return {"space": space} | ({"references": references} if references else {})


def _is_given(record: InstanceRecord) -> bool:
    return record.reference_kind == "given"


def _space_entry(name: str, table: Keys) -> Keys:
    """Undoes what `solver.tunable.space` adds to a user's entry."""
    if "values" in table:
        entry = {"values": table["values"]}
    else:
        entry = {key: _as_written(name, table[key]) for key in ("min", "max", "step") if key in table}
    if name in RANGES:
        entry["log"] = table.get("log", False)
    return entry | ({"when": table["tuned_when"]} if "tuned_when" in table else {})


def _as_written(name: str, bound: Any) -> Any:
    least, most = (re.escape(str(each)) for each in RANGES[name])
    wrappers = (
        r"min\((.*), neighbors - 1\)" if name == "shared" else None,
        r"2 \* ceil\(\((.*) - 1\) / 2\) \+ 1" if name == "birds" else None,
        rf"(?:min|max)\((.*), (?:{least}|{most})\)",
    )
    for wrapper in filter(None, wrappers):
        if isinstance(bound, str) and (found := re.fullmatch(wrapper, bound)):
            bound = int(found[1]) if found[1].isdigit() else found[1]
    return bound
