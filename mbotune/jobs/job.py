"""Following, stopping and fetching a submitted study, wherever it runs."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mbotune.api.reading.study import Study, stored_study
from mbotune.api.storing import outputs, renaming, repository, upkeep
from mbotune.base import checks
from mbotune.base.errors import InputError
from mbotune.jobs import ray_job, submitted
from mbotune.jobs.client import job_address, named_address
from mbotune.jobs.entry import whereabouts_of
from mbotune.jobs.ray_job import RayJob
from mbotune.jobs.slurm.folder import JobFolder
from mbotune.jobs.slurm.job import SlurmJob
from mbotune.jobs.submitted import Listed, Submitted
from mbotune.tuning.definition.study_name import checked_name
from mbotune.tuning.driver.reopening.changes import changes_between
from mbotune.tuning.records.history import History
from mbotune.tuning.storage.backend import Backend

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """A study that runs on a Ray cluster's head or on Slurm, whether or not its client stays.

    Args:
        id: As `submit` gave it. A study's name stands for its newest job.
        address: The cluster's job server, as for `submit`. By default it is the one that the job was submitted to, and
            a job on Slurm has none.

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
        noted = submitted.newest(submitted.noted(), checks.text("a job's id", self.id))
        if self.address is not None or not (noted and noted.slurm_folder):
            object.__setattr__(self, "address", job_address(self.address, noted.address if noted else None))

    def study(self) -> str:
        """Returns the name of its study."""
        if self.address is None:
            return self._on_slurm().study
        return self._on_ray(self.address).study

    def status(self) -> str:
        """Returns PENDING, RUNNING, STOPPED, SUCCEEDED or FAILED."""
        return self._found().standing().status.value

    def reason(self) -> str:
        """Returns Slurm's reason for a PENDING job, such as "Priority" or "PartitionTimeLimit", or an empty text."""
        return self._found().standing().reason

    def logs(self) -> str:
        """Returns all that it has printed."""
        return self._found().logs()

    def follow(self) -> Iterator[str]:
        """Yields what it prints, as it comes, until it ends. Raises RunError if it fails."""
        return filter(None, self._found().watch())

    def stop(self) -> bool:
        """Stops the job, and returns whether it was still running. Submitting the study again resumes it."""
        return self._found().stop()

    def fetch(
        self,
        *,
        name: str | None = None,
        dir: str | Path = "results",
        storage: str | None = None,
        head_dir: str | Path | None = None,
    ) -> Study:
        """Copies its study here, as far as it has come. A later fetch brings the copy up to date.

        Args:
            name: For the copy; by default the study's own.
            dir, storage: Where the copy goes, as for `run`.
            head_dir: The results folder on a Ray cluster's head, for a study that neither the head nor this computer
                remembers. By default it is looked for as `submit` would.
        """
        backend = repository.backend_of(dir, storage, create=True)
        name = None if name is None else checked_name(name)
        head_dir = None if head_dir is None else checks.path("head_dir", head_dir)
        if self.address is None:
            history = self._on_slurm().history()
        else:
            history = ray_job.read_study(self.address, self._whereabouts(self.address, head_dir))
        if name is not None:
            history.name = name
        return _keep(backend, history)

    def _found(self) -> RayJob | SlurmJob:
        if self.address is None:
            return self._on_slurm()
        return RayJob(self._on_ray(self.address).id, self.address)

    def _on_ray(self, address: str) -> Submitted:
        if found := ray_job.find(address, self.id):
            return found
        raise ray_job.no_such_job(address, self.id)

    def _on_slurm(self) -> SlurmJob:
        if noted := submitted.newest([job for job in submitted.noted() if job.slurm_folder], self.id):
            return slurm_job(noted)
        raise InputError(f"the folder of job '{self.id}' is gone")

    def _whereabouts(self, address: str, head_dir: Path | None) -> dict[str, str]:
        """Returns where the head keeps the study. If the head has restarted, only this computer may still know."""
        known = ray_job.find(address, self.id)
        if known is None:
            known = submitted.newest([job for job in submitted.noted() if job.address], self.id)
        if known is None or head_dir is not None:
            return whereabouts_of(known.study if known else self.id, head_dir)
        if known.whereabouts is None:
            raise InputError(f"job '{self.id}' is no study, or keeps it in a database; read that with --storage")
        return known.whereabouts


def slurm_job(noted: Submitted) -> SlurmJob:
    assert noted.slurm_folder is not None
    return SlurmJob(JobFolder(Path(noted.slurm_folder)), noted.study)


def list_jobs(address: str | None = None) -> list[dict[str, str]]:
    """Returns the studies' jobs, oldest first.

    Each has its id under `job`, which `Job` takes, and its `study`, `status`, `submitted`, `place` and `reason`.

    Args:
        address: A Ray cluster's job server. Without one, they are your jobs on Slurm, and those of the server that
            Ray's variables name or that you last submitted to.

    Example:
        >>> job = submit(StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100, trials=4), name="listed")
        >>> list_jobs(job.address)[-1]["study"]
        'listed'
    """
    return [
        {
            "job": job.id,
            "study": job.study,
            "status": standing.status.value,
            "submitted": time.strftime("%Y-%m-%d %H:%M", time.localtime(job.time)),
            "place": job.place,
            "reason": standing.reason,
        }
        for job, standing in _listed(address)
    ]


def _listed(address: str | None) -> list[Listed]:
    noted = submitted.noted() if address is None else []
    jobs = [Listed(job, slurm_job(job).standing()) for job in noted if job.slurm_folder]
    last_server = next((job.address for job in reversed(noted) if job.address), None)
    if last_server or named_address() or not jobs:
        try:
            on_ray = ray_job.jobs_at(job_address(address, last_server))
            jobs += [each for each in on_ray if each.job.study]
        except InputError as error:
            if address is not None:
                raise
            _log.warning("%s", error)
    return sorted(jobs, key=lambda each: each.job.time)


def _keep(backend: Backend, fetched: History) -> Study:
    def holds_all(one: History, other: History) -> bool:
        return not changes_between(other.header, one.header) and all(
            one.runs.count(*series) >= other.runs.count(*series) for series in other.runs.series()
        )

    name, here = fetched.name, repository.find(backend, fetched.name)
    if here and holds_all(here, fetched) and here.finished >= fetched.finished:  # it may be the very same storage
        return stored_study(here, backend.outputs(name))
    outputs.check_room_for_export(backend.outputs(name))
    upkeep.settle_names(backend)
    with backend.claim(name):
        here = renaming.settle_and_read(backend, name)
        if here and not holds_all(fetched, here):
            raise InputError(f"{backend} has another study '{name}', which would be lost; fetch with another --name")
        # The copy takes the place of an earlier fetch's log. Any other log is set aside, as the copy gets a new key.
        fetched.record_name(name)
        fetched.log.key = here.log.key if here and fetched.log.continues(here.log) else None
        repository.store_and_show(backend, fetched, "fetched before its end")
    upkeep.tidy(backend)
    study = stored_study(fetched, backend.outputs(name))
    if study.finished:
        outputs.write_export(backend.outputs(name), study.export_text())
    return study
