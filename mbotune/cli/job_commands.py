"""Commands on detached studies."""

import json
import shlex
from typing import Annotated

from typer import Argument, Option, Typer

import mbotune
from mbotune.cli import options as shared
from mbotune.tuning.workers import JOB_ADDRESS, WAIT_SECONDS

app = Typer()

_Address = Annotated[str, Option(help="The cluster's job server: the address of Ray's own dashboard.")]
_JobId = Annotated[str, Argument(metavar="JOB", help="As `mbotune submit` printed it.")]


@app.command()
def submit(
    study: shared.StudySource = "joint",
    address: _Address = JOB_ADDRESS,
    name: shared.Name = None,
    seed: shared.Seed = None,
    trials: shared.Trials = None,
    runs: shared.Runs = None,
    sampler: shared.Sampler = None,
    workers: shared.Workers = None,
    wait: shared.Wait = WAIT_SECONDS,
    folder: shared.Folder = shared.RESULTS,
    storage: shared.Storage = None,
    as_json: shared.Json = False,
) -> None:
    """Run a study detached, as a Ray job."""
    overrides = {"name": name, "seed": seed, "trials": trials, "runs": runs, "sampler": sampler}
    definition = mbotune.load_definition(study).replace(**overrides)
    job = mbotune.submit(definition, address=address, workers=workers, wait=wait, dir=folder, storage=storage)
    if as_json:
        print(json.dumps({"job": job.id, "study": definition.name, "dir": str(folder.absolute())}))
        return
    print(f"Submitted {job.id}. Its outputs go to {folder.absolute()} on the head node.")
    for command in ("status", "logs", "stop"):
        print(f"  mbotune {command} {job.id} --address {shlex.quote(address)}")


@app.command()
def status(job: _JobId, address: _Address = JOB_ADDRESS) -> None:
    """Show a job's state."""
    print(mbotune.Job(job, address).status())


@app.command()
def logs(job: _JobId, address: _Address = JOB_ADDRESS) -> None:
    """Show what a job has printed."""
    print(mbotune.Job(job, address).logs(), end="")


@app.command()
def stop(job: _JobId, address: _Address = JOB_ADDRESS) -> None:
    """Stop a job. Submitting its study again resumes it."""
    print("Stopping." if mbotune.Job(job, address).stop() else "It had ended already.")
