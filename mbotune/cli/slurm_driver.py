"""The driver of a study in a Slurm job.

python -m mbotune.cli.slurm_driver JOB-FOLDER ADDRESS
"""

import logging
import os
import pickle
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import mbotune
from mbotune.api.reading.study import Study
from mbotune.base.errors import RunError
from mbotune.cli import as_command
from mbotune.jobs.sealing import KEY_VARIABLE, unsealed
from mbotune.jobs.slurm.folder import JobFolder
from mbotune.tuning.storage.backend import Claimed

_log = logging.getLogger("mbotune")
_LEAST_SECONDS = 1.0
_CLAIM_SECONDS = 60.0  # within which a storage frees the study of a node that has died
_CLAIM_POLL_SECONDS = 2.0


def _run(folder: JobFolder, address: str) -> None:
    order = folder.order()
    time_limit = order.time_limit
    if time_limit is not None:
        time_limit = max(time_limit - folder.seconds_used(), _LEAST_SECONDS)
    run = partial(
        mbotune.run,
        pickle.loads(unsealed(order.definition, os.environ.pop(KEY_VARIABLE, ""))),
        workers=order.workers,
        address=address,
        wait=order.wait,
        dir=order.dir,
        storage=order.storage,
        progress=True,
        time_limit=time_limit,
    )
    print(_once_unclaimed(run, min(order.wait, _CLAIM_SECONDS)).verdict())


def _once_unclaimed(run: Callable[[], Study], seconds: float) -> Study:
    """Runs a study that the driver of the last job may still hold, if that job's node has died.

    A claim that lasts is no fault of the study's, so it ends only this job, and the next one tries again.
    """
    deadline, say_once = time.monotonic() + seconds, cache(_log.warning)
    while True:
        try:
            return run()
        except Claimed as claimed:
            if time.monotonic() > deadline:
                raise RunError(f"study '{claimed.study}' is still held by another driver") from None
            say_once("study '%s' is held by another driver, whose node may have died; waiting for it", claimed.study)
        time.sleep(_CLAIM_POLL_SECONDS)


if __name__ == "__main__":
    with as_command():
        _run(JobFolder(Path(sys.argv[1])), sys.argv[2])
