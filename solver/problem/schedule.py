"""When each job is set up and processed on each machine."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mbotune.base import checks
from mbotune.solver.problem.instance import Instance


class Operation(NamedTuple):
    """One job on one machine, with its setup, start and end."""

    job: str
    machine: str
    setup: int | float  # its length; it ends at `start`
    start: int | float
    end: int | float


def schedule(instance: Instance, sequence: Sequence[int]) -> list[Operation]:
    """Returns the earliest schedule for jobs in this order, numbered from 1."""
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


def checked_operations(operations: object) -> list[Operation]:
    rows = checks.plain(list(operations) if isinstance(operations, Iterator) else operations)
    if not (
        isinstance(rows, list) and rows and all(isinstance(row, list) and len(row) == 5 for row in rows)
    ) or not all(checks.is_number(time) for row in rows for time in row[2:]):
        raise checks.refuse("operations", "what Solution.schedule() gives", operations)
    return list(map(Operation._make, rows))
