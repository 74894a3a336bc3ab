"""How a job stands, on Ray and on Slurm alike."""

import re
from enum import StrEnum
from typing import NamedTuple


class Status(StrEnum):
    """The states of a job, by Ray's names for them."""

    PENDING = "PENDING"
    RUNNING = "RUNNING"
    STOPPED = "STOPPED"
    SUCCEEDED = "SUCCEEDED"
    FAILED = "FAILED"

    @property
    def has_ended(self) -> bool:
        return self not in (Status.PENDING, Status.RUNNING)


class Standing(NamedTuple):
    """A job's state, and Slurm's reason if it waits there."""

    status: Status
    reason: str = ""


def last_error(log: str) -> str:
    """Returns the last error message in what a job has printed, or else its last line."""
    errors: list[str] = re.findall(r"(?m)^error: (.*)", log)
    return errors[-1] if errors else log.strip().rpartition("\n")[2]
