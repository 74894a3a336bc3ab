"""When each job is set up and processed on each machine."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mbotune.files import csv_text, write_atomically
from mbotune.solver.instance import Instance


class Operation(NamedTuple):
    job: str
    machine: str
    setup: int | float  # its length; it ends at `start`
    start: int | float
    end: int | float


def schedule(instance: Instance, sequence: Sequence[int]) -> list[Operation]:
    """The earliest schedule for jobs in this order, numbered from 1."""
    operations = []
    free = [0] * instance.machines
    previous = None
    for job in (number - 1 for number in sequence):
        setups = instance.initial_setup[:, job] if previous is None else instance.setup[:, previous, job]
        end = 0
        for machine, setup in enumerate(setups.tolist()):
            start = max(end, free[machine] + setup)
            end = free[machine] = start + int(instance.processing[job, machine])
            times = map(instance.time, (setup, start, end))
            operations.append(Operation(instance.job_names[job], instance.machine_names[machine], *times))
        previous = job
    return operations


def write_schedule(operations: Sequence[Operation], path: str | Path) -> None:
    """As CSV."""
    write_atomically(Path(path), csv_text([Operation._fields, *operations]))
