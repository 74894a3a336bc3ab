"""How studies on one cluster share its CPUs. Each sees the others' leases, and makes way of its own accord."""

from collections import Counter
from typing import NamedTuple

_TURN_SECONDS = 10.0  # where there are more studies than CPUs
_MAKE_WAY_SECONDS = 3.0  # for the other study to take what was given back


class Shares(NamedTuple):
    """Who has the cluster's cores."""

    held: int  # by this study
    free: int
    of_rivals: Counter[str]  # by study
    asking_rivals: set[str]  # the studies with a lease that has no place yet

    def worth_asking_for(self) -> int:
        """Returns how many cores this study should have or ask for, if it can use them.

        Beyond what there is to have, an autoscaler is asked to double it.
        """
        studies = 1 + len(self.of_rivals.keys() | self.asking_rivals)
        fair_share = (self.held + self.free + self.of_rivals.total()) // studies
        return max(2 * self.held, self.held + self.free + 1, fair_share)


class Sharing:
    """Decides when a study gives cores up for a poorer one that waits."""

    def __init__(self) -> None:
        self._holding_since = 0.0
        self._making_way_until = 0.0
        self._kept = 0  # while it makes way

    def begin_turn(self, now: float) -> None:
        self._holding_since = now

    def allowed(self, wanted: int, shares: Shares, now: float) -> int:
        """Returns how many of the `wanted` cores the study may have."""
        if now > self._making_way_until and (owed := self._owed(shares, now)):
            self._kept = shares.held - owed
            self._making_way_until = now + _MAKE_WAY_SECONDS
        if now >= self._making_way_until:
            return wanted
        if shares.held > self._kept:  # its runs have not ended yet
            self._making_way_until = now + _MAKE_WAY_SECONDS
        return min(wanted, self._kept)

    def _owed(self, shares: Shares, now: float) -> int:
        """Returns how many cores would bring the poorest waiting study level. A single core is had in turns."""
        if shares.free or not shares.asking_rivals:
            return 0
        poorest = min(shares.of_rivals[rival] for rival in shares.asking_rivals)
        turn_is_over = shares.held > 0 and poorest == 0 and now - self._holding_since > _TURN_SECONDS
        return max((shares.held - poorest) // 2, int(turn_is_over))
