"""The folder through which the login node and the jobs of one submission speak. It lies on a shared disk."""

import json
import os
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mbotune.base.errors import InputError
from mbotune.base.files import write_atomically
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
        except OSError as error:
            raise InputError(f"cannot write to {self.path.parent}: {error.strerror}") from None

    def order(self) -> Order:
        order: Order = pickle.loads((self.path / "order").read_bytes())
        return order

    def ending(self) -> Ending | None:
        try:
            status, cause = json.loads((self.path / "ending").read_text())
        except FileNotFoundError:
            return None
        return Ending(Status(status), cause)

    def end(self, ending: Ending) -> None:
        write_atomically(self.path / "ending", json.dumps(ending))

    def seconds_used(self) -> float:
        """Returns how long the drivers of earlier jobs ran, which counts against a time limit."""
        file = self.path / "seconds"
        return float(file.read_text()) if file.exists() else 0.0

    def add_seconds(self, seconds: float) -> None:
        write_atomically(self.path / "seconds", str(self.seconds_used() + seconds))
