"""What a search may ask of a limit on the study's wall time."""

from typing import Protocol

from mbotune.tuning.definition.space import Assignment


class TimeLimit(Protocol):
    """Says what still fits. Runs after the search are taken to be as slow as those of its `leader`."""

    def has_room_for(self, runs: int, configuration: Assignment, instance: int) -> bool:
        """Returns whether so many runs fit that are like this one, which is the first that was made."""

    def allows(self, search_runs: float, final_runs: float, later_runs: float, leader: Assignment | None) -> bool:
        """Returns whether so many more runs fit: of the search, of the final race, and after those."""

    def most_final_runs(self, search_runs: float, later_runs: float, leader: Assignment | None) -> float:
        """Returns how many runs of a final race fit, beside so many others."""

    def share_of(self, runs: float, winner: Assignment) -> float:
        """Returns the part of these runs that there is time for, from 0 to 1."""
