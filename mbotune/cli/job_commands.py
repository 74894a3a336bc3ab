"""Commands on detached studies."""

import json
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import mbotune
from mbotune.cli import options as shared
from mbotune.tuning.workers import JOB_ADDRESS, WAIT_SECONDS

app = Typer()

_Address = Annotated[
    str | None,
    Option(help=f"The cluster's job server. By default RAY_API_SERVER_ADDRESS, RAY_ADDRESS or {JOB_ADDRESS}."),
]
_JobId = Annotated[str, Argument(metavar="JOB", help="As `mbotune submit` printed it.")]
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
    folder: Annotated[str | None, Option("--dir", help="The results folder on the head; '~' is its home.")] = None,
    storage: shared.Storage = None,
    as_json: shared.Json = False,
) -> None:
    """Run a study detached, as a Ray job. With --config, it is an evaluation, and --runs is as for that command."""
    definition = mbotune.load_definition(study)
    if configurations:
        from mbotune import evaluating, repository

        here = repository.backend_of(folder or shared.RESULTS, storage, create=True)
        if not here.exists:  # --dir is a folder of the head's alone
            here = repository.backend_of(shared.RESULTS, create=True)
        definition = evaluating.evaluation_of(definition, configurations, name, runs, here)
    else:
        definition = definition.replace(name=name, runs=runs)
    definition = definition.replace(seed=seed, trials=trials, sampler=sampler)
    job = mbotune.submit(
        definition, address=address, workers=workers, wait=wait, dir=folder, storage=storage, time_limit=time_limit
    )
    if as_json:
        place = folder if folder and folder.startswith("~") else str(Path(folder or shared.RESULTS).absolute())
        print(json.dumps({"job": job.id, "study": definition.name, "dir": place}))
        return
    print(f"Submitted {job.id}. Go on with:")
    for command in ("logs --follow", "fetch", "status", "stop"):
        print(f"  mbotune {command} {job.id} --address {shlex.quote(str(job.address))}")


@app.command()
def status(job: _JobId, address: _Address = None) -> None:
    """Show a job's state."""
    print(mbotune.Job(job, address).status())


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
) -> None:
    """Copy a job's study into the results folder here, while it runs or after it."""
    study = mbotune.Job(job, address).fetch(name=name, dir=folder, storage=storage)
    state = "finished" if study.finished else "not finished; fetch it again later"
    print(f"Fetched study '{study.name}' with {len(study._history.trials())} trials. It is {state}.")


@app.command()
def stop(job: _JobId, address: _Address = None) -> None:
    """Stop a job. Submitting its study again resumes it."""
    print("Stopping." if mbotune.Job(job, address).stop() else "It had ended already.")
