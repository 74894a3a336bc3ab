"""A study that runs as a Ray job, as its client sees it."""

import contextlib
import json
import time
from collections.abc import Iterator
from dataclasses import dataclass

from mbotune.base.errors import InputError, RunError, suggestion
from mbotune.jobs.client import connected, start_job
from mbotune.jobs.entry import STUDY_FOLLOWS
from mbotune.jobs.status import Standing, Status, last_error
from mbotune.jobs.submitted import Listed, Submitted, newest
from mbotune.migrations.logs import history_in
from mbotune.tuning.records.history import History
from mbotune.tuning.records.log import StudyLog

_POLL_SECONDS = 0.5


def jobs_at(address: str) -> list[Listed]:
    """Returns the jobs that a job server knows, oldest first. One that is no study has an empty name."""
    with connected(address) as client:
        details = [each for each in client.list_jobs() if each.submission_id]
    jobs = []
    for each in sorted(details, key=lambda each: each.start_time or 0):
        metadata = each.metadata or {}
        whereabouts = json.loads(metadata["whereabouts"]) if "whereabouts" in metadata else None
        started = (each.start_time or 0) / 1000
        job = Submitted(each.submission_id, metadata.get("study", ""), started, address, whereabouts)
        jobs.append(Listed(job, Standing(Status(each.status.value))))
    return jobs


def find(address: str, id_or_study: str) -> Submitted | None:
    return newest([each.job for each in jobs_at(address)], id_or_study)


def no_such_job(address: str, id_or_study: str) -> InputError:
    hint = suggestion(id_or_study, (each.job.study for each in jobs_at(address)))
    if not hint:
        hint = " A head forgets its jobs when it restarts, but `mbotune fetch` still finds their studies."
    return InputError(f"the cluster at {address} has no job '{id_or_study}'.{hint}")


@dataclass(frozen=True)
class RayJob:
    """A job that its server knows, with the methods that `Job` needs."""

    id: str
    address: str

    def standing(self) -> Standing:
        with connected(self.address) as client:
            return Standing(Status(client.get_job_status(self.id).value))

    def logs(self) -> str:
        with connected(self.address) as client:
            return str(client.get_job_logs(self.id))

    def watch(self) -> Iterator[str]:
        """Yields what it prints until it ends, and an empty text whenever there is nothing new."""
        with connected(self.address) as client:
            shown = 0
            while True:
                info, log = client.get_job_info(self.id), client.get_job_logs(self.id)
                yield log[shown:]
                shown = len(log)
                if (status := Status(info.status.value)).has_ended:
                    break
                time.sleep(_POLL_SECONDS)
        if status is Status.FAILED:
            raise RunError(f"job {self.id} failed: {last_error(log if log else str(info.message))}")

    def stop(self) -> bool:
        with connected(self.address) as client:
            return bool(client.stop_job(self.id))


def read_study(address: str, whereabouts: dict[str, str]) -> History:
    """Returns a study from a head's disk. A short job prints it, as the job server is all that a client can reach."""
    with connected(address) as client:
        printer = RayJob(start_job(client, "mbotune.jobs.entry", whereabouts, {}, {}), address)
        try:
            printed = "".join(printer.watch()).partition(STUDY_FOLLOWS)[2].split()[0]
        except RunError as error:
            cause = str(error).removeprefix(f"job {printer.id} failed: ")
            raise RunError(f"the head cannot read study '{whereabouts['study']}': {cause}") from None
        finally:
            with contextlib.suppress(RuntimeError):
                client.delete_job(printer.id)
    if (history := history_in(StudyLog.unpacked(printed), whereabouts["study"])) is None:
        raise RunError(f"study '{whereabouts['study']}' did not arrive whole; fetch it again")
    return history
