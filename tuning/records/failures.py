"""A study's unsolved runs, and their causes in words."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from mbotune.tuning.definition.space import Assignment

_LONGEST_CAUSE = 200  # characters


class Failure(NamedTuple):
    """Why a run is unsolved, with the end of its output. It follows from the run's record, and is not stored."""

    phase: str
    configuration: Assignment
    instance: int
    run: int
    error: str
    rejects: bool = False  # whether it rules its configuration out
    timed_out: bool = False

    @property
    def cause(self) -> str:
        """Why it is unsolved, in one line. That of a crash ends with what it printed last, such as an exception."""
        first, _, rest = self.error.partition("\n")
        if self.timed_out or "output ends with:\n" not in rest:
            return first
        return f"{first}: {rest.strip().splitlines()[-1].strip()[:_LONGEST_CAUSE]}"


def counted_failures(failures: Sequence[Failure]) -> str:
    """Returns how many runs failed, with the commonest cause, and how many timed out. It is empty if none did."""
    causes = Counter(sorted(each.cause for each in failures if not each.timed_out))
    parts = []
    for cause, count in causes.most_common(1):
        parts.append(f"{causes.total():,} failed ({cause if len(causes) == 1 else f'{count:,} as {cause}'})")
    if timeouts := len(failures) - causes.total():
        parts.append(f"{timeouts:,} timed out")
    return " and ".join(parts)
