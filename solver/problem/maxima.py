"""What the solver accepts. The limits keep every makespan below 2**42, which the kernel's keys need."""

from mbotune.base.errors import InputError

MAX_JOBS = 2_000
MAX_MACHINES = 200
MAX_SETUPS = 160_000_000
MAX_TIME = 1_000_000_000
MAX_DECIMALS = 6
MAX_BIRDS = 501
MAX_NEIGHBORS = 200
MAX_CANDIDATES = 1_000
MAX_BUDGET = 10**14


def check_size(jobs: int, machines: int) -> None:
    if not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"{jobs:,} jobs: an instance has 1 to {MAX_JOBS:,}")
    if not 1 <= machines <= MAX_MACHINES:
        raise InputError(f"{machines:,} machines: an instance has 1 to {MAX_MACHINES}")
    if jobs * jobs * machines > MAX_SETUPS:
        raise InputError(
            f"{jobs:,} jobs on {machines} machines have {jobs * jobs * machines:,} setups; the limit is {MAX_SETUPS:,}"
        )
