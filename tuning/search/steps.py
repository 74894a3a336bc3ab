"""How the phases of a study take turns with the driver's loop.

A phase is a generator. It yields where it waits for results, and the loop then serves the workers. So a phase reads
from top to bottom, and yet knows no worker, clock or storage.
"""

from collections.abc import Callable, Generator, Sequence
from enum import Enum, auto
from typing import NamedTuple, TypeVar

from mbotune.tuning.records.pieces import UnderWay

_T = TypeVar("_T")


class Next(Enum):
    """What a phase needs before its next step."""

    RESULTS = auto()
    NOTHING = auto()  # it only pauses, so that the workers can be served while it thinks


Steps = Generator[Next, None, _T]  # Steps[X] returns an X in the end


class Demand(NamedTuple):
    """What the phases are told of the workers. Those of a repeatable study decide nothing by it."""

    wants_runs: bool = False  # whether a core would soon be idle
    under_way: Callable[[], Sequence[UnderWay]] = tuple
