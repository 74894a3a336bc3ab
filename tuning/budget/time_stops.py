"""The last resort of a time budget. Budgets are planned from expected times, and runs may take far longer."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from mbotune.tuning.records.phases import Phase
from mbotune.tuning.records.run_table import RunTable


class TimeSpent(Exception):
    """The runs that were waited for will never start, as their phase has spent its seconds."""


@dataclass
class _Account:
    seconds_left: float


class TimeStops:
    """Stops phases from starting runs once they have spent their seconds. Several phases may share those."""

    def __init__(self, runs: RunTable) -> None:
        self._runs = runs
        self._accounts: dict[Phase, _Account] = {}

    def set(self, phases: Collection[Phase], seconds: float) -> None:
        """Gives these phases so many seconds together, with their stored runs."""
        spent = math.fsum(ending.seconds for key, ending in self._runs.endings.items() if key.phase in phases)
        self._accounts |= dict.fromkeys(phases, _Account(seconds - spent))

    def lift(self, phases: Collection[Phase]) -> None:
        for phase in phases:
            self._accounts.pop(phase, None)

    def charge(self, phase: Phase, seconds: float) -> list[Phase]:
        """Takes the seconds of new runs. Returns the phases that are stopped."""
        if phase not in self._accounts:
            return []
        self._accounts[phase].seconds_left -= seconds
        return [each for each in self._accounts if self.stops(each)]

    def stops(self, phase: Phase) -> bool:
        return phase in self._accounts and self._accounts[phase].seconds_left <= 0

    def check(self, phase: Phase) -> None:
        """Raises TimeSpent if a phase may start no more runs."""
        if self.stops(phase):
            raise TimeSpent
