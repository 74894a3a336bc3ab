"""Starting a study that runs detached: as a Ray job, or on Slurm."""

import json
import logging
import re
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import cloudpickle

from mbotune.api.defining.definition import StudyDefinition, as_definition, plan_of
from mbotune.api.running import launching as running
from mbotune.api.running.evaluating import evaluation_of
from mbotune.api.running.launching import Launch
from mbotune.api.storing import outputs, repository
from mbotune.base import checks
from mbotune.base.errors import InputError
from mbotune.jobs import submitted
from mbotune.jobs.bundle import MOST_UPLOADED, bundle
from mbotune.jobs.client import connected, job_address, start_job
from mbotune.jobs.entry import whereabouts_of
from mbotune.jobs.job import Job, slurm_job
from mbotune.jobs.ray_job import RayJob
from mbotune.jobs.sealing import KEY_VARIABLE, key_for, sealed
from mbotune.jobs.slurm.folder import JobFolder, Order
from mbotune.jobs.slurm.options import Slurm
from mbotune.jobs.slurm.queueing import queue_jobs
from mbotune.jobs.submitted import Submitted
from mbotune.tuning.storage.backend import JOBS
from mbotune.tuning.storage.database import Database
from mbotune.tuning.workers import MAX_WORKERS, WAIT_SECONDS
from mbotune.tuning.workers.packages import packages_of

_log = logging.getLogger(__name__)
_UNDER_WAY = re.compile(r"(?m)^\[ *\d+%\] (?!first run)")  # a line of progress
_START_SECONDS = 60.0  # that `submit` watches a Ray job which shows no progress


def submit(
    study: str | Path | StudyDefinition = "joint",
    *,
    address: str | None = None,
    name: str | None = None,
    seed: int | None = None,
    trials: int | None = None,
    runs: int | None = None,
    sampler: str | None = None,
    workers: int | None = None,
    wait: float = WAIT_SECONDS,
    dir: str | Path | None = None,
    storage: str | None = None,
    time_limit: float | None = None,
    slurm: Slurm | None = None,
    configurations: Iterable[Any] | None = None,
) -> Job:
    """Checks a study here, and runs it on a cluster. It returns once a Ray job is under way, or Slurm has queued it.

    Args:
        study, name, seed, trials, runs, sampler, workers, wait, storage, time_limit: As for `run`.
        address: The cluster's job server. By default RAY_API_SERVER_ADDRESS, RAY_ADDRESS or this machine.
        dir: The results folder on the head, where ~ is its home. A relative path starts from the working directory
            here. By default `results` in that directory if the head has it too, and else in the head's home.
        slurm: Run it on Slurm with these resources, from a login node. It takes no `address`, and `dir` is as for
            `run`.
        configurations: Evaluate these in place of a search. They, `name` and `runs` are then as for `evaluate`.

    Example:
        >>> job = submit(StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100, trials=4), name="away")
        >>> job.status() in ("RUNNING", "SUCCEEDED")
        True
    """
    definition = as_definition(study)
    if workers is not None:
        checks.whole("workers", workers, 1, MAX_WORKERS)
    backend = repository.backend_of("results" if dir is None else dir, storage, create=True)
    launch = Launch(backend, workers, wait=wait)
    if configurations is None:
        definition = definition.replace(name=name, runs=runs)
    else:
        here = backend if backend.exists else repository.backend_of("results", create=True)  # `dir` may be the head's
        definition = evaluation_of(definition, configurations, name, runs, here)
    definition = definition.replace(seed=seed, trials=trials, sampler=sampler, time_limit=time_limit)
    if slurm is None:
        return _submit_to_ray(definition, launch, job_address(address), None if dir is None else backend.folder)
    checks.instance_of("slurm", slurm, Slurm, "a Slurm, such as Slurm(nodes=2)")
    if address is not None:
        raise InputError("a study on Slurm starts a Ray of its own, so it takes no address")
    return _submit_to_slurm(definition, launch, slurm)


def _submit_to_ray(definition: StudyDefinition, launch: Launch, address: str, folder: Path | None) -> Job:
    limits = {"wait": launch.wait, "workers": launch.workers}
    whereabouts, backend = whereabouts_of(definition.name, folder), launch.backend
    if isinstance(backend, Database):
        whereabouts["storage"] = backend.absolute_url()
    plan = plan_of(definition)
    key = key_for(plan.header.profile)
    order, files = bundle(definition, plan, key)
    if sum(map(len, files.values())) > MOST_UPLOADED:
        raise InputError(
            f"the study's files pack to more than {MOST_UPLOADED >> 20} MiB, and a Ray job server takes no more. "
            "Copy them to the cluster's head, and start the study there with `mbotune run --address auto`"
        )
    has_password = isinstance(backend, Database) and not backend.file
    metadata = {"study": definition.name, KEY_VARIABLE: key}
    if not has_password:
        metadata["whereabouts"] = json.dumps(whereabouts)
    with connected(address, to_start=True) as client:
        order |= whereabouts | {"limits": limits}
        job = RayJob(start_job(client, "mbotune.cli.ray_driver", order, files, metadata), address)
    try:
        submitted.note(Submitted(job.id, definition.name, time.time(), address, None if has_password else whereabouts))
    except InputError as error:
        _log.warning("%s, so the commands for this job need its --address", error)
    _wait_until_under_way(job)
    return Job(job.id, address)


def _wait_until_under_way(job: RayJob) -> None:
    """Raises RunError if the job fails before it shows progress."""
    log, deadline = "", time.monotonic() + _START_SECONDS
    for more in job.watch():
        log += more
        is_under_way = _UNDER_WAY.search(log) and "error: " not in log
        if is_under_way or time.monotonic() > deadline:
            return


def _submit_to_slurm(definition: StudyDefinition, launch: Launch, slurm: Slurm) -> Job:
    backend, results = launch.backend, launch.backend.folder.absolute()
    folder = JobFolder(results / JOBS / submitted.new_id())
    _check_no_job_has(definition.name, results)
    plan, _ = running.rehearsed(definition, launch)  # now, and not after hours in the queue
    outputs.check_room_for_export(backend.outputs(definition.name))
    key = key_for(plan.header.profile)
    order = Order(
        definition=sealed(cloudpickle.dumps(definition.replace(folder=definition.folder.absolute())), key),
        slurm=slurm,
        resources=vars(plan.header.traits.resources),
        dir=results,
        storage=backend.absolute_url() if isinstance(backend, Database) else None,
        workers=launch.workers,
        wait=launch.wait,
        time_limit=definition.time_limit,
        packages=tuple(packages_of(plan.solver)),
    )
    # First, so that no job can be queued which the commands would not find. Without its folder, it counts for nothing.
    submitted.note(Submitted(folder.id, definition.name, time.time(), slurm_folder=str(folder.path)))
    queue_jobs(folder, order, key)
    return Job(folder.id)


def _check_no_job_has(study: str, results: Path) -> None:
    """Raises InputError if an earlier submission of this study to Slurm has not ended."""
    for earlier in submitted.noted():
        is_here = earlier.slurm_folder is not None and Path(earlier.slurm_folder).parent == results / JOBS
        if is_here and earlier.study == study and not slurm_job(earlier).standing().status.has_ended:
            raise InputError(f"study '{study}' has the job {earlier.id}; stop it, or choose another --name")
