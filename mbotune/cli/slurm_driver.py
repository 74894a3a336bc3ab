"""The driver of a study in a Slurm job.

python -m mbotune.cli.slurm_driver JOB-FOLDER ADDRESS
"""

import os
import pickle
import sys
from pathlib import Path

import mbotune
from mbotune.cli import as_command
from mbotune.jobs.sealing import KEY_VARIABLE, unsealed
from mbotune.jobs.slurm.folder import JobFolder

_LEAST_SECONDS = 1.0


def _run(folder: JobFolder, address: str) -> None:
    order = folder.order()
    time_limit = order.time_limit
    if time_limit is not None:
        time_limit = max(time_limit - folder.seconds_used(), _LEAST_SECONDS)
    study = mbotune.run(
        pickle.loads(unsealed(order.definition, os.environ.pop(KEY_VARIABLE, ""))),
        workers=order.workers,
        address=address,
        wait=order.wait,
        dir=order.dir,
        storage=order.storage,
        progress=True,
        time_limit=time_limit,
    )
    print(mbotune.compare(study))


if __name__ == "__main__":
    with as_command():
        _run(JobFolder(Path(sys.argv[1])), sys.argv[2])
