"""What a run is judged by: a cost that the solver gives, or the time that it takes.

The two differ in what an unsolved run tells. A time that has reached its cutoff is a lower bound, and so a result. A
missing cost says nothing.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mbotune.tuning.definition.results import COST, SECONDS, Status

TIMES = ("cpu-time", "wall-time", "reported-time")  # a study with one of these measures is *timed*


class Measure(ABC):
    """How runs are priced and spoken of."""

    metric: str  # of a run, that it is
    unit: str  # follows a figure
    unsolved: str  # what tables call a run without a result
    unsolved_in_model = ""  # a sentence on how the report's model takes such a run
    spans_magnitudes: bool  # whether figures should show it on a logarithmic axis
    finest: float  # the smallest share of a figure that a measurement can vouch for
    least_if_unsolved: float | None  # what an unsolved run is known to have taken
    can_repeat: bool  # whether a run that is made again should give the very same figure
    other_names: tuple[str, ...] = ()  # that a user may call it by, besides its noun

    @property
    @abstractmethod
    def noun(self) -> str:
        """What to call a run's result."""

    @property
    @abstractmethod
    def price_note(self) -> str:
        """What an unsolved run counts as, in words."""

    @abstractmethod
    def prices(self, scales: NDArray[np.float64]) -> NDArray[np.float64]:
        """Returns the score of an unsolved run on instances with these scales."""

    @abstractmethod
    def is_failure(self, status: Status) -> bool:
        """Returns whether a run that has ended so is a fault, and no result."""


@dataclass
class Cost(Measure):
    """A cost, or for a `sign` of −1 a score. An unsolved run costs `penalty` times its instance's scale."""

    name: str
    sign: int
    penalty: float

    metric = COST
    unit = ""
    unsolved = "failed"
    spans_magnitudes = False
    finest = 0.0
    least_if_unsolved = None
    can_repeat = True

    @property
    def noun(self) -> str:
        return self.name if self.sign > 0 else "score"

    @property
    def price_note(self) -> str:
        return f"counted as {self.sign * self.penalty:g} times their instance's scale of {self.noun}s"

    def prices(self, scales: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.sign * self.penalty * scales

    def is_failure(self, status: Status) -> bool:
        return status not in (Status.OK, Status.CAPPED)


@dataclass
class Time(Measure):
    """CPU time, wall time, or one that the solver reports. An unsolved run costs `penalty` times the `cutoff`."""

    name: str
    cutoff: float
    penalty: float

    metric = SECONDS
    unit = " s"
    unsolved = "unsolved"
    unsolved_in_model = "A timeout counts as the cutoff."
    spans_magnitudes = True
    finest = 0.01
    can_repeat = False
    other_names = (SECONDS,)

    def __post_init__(self) -> None:
        self.least_if_unsolved = self.cutoff

    @property
    def noun(self) -> str:
        return self.name.replace("-", " ").replace("cpu", "CPU")

    @property
    def price_note(self) -> str:
        return f"counted as {self.penalty:g} times the cutoff of {self.cutoff:g} s"

    def prices(self, scales: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.full(len(scales), self.penalty * self.cutoff)

    def is_failure(self, status: Status) -> bool:
        return status not in (Status.OK, Status.CAPPED, Status.TIMED_OUT)
