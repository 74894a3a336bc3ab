"""The folder through which the login node and the jobs of one submission speak. It lies on a shared disk.

An NFS client remembers for up to a minute that a file was missing, but always reads a file anew when it opens it. So
all files are there from the start, and are only added to.
"""

import json
import os
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mbotune.base.errors import InputError
from mbotune.jobs.slurm.options import Slurm
from mbotune.jobs.status import Status


@dataclass(frozen=True)
class Order:
    """What the jobs are to do. It holds the study as it was submitted, so that a later edit of its file is harmless."""

    definition: bytes  # pickled, as only the driver needs to import its class, and sealed
    slurm: Slurm
    resources: dict[str, int]  # of one run
    dir: Path
    storage: str | None
    workers: int | None
    wait: float
    time_limit: float | None
    packages: tuple[str | Path, ...] = ()  # the solver's


class Ending(NamedTuple):
    """Why no further job is to run."""

    status: Status
    cause: str = ""


@dataclass(frozen=True)
class JobFolder:
    """The files of one submission. The folder's name is the job's id."""

    path: Path

    @property
    def id(self) -> str:
        return self.path.name

    @property
    def log(self) -> Path:
        return self.path / "log"

    @property
    def lease(self) -> Path:
        return self.path / "lease"

    def create(self, order: Order) -> None:
        """Makes the folder. Only its owner can read the order, as that may hold a database's password."""
        try:
            self.path.mkdir(parents=True)
            with os.fdopen(os.open(self.path / "order", os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
                pickle.dump(order, file)
            for name in ("log", "clusters", "ending", "seconds"):
                (self.path / name).touch()
        except OSError as error:
            raise InputError(f"cannot write to {self.path.parent}: {error.strerror}") from None

    def order(self) -> Order:
        order: Order = pickle.loads((self.path / "order").read_bytes())
        return order

    def clusters(self) -> str:
        """Returns the clusters that the jobs may be on, as for Slurm's --clusters. It is empty for the usual one."""
        lines = self._lines("clusters")
        return lines[-1] if lines else ""

    def note_clusters(self, clusters: str) -> None:
        self._add_line("clusters", clusters)

    def ending(self) -> Ending | None:
        """Returns the first that was written, so that a late `stop` does not undo a verdict."""
        try:
            status, cause = json.loads(self._lines("ending")[0])
        except (IndexError, ValueError):  # there is none, or it is being written
            return None
        return Ending(Status(status), cause)

    def end(self, ending: Ending) -> None:
        self._add_line("ending", json.dumps(ending))

    def seconds_used(self) -> float:
        """Returns how long the drivers of earlier jobs ran, which counts against a time limit."""
        return sum(map(float, self._lines("seconds")))

    def add_seconds(self, seconds: float) -> None:
        self._add_line("seconds", f"{seconds:.3f}")

    def _lines(self, name: str) -> list[str]:
        try:
            return (self.path / name).read_text().splitlines()
        except FileNotFoundError:
            return []

    def _add_line(self, name: str, line: str) -> None:
        try:
            with (self.path / name).open("a") as file:
                file.write(f"{line}\n")
        except OSError as error:
            raise InputError(f"cannot write to {self.path}: {error.strerror}") from None
