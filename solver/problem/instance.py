"""A permutation flow shop with sequence-dependent setup times."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mbotune.base import checks
from mbotune.base.errors import InputError
from mbotune.solver.problem.maxima import MAX_DECIMALS, MAX_TIME, check_size
from mbotune.solver.problem.units import SECONDS

Times = NDArray[np.integer[Any]]


class Reading(NamedTuple):
    """How a file was understood, in words."""

    times: str
    setups: str


class Instance:
    """A flow shop. Its times are whole numbers of ticks.

    Args:
        name: What results call it.
        processing: By [job][machine].
        setup: By [machine][previous job][next job]. The diagonal is ignored, and setups that are left out are zero.
        initial_setup: By [machine][job], for the job that comes first.
        decimals: A tick is `10 ** -decimals` of your unit of time.
        job_names, machine_names: By default their numbers, from 1.
        unit: Your unit of time, if schedules should name it: "s", "min", "h" or "d".

    Example:
        >>> Instance("two", [[3, 1], [2, 4]])
        Instance('two', 2 jobs × 2 machines)
    """

    def __init__(
        self,
        name: str,
        processing: ArrayLike,
        setup: ArrayLike | None = None,
        *,
        initial_setup: ArrayLike | None = None,
        decimals: int = 0,
        job_names: Sequence[str] | None = None,
        machine_names: Sequence[str] | None = None,
        unit: str | None = None,
    ) -> None:
        if unit is not None and checks.text("unit", unit) not in SECONDS:
            raise checks.refuse("unit", "s, min, h or d", unit)
        self.unit = unit
        self.reading: Reading | None = None
        self.file: str | None = None  # that it was read from, as FILE#N if that holds several
        self.name = checks.text("name", name)
        self.decimals = checks.whole("decimals", decimals, 0, MAX_DECIMALS)
        self.processing = _times("processing times", processing)
        if self.processing.ndim != 2:
            raise InputError("processing times must be a table of [job][machine]")
        jobs, machines = self.processing.shape
        check_size(jobs, machines)
        self.jobs: int = jobs
        self.machines: int = machines
        self.setup = _setups("setups", setup, (machines, jobs, jobs))
        self.setup[:, range(jobs), range(jobs)] = 0
        self.initial_setup = _setups("initial setups", initial_setup, (machines, jobs))
        self.job_names = _names("job", job_names, jobs)
        self.machine_names = _names("machine", machine_names, machines)
        for times in (self.processing, self.setup, self.initial_setup):
            times.flags.writeable = False

    def __repr__(self) -> str:
        return f"Instance({self.name!r}, {self.jobs} jobs × {self.machines} machines)"

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the numbers, whatever they are named and whichever file they came from."""
        digest = hashlib.sha256(f"{self.jobs} {self.machines} {self.decimals}".encode())
        for times in (self.processing, self.initial_setup, *self.setup):
            digest.update(times.astype("<u4").tobytes())
        return digest.hexdigest()[:16]

    def time(self, ticks: int) -> int | float:
        """Returns `ticks` in the user's unit."""
        return in_units(ticks, self.decimals)


def in_units(ticks: int, decimals: int) -> int | float:
    # Ticks have under 15 digits, so the float prints as the exact decimal.
    return int(ticks) / int(10**decimals) if decimals else int(ticks)


def _times(what: str, values: ArrayLike) -> Times:
    try:
        times = np.asarray(values)
    except ValueError:
        raise InputError(f"the rows of the {what} differ in length") from None
    if times.size == 0:
        raise InputError(f"there are no {what}")
    if times.dtype.kind not in "iu":
        raise InputError(f"{what} must be whole numbers; scale decimal times and pass `decimals`")
    if times.min() < 0 or times.max() > MAX_TIME:
        raise InputError(f"{what} must lie between 0 and {MAX_TIME:,}")
    # The narrowest type keeps all 480 benchmark instances within 300 MB.
    return np.array(times, dtype=np.min_scalar_type(times.max()), order="C")


def _setups(what: str, values: ArrayLike | None, shape: tuple[int, ...]) -> Times:
    if values is None:
        return np.zeros(shape, np.uint8)
    times = _times(what, values)
    if times.shape != shape:
        raise InputError(f"{what} have the shape {times.shape}, where {shape} is needed")
    return times


def _names(what: str, names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(str(number) for number in range(1, count + 1))
    if isinstance(names, str) or not hasattr(names, "__len__"):
        raise checks.refuse(f"{what}_names", "a list of texts", names)
    names = [str(name) for name in names]
    if len(names) != count:
        raise InputError(f"{len(names)} {what} names for {count} {what}s")
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{what} '{name}' is named twice")
    return tuple(names)
