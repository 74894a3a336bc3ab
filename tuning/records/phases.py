"""The phases of a study. Every run belongs to one, and each has seeds of its own."""

from functools import cache
from typing import NamedTuple


class Phase(NamedTuple):
    """A phase over all tuning instances, or that of one `group` of them."""

    name: str
    group: str | None = None

    def __str__(self) -> str:
        return self.name if self.group is None else f"{self.name} {self.group}"

    def of(self, group: str | None) -> "Phase":
        """Returns the same phase of a group."""
        return Phase(self.name, group)

    @property
    def kind(self) -> "Phase":
        """The same phase without its group."""
        return Phase(self.name)

    @property
    def chooses(self) -> bool:
        """Whether its runs choose the winner, so that they must not also judge it."""
        return self.kind in CHOOSING_PHASES

    @property
    def is_compared(self) -> bool:
        """Whether it compares configurations run by run, so that they must meet the same conditions."""
        return self.kind in (FINAL, VALIDATION, ABLATION)


REFERENCE = Phase("reference")  # finds each instance's scale, or its reference cost
SEARCH = Phase("search")  # the race or the sweeps
FINAL = Phase("final")  # the race of the search's best
VALIDATION = Phase("validation")  # the runs that the verdict rests on
ABLATION = Phase("ablation")  # the configurations between the standard and the winner
EARLIER = Phase("earlier")  # the search and the final race of the studies that this one continues from
CONTROL = Phase("control")  # repeats a run to test a machine or the solver, and counts for no configuration
SPEED_CONTROL = Phase("speed-control")  # likewise, to compare the speeds of machines

CHOOSING_PHASES = (SEARCH, FINAL)
VERDICT_PHASES = (VALIDATION, ABLATION)
PHASES = (REFERENCE, *CHOOSING_PHASES, *VERDICT_PHASES)  # in the order of a study


@cache  # so that the runs of a log share one
def phase_named(text: str) -> Phase:
    """Returns the phase that a log or a table writes as this text."""
    name, _, group = text.partition(" ")
    return Phase(name, group or None)
