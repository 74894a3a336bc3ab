"""The driver of a study in a Ray job. It starts in the folder that came with the job.

python -m mbotune.cli.ray_driver
"""

import json
import os
import sys
from pathlib import Path
from typing import Any

import mbotune
from mbotune.api.storing import repository, upkeep
from mbotune.cli import as_command
from mbotune.jobs.entry import ORDER, STUDY, results_folder
from mbotune.jobs.sealing import KEY_VARIABLE, unsealed
from mbotune.tuning.workers.on_ray.actor import unpacked


def _definition(order: dict[str, Any]) -> mbotune.StudyDefinition:
    metadata = json.loads(os.environ["RAY_JOB_CONFIG_JSON_ENV_VAR"])["metadata"]
    keys = json.loads(unsealed(Path(STUDY).read_bytes(), metadata.get(KEY_VARIABLE, "")))
    if folder := order.get("folder"):  # of a user's solver, among its files
        root = unpacked(Path("files.zip").read_bytes(), "solver")
        keys["folder"] = root / folder.lstrip("/")
        if module_home := order["module_home"]:
            sys.path.append(str(root / module_home.lstrip("/")))
    return mbotune.StudyDefinition(**keys)


def _run(order: dict[str, Any]) -> None:
    folder = results_folder(order)
    storage = order.get("storage") or os.environ.get("MBOTUNE_STORAGE") or None
    definition = _definition(order)
    study = mbotune.run(definition, address="auto", dir=folder, storage=storage, progress=True, **order["limits"])
    print(study.verdict())
    upkeep.compact(repository.backend_of(folder, storage))


if __name__ == "__main__":
    with as_command():
        _run(json.loads(Path(ORDER).read_text()))
