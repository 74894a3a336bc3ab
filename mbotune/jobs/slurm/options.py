"""The options that a user gives for Slurm."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from mbotune.base import checks
from mbotune.base.errors import InputError

JOBS = 10
_MOST_JOBS = 1000  # the usual limit of a job array
_OUR_OPTION = re.compile(r"--(array|error|job-name|output|requeue|wait|wrap)(=.*)?|-[aeJoW].*", re.DOTALL)


@dataclass(frozen=True)
class Slurm:
    """What each Slurm job of a study gets. What is left out is the cluster's default.

    Args:
        nodes: How many nodes.
        cores: The cores on each node.
        memory: The memory on each node, as sbatch reads it, such as "16G".
        walltime: As sbatch reads it, such as "2:00:00".
        jobs: The most jobs. When one ends before the verdict, as at its walltime, the next goes on.
        interface: The network interface that the nodes talk through, such as "ib0".
        sbatch: Further options of sbatch, such as "--partition=short". Unless they ask for GPUs, a node gets those of
            one run.

    Example:
        >>> Slurm(nodes=4, cores=32, walltime="2:00:00", sbatch="--partition=short --account=lab").sbatch
        ('--partition=short', '--account=lab')
    """

    nodes: int | None = None
    cores: int | None = None
    memory: str | None = None
    walltime: str | None = None
    jobs: int = JOBS
    interface: str | None = None
    sbatch: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        checked = {"jobs": checks.whole("jobs", self.jobs, 1, _MOST_JOBS), "sbatch": _words(self.sbatch)}
        for name in ("nodes", "cores"):
            if getattr(self, name) is not None:
                checked[name] = checks.whole(name, getattr(self, name), 1, 100_000)
        for name in ("memory", "walltime", "interface"):
            if getattr(self, name) is not None:
                checks.text(name, getattr(self, name))
        vars(self).update(checked)


def _words(options: object) -> tuple[str, ...]:
    """Returns the words of a text as a shell would split it. A list's entries are words already."""
    try:
        words = shlex.split(checks.text("sbatch", options)) if isinstance(options, str) else options
    except ValueError as error:
        raise InputError(f"sbatch: {str(error).lower()}") from None
    checked = tuple(checks.texts("sbatch", words))
    if taken := next(filter(_OUR_OPTION.fullmatch, checked), None):
        raise InputError(f"sbatch: mbotune could not follow its jobs with {taken}; leave that option out")
    return checked
