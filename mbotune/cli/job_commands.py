"""Commands on detached studies."""

import json
import logging
import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

import mbotune
from mbotune.base.errors import InputError
from mbotune.cli import options as shared
from mbotune.jobs.slurm.options import JOBS
from mbotune.tuning.workers import JOB_ADDRESS, WAIT_SECONDS

app = Typer()
_log = logging.getLogger(__name__)

_Address = Annotated[
    str | None,
    Option(
        help="A Ray cluster's job server. By default RAY_API_SERVER_ADDRESS, RAY_ADDRESS, the one that the job was "
        f"submitted to, or {JOB_ADDRESS}."
    ),
]
_JobId = Annotated[
    str, Argument(metavar="JOB", help="An id that `mbotune submit` printed, or a study's name for its newest job.")
]
_Follow = Annotated[
    bool, Option("--follow", "-f", help="Show the progress until the job ends. Ctrl-C leaves it running.")
]


@app.command()
def submit(
    study: shared.StudySource = "joint",
    address: _Address = None,
    name: shared.Name = None,
    seed: shared.Seed = None,
    trials: shared.Trials = None,
    runs: shared.Runs = None,
    sampler: shared.Sampler = None,
    workers: shared.Workers = None,
    wait: shared.Wait = WAIT_SECONDS,
    time_limit: shared.TimeLimit = None,
    configurations: shared.Configurations = None,
    folder: Annotated[
        str | None, Option("--dir", help="The results folder. On a Ray cluster it is the head's, and '~' is its home.")
    ] = None,
    storage: shared.Storage = None,
    as_json: shared.Json = False,
    on_slurm: Annotated[bool, Option("--slurm", help="Queue it on Slurm, from a login node.")] = False,
    nodes: Annotated[int | None, Option(help="For Slurm: how many nodes.")] = None,
    cores: Annotated[int | None, Option(help="For Slurm: the cores on each node.")] = None,
    memory: Annotated[str | None, Option(help="For Slurm: the memory on each node, such as 16G.")] = None,
    walltime: Annotated[str | None, Option(help="For Slurm: the time of each job, such as 2:00:00.")] = None,
    most_jobs: Annotated[
        int | None, Option("--jobs", help=f"For Slurm: the most jobs, one after the other; by default {JOBS}.")
    ] = None,
    interface: Annotated[str | None, Option(help="For Slurm: the nodes' network interface, such as ib0.")] = None,
    sbatch: Annotated[
        list[str] | None, Option(help="For Slurm: further options, as in --sbatch=--partition=short; may be repeated.")
    ] = None,
) -> None:
    """Run a study detached, as a Ray job or on Slurm. With --config it is an evaluation, with --runs as for that."""
    asked: dict[str, Any] = {"nodes": nodes, "cores": cores, "memory": memory, "walltime": walltime, "jobs": most_jobs}
    asked |= {"interface": interface, "sbatch": " ".join(sbatch) if sbatch else None}
    asked = {key: value for key, value in asked.items() if value is not None}
    if asked and not on_slurm:
        raise InputError(f"--{next(iter(asked))} goes with --slurm")
    slurm = mbotune.Slurm(**asked) if on_slurm else None
    job = mbotune.submit(
        study,
        address=address,
        name=name,
        seed=seed,
        trials=trials,
        runs=runs,
        sampler=sampler,
        workers=workers,
        wait=wait,
        dir=folder,
        storage=storage,
        time_limit=time_limit,
        slurm=slurm,
        configurations=configurations or None,
    )
    if as_json:
        place = folder if folder and folder.startswith("~") else str(Path(folder or shared.RESULTS).absolute())
        print(json.dumps({"job": job.id, "study": job.study(), "dir": place}))
        return
    print(f"Submitted {job.id}. Go on with:")
    place = f" --address {shlex.quote(job.address)}" if job.address else ""
    for command in ("logs --follow", "fetch", "status", "stop"):
        print(f"  mbotune {command} {job.id}{place}")


@app.command()
def jobs(address: _Address = None, as_json: shared.Json = False) -> None:
    """List your jobs on Slurm and the studies' jobs on a Ray cluster."""
    from mbotune.studies.pages.table import Table

    entries = mbotune.list_jobs(address)
    if as_json:
        print(json.dumps(entries, indent=2))
    elif entries:
        print(Table("Jobs", tuple(entries[0]), [tuple(entry.values()) for entry in entries]))
    else:
        print("No jobs yet. Start one with: mbotune submit")


@app.command()
def status(job: _JobId, address: _Address = None) -> None:
    """Show a job's state. If it waits on Slurm, a notice gives the reason."""
    from mbotune.jobs.slurm.job_array import explained

    found = mbotune.Job(job, address)
    state = found.status()
    print(state, flush=True)
    if state == "PENDING" and (reason := found.reason()):
        _log.warning("%s", explained(reason))


@app.command()
def logs(job: _JobId, address: _Address = None, follow: _Follow = False) -> None:
    """Show what a job has printed."""
    for text in mbotune.Job(job, address).follow() if follow else [mbotune.Job(job, address).logs()]:
        print(text, end="", flush=True)


@app.command()
def fetch(
    job: _JobId,
    address: _Address = None,
    name: Annotated[str | None, Option(help="For the copy; by default the study's own.")] = None,
    folder: shared.Folder = shared.RESULTS,
    storage: shared.Storage = None,
    head_dir: Annotated[
        str | None, Option(help="The results folder on a Ray cluster's head, if nothing remembers the study's job.")
    ] = None,
) -> None:
    """Copy a job's study into the results folder here, while it runs or after it."""
    study = mbotune.Job(job, address).fetch(name=name, dir=folder, storage=storage, head_dir=head_dir)
    state = "finished" if study.finished else "not finished; fetch it again later"
    print(f"Fetched study '{study.name}' with {len(study._history.trials())} trials. It is {state}.")


@app.command()
def stop(job: _JobId, address: _Address = None) -> None:
    """Stop a job. Submitting its study again resumes it."""
    print("Stopping." if mbotune.Job(job, address).stop() else "It had ended already.")
