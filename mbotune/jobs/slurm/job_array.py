"""The jobs of one submission in Slurm's queue."""

import os
import re
from dataclasses import dataclass

from mbotune.jobs.slurm import commands
from mbotune.jobs.status import Standing, Status

# The reasons that do not pass with time, as the job asks for more than it may ever have.
_LASTING = re.compile(
    r"Partition(Config|NodeLimit|TimeLimit)|BadConstraints|DependencyNeverSatisfied|MaxMemPerLimit"
    r"|Invalid(Account|QOS)|(Account|QOS)NotAllowed|(Assoc|QOS)Max\w+Per(Job|Node)(Limit)?|QOSMin\w+"
)


@dataclass(frozen=True)
class JobArray:
    """Finds the jobs by their `name`, which is known even if sbatch never told their number.

    `clusters` is as for Slurm's --clusters, and empty for the cluster of this computer.
    """

    name: str
    clusters: str = ""

    def standing(self) -> Standing | None:
        """Returns how the jobs stand, or None if all have left the queue."""
        printed = commands.call_patiently("squeue", "--all", "--noheader", "--format=%T %r", *self._filters())
        # With --clusters, there are also lines such as "CLUSTER: name".
        jobs: list[tuple[str, str]] = re.findall(r"(?m)^([A-Z_]+)(?: (.*))?$", printed)
        if not jobs:
            return None
        if any(state != "PENDING" for state, _ in jobs):
            return Standing(Status.RUNNING)
        reason = jobs[0][1].strip()
        return Standing(Status.PENDING, "" if reason == "None" else reason)

    def cancel(self) -> None:
        commands.call_patiently("scancel", *self._filters())

    def cancel_waiting(self) -> None:
        commands.call_patiently("scancel", *self._filters(), "--state=PENDING")

    def _filters(self) -> list[str]:
        filters = [f"--user={os.getuid()}", f"--name={self.name}"]
        if self.clusters:
            filters.append(f"--clusters={self.clusters}")
        return filters


def is_lasting(reason: str) -> bool:
    """Returns whether a job that waits for this reason would wait for ever."""
    return bool(_LASTING.fullmatch(reason))


def explained(reason: str) -> str:
    """Returns a sentence on why a job waits."""
    sentence = f"Slurm has not started the job; its reason is {reason}"
    if is_lasting(reason):
        sentence += ". Waiting will not change that, so stop the job, and submit it with other options"
    return sentence
