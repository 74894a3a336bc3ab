"""Studies that run detached, as Ray jobs."""

import contextlib
import json
import os
import re
import secrets
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from mbotune import cleanup, repository
from mbotune.base import checks
from mbotune.base.errors import InputError, RunError
from mbotune.base.files import write_atomically
from mbotune.definition import StudyDefinition, as_definition, plan_of
from mbotune.jobs.client import connected, job_address, start_job
from mbotune.jobs.entry import STUDY_FOLLOWS
from mbotune.solver.formats.writing import write_instance
from mbotune.study import Study, stored_study
from mbotune.tuning.definition.parameters import as_table
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.schema import checked_name
from mbotune.tuning.external.file_bundle import files_to_ship
from mbotune.tuning.external.program import Program
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.changes import changes_between
from mbotune.tuning.storage.database import Database
from mbotune.tuning.storage.run_history import RunHistory
from mbotune.tuning.storage.study_log import unpacked
from mbotune.tuning.workers import MAX_WORKERS, WAIT_SECONDS
from mbotune.tuning.workers.archive import archive

_ENDED = ("STOPPED", "SUCCEEDED", "FAILED")
_UNDER_WAY = re.compile(r"(?m)^\[ *\d+%\] (?!first run)")  # a line of progress
_START_SECONDS = 60.0  # that `submit` watches a job which shows no progress
_POLL_SECONDS = 0.5
_MOST_UPLOADED = 99 * 2**20  # bytes; Ray's job server takes 100 MiB, with the order and its own wrapping


@dataclass(frozen=True)
class Job:
    """A study that runs on a cluster's head, whether or not its client stays.

    Args:
        id: As `submit` gave it.
        address: The cluster's job server, as for `submit`.

    Example:
        >>> job = submit(StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100, trials=4))
        >>> "Winner" in "".join(Job(job.id, job.address).follow())
        True
        >>> job.status(), job.fetch().finished
        ('SUCCEEDED', True)
    """

    id: str
    address: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "address", job_address(self.address))
        checks.text("a job's id", self.id)

    def status(self) -> str:
        """Returns PENDING, RUNNING, STOPPED, SUCCEEDED or FAILED."""
        with self._client() as client:
            return str(client.get_job_status(self.id).value)

    def logs(self) -> str:
        """Returns all that it has printed."""
        with self._client() as client:
            return str(client.get_job_logs(self.id))

    def follow(self) -> Iterator[str]:
        """Yields what it prints, as it comes, until it ends. Raises RunError if it fails."""
        return filter(None, self._watch())

    def stop(self) -> bool:
        """Stops the job, and returns whether it was still running. Submitting the study again resumes it."""
        with self._client() as client:
            return bool(client.stop_job(self.id))

    def fetch(self, *, name: str | None = None, dir: str | Path = "results", storage: str | None = None) -> Study:
        """Copies its study here, as far as it has come. A later fetch brings the copy up to date.

        Args:
            name: For the copy; by default the study's own.
            dir, storage: Where the copy goes, as for `run`.
        """
        backend = repository.backend_of(dir, storage, create=True)
        with self._client() as client:
            info = client.get_job_info(self.id)
            if "whereabouts" not in (info.metadata or {}):
                raise InputError(f"job '{self.id}' is no study, or keeps it in a database; read that with --storage")
            name = info.metadata["study"] if name is None else checked_name(name)
            printer = Job(start_job(client, json.loads(info.metadata["whereabouts"]), {}, {}), self.address)
            try:
                printed = "".join(printer.follow()).partition(STUDY_FOLLOWS)[2].split()[0]
            finally:
                with contextlib.suppress(RuntimeError):
                    client.delete_job(printer.id)
        if (fetched := RunHistory.replayed(name, unpacked(printed))) is None:
            raise RunError(f"the study of job '{self.id}' did not arrive whole; fetch it again")
        return _keep(backend, fetched, f"fetched while the job was {info.status.value.lower()}")

    def _watch(self) -> Iterator[str]:
        with self._client() as client:
            shown, status = 0, ""
            while status not in _ENDED:
                time.sleep(_POLL_SECONDS if status else 0)
                info = client.get_job_info(self.id)
                status, log = info.status.value, client.get_job_logs(self.id)
                yield log[shown:]
                shown = len(log)
        if status == "FAILED":
            errors = re.findall(r"(?m)^error: (.*)", log) or (log or info.message or "?").strip().splitlines()
            raise RunError(f"job {self.id} failed: {errors[-1]}")

    def _client(self) -> contextlib.AbstractContextManager[Any]:
        if not re.fullmatch(r"[\w-]+", self.id):
            raise InputError(f"'{self.id}' is not a job id")
        return connected(job_address(self.address), self.id)


