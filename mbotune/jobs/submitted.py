"""The jobs that this user has submitted. They are noted in the home folder, as a cluster forgets its jobs."""

import contextlib
import json
import os
import secrets
from pathlib import Path
from typing import NamedTuple

from mbotune.base.files import write_atomically
from mbotune.jobs.status import Standing


class Submitted(NamedTuple):
    """A job, with what it takes to find it and its study again."""

    id: str
    study: str
    time: float  # in seconds since 1970
    address: str | None = None  # of a Ray job's server
    whereabouts: dict[str, str] | None = None  # of its study on the head, unless that is in a database server
    slurm_folder: str | None = None

    @property
    def place(self) -> str:
        return "Slurm" if self.address is None else self.address


class Listed(NamedTuple):
    """A job, and how it stands."""

    job: Submitted
    standing: Standing


def new_id() -> str:
    return f"mbotune-{secrets.token_hex(4)}"


def _folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "mbotune", "jobs")


def note(job: Submitted) -> None:
    write_atomically(_folder() / f"{job.id}.json", json.dumps(job._asdict()))


def noted() -> list[Submitted]:
    """Returns the jobs, oldest first. A job on Slurm is gone once its results folder is."""
    jobs = []
    for file in _folder().glob("*.json"):
        with contextlib.suppress(OSError, ValueError, TypeError):
            jobs.append(Submitted(**json.loads(file.read_text())))
    present = [job for job in jobs if job.slurm_folder is None or os.path.isdir(job.slurm_folder)]  # noqa: PTH112
    return sorted(present, key=lambda job: job.time)


def newest(jobs: list[Submitted], id_or_study: str) -> Submitted | None:
    """Returns the job with this id, or else the last of these jobs for the study of this name."""
    with_id = [job for job in jobs if job.id == id_or_study]
    of_study = [job for job in jobs if job.study == id_or_study]
    found = with_id or of_study
    return found[-1] if found else None
