"""The solver's time that a search has spent, and what its time budget still pays for.

Only runs that the search has taken in count, in the order in which it took them. So a resume decides as before.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from mbotune.tuning.budget.sizes import FINAL_SHARE
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.phases import Phase

_PLANNED = 0.97  # of the budget; the rest is for last runs that take longer than expected
_RECENT = 0.3  # of the runs predict the next ones; less follows a search that gets quicker sooner, and noise too
_SHORTEST_RUN = 1e-6  # seconds; a solver may report a time of zero


class Spent(NamedTuple):
    """Runs, and the solver's seconds for them."""

    runs: int = 0
    seconds: float = 0.0


@dataclass
class RunCounts:
    """The runs that a study has asked for, by phase."""

    requested: Counter[Phase] = field(default_factory=Counter)  # stored ones too
    open: Counter[Phase] = field(default_factory=Counter)  # those without a result


class Spending:
    """Adds up runs and their seconds, in all and for each configuration."""

    def __init__(self) -> None:
        self.budget: float | None = None  # in seconds
        self.runs = 0
        self.seconds = 0.0
        self._runs_of: Counter[Assignment] = Counter()
        self._seconds_of: defaultdict[Assignment, float] = defaultdict(float)
        self._totals = [Spent()]  # after each addition
        self._recent = 0  # the place in them where the recent runs begin

    def add(self, configuration: Assignment, spent: Spent) -> None:
        self.runs += spent.runs
        self.seconds += spent.seconds
        self._runs_of[configuration] += spent.runs
        self._seconds_of[configuration] += spent.seconds
        self._totals.append(Spent(self.runs, self.seconds))
        while self._totals[self._recent + 1].runs < (1 - _RECENT) * self.runs:
            self._recent += 1

    def seconds_a_run(self, configurations: Iterable[Assignment] = ()) -> float:
        """Returns the mean time of these configurations' runs, or of the recent runs if they have none."""
        if known := [self._seconds_of[each] / self._runs_of[each] for each in configurations if self._runs_of[each]]:
            return max(sum(known) / len(known), _SHORTEST_RUN)
        before = self._totals[self._recent]
        return max((self.seconds - before.seconds) / max(self.runs - before.runs, 1), _SHORTEST_RUN)

    def affordable(self, configurations: Iterable[Assignment] = (), share: float = _PLANNED) -> int | None:
        """Returns how many more such runs fit into this share of the budget, or None without a budget."""
        if self.budget is None:
            return None
        seconds_left = max(share * self.budget - self.seconds, 0)
        return int(seconds_left / self.seconds_a_run(configurations))

    def allows_search(self, runs: int) -> bool:
        """Returns whether the search can have so many runs beyond those added, and leave the final race its share."""
        left = self.affordable(share=1 - FINAL_SHARE)
        return left is None or runs <= left
