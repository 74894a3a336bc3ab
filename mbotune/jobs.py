"""Studies that run detached, as Ray jobs."""

import contextlib
import json
import logging
import os
import re
import secrets
import shlex
import socket
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import tomli_w

from mbotune import checks
from mbotune.definition import StudyDefinition, as_definition, plan_of
from mbotune.errors import InputError
from mbotune.solver.formats.writing import write_instance
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.workers import JOB_ADDRESS, MAX_WORKERS, WAIT_SECONDS
from mbotune.tuning.workers.ray_session import CONNECT_SECONDS, TOKEN_ADVICE, environment
from mbotune.tuning.workers.shipping import copy_package, prefer_this_python


@dataclass(frozen=True)
class Job:
    id: str
    address: str = JOB_ADDRESS

    def status(self) -> str:
        """PENDING, RUNNING, STOPPED, SUCCEEDED or FAILED."""
        with self._client() as client:
            return str(client.get_job_status(self.id).value)

    def logs(self) -> str:
        with self._client() as client:
            return str(client.get_job_logs(self.id))

    def stop(self) -> bool:
        """Whether it was still running. Submitting the study again resumes it."""
        with self._client() as client:
            return bool(client.stop_job(self.id))

    def _client(self) -> contextlib.AbstractContextManager[Any]:
        if not re.fullmatch(r"[\w-]+", self.id):
            raise InputError(f"'{self.id}' is not a job id")
        return _client(self.address, self.id)


def submit(
    study: str | Path | StudyDefinition = "joint",
    *,
    address: str = JOB_ADDRESS,
    name: str | None = None,
    seed: int | None = None,
    trials: int | None = None,
    runs: int | None = None,
    sampler: str | None = None,
    workers: int | None = None,
    wait: float = WAIT_SECONDS,
    dir: str | Path = "results",
    storage: str | None = None,
) -> Job:
    """Checks the study here, and runs it on the cluster's head.

    `dir` and a SQLite file are paths on the head. Relative ones are made absolute here, as a job's own folder is
    deleted after it.
    """
    from ray._private.runtime_env.setup_hook import export_setup_func_module

    definition = as_definition(study).replace(name=name, seed=seed, trials=trials, runs=runs, sampler=sampler)
    if workers is not None:
        workers = checks.whole("workers", workers, 1, MAX_WORKERS)
    store = Backend(dir, storage)
    plan = plan_of(definition)
    command = ["python", "-P", "-m", "mbotune", "run", "study.toml", "--address=auto", f"--wait={wait}"]
    command += [f"--dir={store.folder.absolute()}", *([f"--workers={workers}"] if workers else [])]
    with tempfile.TemporaryDirectory(prefix="mbotune-") as scratch, _client(address) as client:
        bundle = Path(scratch) / "job"
        _write_bundle(plan, bundle)
        entrypoint = shlex.join(command)
        if url := store.absolute_url():
            # In a file, as Ray logs a job's command and its environment.
            (bundle / "storage").write_text(url)
            entrypoint = f'MBOTUNE_STORAGE="$(cat storage)" {entrypoint}'
        runtime = {
            "working_dir": str(bundle),
            "py_modules": [str(copy_package(Path(scratch)))],
        }
        # Named under `worker_process_setup_hook` alone, a hook would run only in the job's workers.
        export_setup_func_module(runtime, f"{prefer_this_python.__module__}.{prefer_this_python.__name__}")
        job_id = f"mbotune-{secrets.token_hex(4)}"
        client.submit_job(
            entrypoint=entrypoint,
            runtime_env=runtime,
            submission_id=job_id,
            metadata={"study": definition.name},
        )
    return Job(job_id, address)


def _write_bundle(plan: Plan, folder: Path) -> None:
    """The study file and every instance that is no benchmark instance, with nothing left to look up."""
    sources: dict[str, list[dict[str, str]]] = {"instances": [], "unseen": []}
    for number, (instance, record) in enumerate(zip(plan.instances, plan.header.instances, strict=True)):
        file = record.known_as if record.known_as == record.name else None
        if file is None:
            write_instance(instance, folder / (file := f"instance-{number}.json"))
        sources["unseen" if record.unseen else "instances"].append({"file": file, "name": record.name})
    folder.mkdir(exist_ok=True)
    keys = json.loads(plan.keys.model_dump_json(exclude_none=True, exclude_unset=True)) | sources
    (folder / "study.toml").write_text(tomli_w.dumps(keys), encoding="utf-8")


@contextlib.contextmanager
def _client(address: str, job_id: str = "") -> Iterator[Any]:
    import ray
    from ray.exceptions import AuthenticationError
    from ray.job_submission import JobSubmissionClient

    url = address if "://" in address else f"http://{address}"
    _check_reachable(url)
    for chatty in ("ray.dashboard.modules.dashboard_sdk", "ray._private.runtime_env.packaging"):
        logging.getLogger(chatty).setLevel(logging.WARNING)
    try:
        # Ray lets these two variables override the address that it is given.
        with environment({name: url for name in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS") if name in os.environ}):
            client = JobSubmissionClient(url)
        theirs = client._do_request("GET", "/api/version").json()["ray_version"]
        if not job_id and theirs.split(".")[:2] != ray.__version__.split(".")[:2]:
            raise InputError(
                f"version mismatch: the cluster at {url} runs Ray {theirs}, and this mbotune needs {ray.__version__}"
            )
        yield client
    except AuthenticationError:
        raise InputError(
            f"the Ray cluster at {url} needs a token, and ours is missing or wrong; {TOKEN_ADVICE}"
        ) from None
    except OSError:
        raise InputError(
            f"{url} does not answer as a Ray job server; that is the dashboard's port, usually 8265"
        ) from None
    except RuntimeError as error:
        if job_id and "404" in str(error):
            raise InputError(f"the cluster at {url} has no job '{job_id}'") from None
        raise InputError(f"the cluster at {url} refused: {str(error).strip().splitlines()[-1]}") from None


def _check_reachable(url: str) -> None:
    """Ray's client has no time limit of its own."""
    try:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError(url)
        port = parts.port or (443 if parts.scheme == "https" else 80)
        with socket.create_connection((parts.hostname, port), CONNECT_SECONDS) as connection:
            connection.sendall(b"HEAD /api/version HTTP/1.0\r\n\r\n")
            connection.recv(1)
    except ValueError:
        raise InputError(f"'{url}' is not the address of a Ray job server, such as {JOB_ADDRESS}") from None
    except OSError as error:
        raise InputError(f"no Ray job server answers at {url}: {error.strerror or error}") from None
