"""What a study asks of sbatch: the user's own options, and room for one run where those name none."""

import argparse
import os
import re
from collections.abc import Mapping

from mbotune.base.errors import InputError
from mbotune.jobs.slurm.grants import check_memory
from mbotune.jobs.slurm.options import Slurm
from mbotune.tuning.definition.profile import Resources

_BYTES = {"K": 2**10, "": 2**20, "M": 2**20, "G": 2**30, "T": 2**40}


class Request:
    """The request for each job of a study, one of whose runs takes `run`."""

    def __init__(self, slurm: Slurm, run: Resources) -> None:
        self._slurm = slurm
        self._run = run
        self._given = _given_options(slurm)

    @property
    def clusters(self) -> str:
        """The clusters that the user has named, or an empty text."""
        return self._given.clusters or ""

    def options(self) -> list[str]:
        """Returns the options of sbatch. Raises InputError if they leave no room for the study."""
        slurm = self._slurm
        check_memory(_as_bytes(self._given.mem or ""))
        before = {"nodes": slurm.nodes, "cpus-per-task": self._cores(), "mem": slurm.memory, "time": slurm.walltime}
        after = {"gres": self._gres(), "clusters": self.clusters}  # of two, the last counts
        return [*_as_options(before), *slurm.sbatch, *_as_options(after)]

    def _cores(self) -> int | None:
        cores, of_a_run = self._slurm.cores, self._run.cpus
        if cores is None:
            return of_a_run if of_a_run > 1 and not self._given.cpus_per_gpu else None
        if cores < of_a_run:
            raise InputError(f"a run needs {of_a_run} CPUs, and --cores allows {cores}")
        return cores

    def _gres(self) -> str | None:
        """Returns the user's generic resources with the GPUs of one run, unless the user has asked for GPUs."""
        others = self._given.gres or ""
        if not self._run.gpus or self._given.gpus or re.search(r"\bgpu\b", others):
            return None
        gpus = f"gpu:{self._run.gpus}"
        return f"{others},{gpus}" if others and others != "none" else gpus


def _given_options(slurm: Slurm) -> argparse.Namespace:
    """Reads the few options of sbatch that matter here, each with the default that sbatch finds in its variables."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)

    def add(*names: str, default: str | None) -> None:
        parser.add_argument(*names, nargs="?", default=default)

    add("--mem", default=slurm.memory)
    add("--gres", default=_variable("SBATCH_GRES"))
    add("--cpus-per-gpu", default=_variable("SBATCH_CPUS_PER_GPU"))
    add("--clusters", "--cluster", "-M", default=_variable("SBATCH_CLUSTERS", "SLURM_CLUSTERS"))
    add(
        *("--gpus", "-G", "--gpus-per-node", "--gpus-per-task", "--gpus-per-socket"),
        default=_variable("SBATCH_GPUS", "SBATCH_GPUS_PER_NODE", "SBATCH_GPUS_PER_TASK"),
    )
    return parser.parse_known_args(slurm.sbatch)[0]


def _variable(*names: str) -> str | None:
    """Returns the value of the first of these environment variables that is set."""
    return next(filter(None, map(os.environ.get, names)), None)


def _as_options(values: Mapping[str, object]) -> list[str]:
    return [f"--{name}={value}" for name, value in values.items() if value]


def _as_bytes(size: str) -> int | None:
    """Returns the bytes of a size such as 16G. It is None for 0, which is a whole node's, and for what is no size."""
    found = re.fullmatch(r"(\d+)([KMGT]?)B?", size.upper())
    if found is None:
        return None
    return int(found[1]) * _BYTES[found[2]] or None