def _keep(backend: Backend, fetched: RunHistory, phase: str) -> Study:
    def holds_all(one: RunHistory, other: RunHistory) -> bool:
        return not changes_between(other.header, one.header) and all(
            one.run_count(*key) >= other.run_count(*key) for key in other.runs
        )

    name, here = fetched.name, repository.find(backend, fetched.name)
    if here and holds_all(here, fetched) and here.finished >= fetched.finished:  # it may be the very same storage
        return stored_study(here, backend.outputs(name))
    with backend.claim(name):
        if (here := repository.find(backend, name)) and not holds_all(fetched, here):
            raise InputError(f"{backend} has another study '{name}', which would be lost; fetch with another --name")
        repository.put(backend, fetched, phase)
    cleanup.tidy(backend)
    study = stored_study(fetched, backend.outputs(name))
    if study.finished:
        write_atomically(backend.outputs(name) / "export.json", study.export_text())
    return study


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
) -> Job:
    """Checks a study here, and runs it on a cluster's head. It returns once the study is under way.

    Args:
        study, name, seed, trials, runs, sampler, workers, wait, storage, time_limit: As for `run`.
        address: The cluster's job server. By default RAY_API_SERVER_ADDRESS, RAY_ADDRESS or this machine.
        dir: The results folder on the head, where ~ is its home. A relative path starts from the working directory
            here. By default `results` in that directory if the head has it too, and else in the head's home.

    Example:
        >>> job = submit(StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100, trials=4), name="away")
        >>> job.status() in ("RUNNING", "SUCCEEDED")
        True
    """
    definition = as_definition(study).replace(name=name, seed=seed, trials=trials, runs=runs, sampler=sampler)
    flags = [f"--wait={checks.seconds('wait', wait)}"]
    flags += [] if workers is None else [f"--workers={checks.whole('workers', workers, 1, MAX_WORKERS)}"]
    flags += [] if time_limit is None else [f"--time-limit={checks.seconds('time_limit', time_limit)}"]
    address, backend = job_address(address), repository.backend_of("results" if dir is None else dir, storage)
    folder = str(backend.folder if str(backend.folder).startswith("~") else backend.folder.absolute())
    whereabouts = {"study": definition.name, "clients_dir" if dir is None else "dir": folder}
    if isinstance(backend, Database):
        whereabouts["storage"] = backend.absolute_url()
    order, files = _bundle(plan_of(definition))
    if sum(map(len, files.values())) > _MOST_UPLOADED:
        raise InputError(
            f"the study's files pack to more than {_MOST_UPLOADED >> 20} MiB, and a Ray job server takes no more. "
            "Copy them to the cluster's head, and start the study there with `mbotune run --address auto`"
        )
    metadata = {"study": definition.name}
    if not isinstance(backend, Database) or backend.file:  # a server's address holds its password
        metadata["whereabouts"] = json.dumps(whereabouts)
    with connected(address) as client:
        job = Job(start_job(client, whereabouts | order | {"flags": flags}, files, metadata), address)
    log, deadline = "", time.monotonic() + _START_SECONDS
    for more in job._watch():
        if (_UNDER_WAY.search(log := log + more) and "error: " not in log) or time.monotonic() > deadline:
            break
    return job


def _bundle(plan: Plan) -> tuple[dict[str, Any], dict[str, bytes]]:
    """What the job is told, and its files: the study with nothing left to look up."""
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
        return order, {"files.zip": archive(shipped, enough=_MOST_UPLOADED)}
