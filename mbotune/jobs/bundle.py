"""A study with all its files, for a head that shares no disk with its client."""

import json
import os
import secrets
import tempfile
from pathlib import Path
from typing import Any

import tomli_w

from mbotune.solver.formats.writing import write_instance
from mbotune.tuning.definition.parameters import as_table
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.external.file_bundle import files_to_ship
from mbotune.tuning.external.program import Program
from mbotune.tuning.workers.archive import archive

MOST_UPLOADED = 99 * 2**20  # bytes; Ray's job server takes 100 MiB, with the order and its own wrapping


def bundle(plan: Plan) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Returns what the job is told, and its files: the study with nothing left to look up."""
    keys = json.loads(plan.keys.model_dump_json(exclude_none=True, exclude_unset=True))
    starts = plan.header.settings["start_from"] or []
    keys |= {"name": plan.keys.name, "start_from": [each for each in starts if not plan.header.space.forbids(each)]}
    keys |= {"instances": [], "unseen": []}
    if isinstance(plan.solver, Program):  # TOML writes plain entries before tables, which would reorder the space
        keys["space"] = {name: as_table(name, entry) for name, entry in keys["space"].items()}
    solver, files = plan.solver, {}
    with tempfile.TemporaryDirectory(prefix="mbotune-") as scratch:
        for number, (instance, record) in enumerate(zip(plan.instances, plan.header.instances, strict=True)):
            source: dict[str, Any] = {"name": record.name}
            if isinstance(solver, Program):
                source = {"name": instance.name} | (
                    {"arguments": list(instance.arguments)} if instance.arguments else {}
                )
                source |= {"file": f"./{os.path.relpath(instance.path, solver.folder)}"} if instance.path else {}
            elif record.known_as == record.name:
                source["file"] = record.name
            else:
                source["file"] = f"instance-{number}.json"
                write_instance(instance, path := Path(scratch, source["file"]))
                files[path.name] = path.read_bytes()
            keys["unseen" if record.unseen else "instances"].append(source)
        text = tomli_w.dumps(keys).encode()
        if not isinstance(solver, Program):
            return {}, files | {"study.toml": text}
        (study := Path(scratch, f"job-{secrets.token_hex(4)}.toml")).write_bytes(text)
        shipped = files_to_ship(solver.files, solver.folder, [solver.directory])
        shipped[str((solver.folder / study.name).relative_to("/"))] = study
        order = {
            "folder": str(solver.folder),
            "file": study.name,
            "module_home": solver.module and str(solver.module.parent),
        }
        return order, {"files.zip": archive(shipped, enough=MOST_UPLOADED)}
