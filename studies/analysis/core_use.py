"""How many cores a study's runs held over time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mbotune.studies.analysis.statistics import Floats
from mbotune.tuning.records.history import History
from mbotune.tuning.records.runs import Run, RunBlock

_STEPS = 200
_LONGEST_BREAK = 60.0  # seconds; a longer time without any run lies between two drivers, and is left out


class CoreUse(NamedTuple):
    """The mean number of cores that runs held in each of equal steps of time, by phase."""

    seconds: Floats  # at the start of each step, and at the end of the last
    by_phase: dict[str, Floats]


def core_use(history: History) -> CoreUse | None:
    """Returns the use of cores, or None for a study of an earlier release, whose runs have no start."""
    runs = [
        (each.phase.name, each.started, each.wall_seconds)
        for each in history.records((Run, RunBlock))
        if each.started is not None and each.wall_seconds and not each.origin
    ]
    if not runs:
        return None
    phases, starts, lengths = map(np.array, zip(*sorted(runs, key=lambda run: run[1]), strict=True))
    breaks = starts[1:] - np.maximum.accumulate(starts + lengths)[:-1]
    starts = starts - starts[0] - np.r_[0, np.cumsum(np.where(breaks > _LONGEST_BREAK, breaks, 0))]
    ends = starts + lengths
    edges = np.linspace(0, ends.max(), _STEPS + 1)

    cpus = history.header.traits.resources.cpus

    def in_use(own: NDArray[np.bool_]) -> Floats:
        held_so_far = [np.clip(edge - starts[own], 0, lengths[own]).sum() for edge in edges]
        return np.asarray(cpus * np.diff(held_so_far) / edges[1])

    return CoreUse(edges, {phase: in_use(phases == phase) for phase in dict.fromkeys(phases.tolist())})
