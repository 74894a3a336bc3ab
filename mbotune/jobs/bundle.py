"""A study with all its files, for a head that shares no disk with its client."""

import json
import os
import tempfile
from pathlib import Path
from typing import Any

from mbotune.api.defining.definition import StudyDefinition
from mbotune.api.defining.features import features_by_name
from mbotune.api.defining.samplers import sampler_function
from mbotune.base.errors import InputError
from mbotune.jobs.entry import STUDY
from mbotune.jobs.sealing import sealed
from mbotune.solver.formats.writing import write_instance
from mbotune.solver.tunable.adapter import TunableMbo
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.programs.file_bundle import files_to_ship
from mbotune.tuning.programs.function_pickle import is_importable
from mbotune.tuning.programs.instances import UserInstance
from mbotune.tuning.programs.program import Program
from mbotune.tuning.workers.archive import archive

MOST_UPLOADED = 99 * 2**20  # bytes; Ray's job server takes 100 MiB, with the order and its own wrapping


def bundle(definition: StudyDefinition, plan: Plan, key: str) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Returns what the job is told, and its files: the study with nothing left to look up, sealed with `key`."""
    moves = plan.solver.moves if isinstance(plan.solver, TunableMbo) else ()
    given = [each for each in definition.moves.values() if callable(each)]
    if plan.header.profile.home.is_in_memory or not all(map(is_importable, given)):
        raise InputError(
            "a Ray job must be able to import its function. Move the function into a module, or drive the study from "
            "here with run(address=...)"
        )
    keys = json.loads(definition.model_dump_json(exclude_none=True, exclude_unset=True, exclude={"features", "moves"}))
    if moves:
        keys["moves"] = plan.header.profile.home.moves
    if features := features_by_name(plan.header.instances):
        keys["features"] = features
    starts = plan.header.settings.start_from or []
    keys |= {"name": definition.name, "start_from": [each for each in starts if not plan.header.space.forbids(each)]}
    keys |= {"instances": [], "unseen": []}
    solver, files = plan.solver, {}
    with tempfile.TemporaryDirectory(prefix="mbotune-") as scratch:
        # A shop is named once, though it is an instance for each budget.
        listed = zip(plan.instances, plan.header.instances, strict=True)
        problems = {record.problem_name: (instance, record) for instance, record in listed}
        for number, (name, (instance, record)) in enumerate(problems.items()):
            source: dict[str, Any] = {"name": name}
            if isinstance(solver, Program):
                source = _users_source(instance, record.known_as, solver.files.folder)
            elif record.known_as == name:
                source["file"] = name
            else:
                source["file"] = f"instance-{number}.json"
                write_instance(instance.shop, path := Path(scratch, source["file"]))
                files[path.name] = path.read_bytes()
            keys["unseen" if record.unseen else "instances"].append(source)
    files[STUDY] = sealed(json.dumps(keys).encode(), key)
    for function in filter(None, [sampler_function(definition), *(move.named_function() for move in moves)]):
        # The job imports it from its own folder.
        files |= {name: path.read_bytes() for name, path in function.files().items()}
    if not isinstance(solver, Program):
        return {}, files
    shipped = files_to_ship(solver.needed_files, solver.files.folder, solver.files.directory, solver.credentials)
    order = {"folder": str(solver.files.folder), "module_home": solver.files.module and str(solver.files.module.parent)}
    return order, files | {"files.zip": archive(shipped, enough=MOST_UPLOADED)}


def _users_source(instance: UserInstance, known_as: str | None, folder: Path) -> dict[str, Any]:
    source: dict[str, Any] = {"name": instance.name}
    if instance.arguments:
        source["arguments"] = list(instance.arguments)
    if instance.fingerprint:
        source["fingerprint"] = instance.fingerprint
    if known_as:
        source["file"] = known_as
    elif instance.path:
        source["file"] = f"./{os.path.relpath(instance.path, folder)}"
    return source
