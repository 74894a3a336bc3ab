"""The nodes that are down: when each is tried again, when it is given up, and when the study has to stop."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from mbotune.base.errors import RunError
from mbotune.tuning.driver.health.custody import Custody
from mbotune.tuning.workers.pool import Pool

_log = logging.getLogger(__name__)
OUTAGE_SECONDS = 60.0  # that a study waits while no node works
NODES_TRIED = 3  # before a fault that all of them show is taken to be everywhere
_FIRST_PAUSE = 0.05  # between the control runs on a node that is down
_PAUSE_GROWTH = 1.5
_STRIKES = 3  # failed control runs while another node works, after which a node is left out


@dataclass
class Outage:
    """The time for which one node has been down."""

    since: float
    cause: str
    next_control: float = 0.0
    failed_controls: int = 0
    strikes: int = 0


class Outages:
    """A node is down from when its failures are blamed on it until a control run succeeds there.

    `worked_at` has each node that has answered, with the time of its last solved run if there was one.
    """

    def __init__(
        self, custody: Custody, pool: Pool, worked_at: Mapping[str, float | None], clock: Callable[[], float]
    ) -> None:
        self.down: dict[str, Outage] = {}
        self._custody = custody
        self._pool = pool
        self._worked_at = worked_at
        self._clock = clock
        self._told_of_recovery = False

    def begin(self, node: str, cause: str) -> None:
        self.down.setdefault(node, Outage(self._clock(), cause)).cause = cause

    def end(self, node: str) -> None:
        outage = self.down.pop(node)
        if outage.failed_controls and not self._told_of_recovery:
            self._told_of_recovery = True
            _log.warning("node %s failed for a while, as %s. Those runs are made again", node, outage.cause)

    def is_control_due(self, node: str) -> bool:
        return node not in self._custody.left_out and self._clock() >= self.down[node].next_control

    def count_failed_control(self, node: str) -> None:
        """Puts the next control run off. Leaves the node out if it keeps failing while another one works."""
        outage = self.down[node]
        outage.next_control = self._clock() + _FIRST_PAUSE * _PAUSE_GROWTH**outage.failed_controls
        outage.failed_controls += 1
        others_worked_at = [at for other, at in self._worked_at.items() if at is not None and other not in self.down]
        if others_worked_at:
            outage.strikes += 1
            if outage.strikes >= _STRIKES and max(others_worked_at) > outage.since:
                self._leave_out(node)

    def check_patience(self, node: str) -> None:
        """Once no node has worked for a while, gives this one up for an untried one, or else raises RunError."""
        if not self._has_lasted(node):
            return
        usable = self._pool.nodes()
        tried = usable & self._worked_at.keys()
        if not all(map(self._has_lasted, tried)):
            return
        if usable - tried and len(self._custody.left_out) < NODES_TRIED:
            self._leave_out(node)
            return
        raise RunError(
            f"for {OUTAGE_SECONDS:.0f} s, a run that once succeeded has failed on every node: {self.down[node].cause}. "
            "No failure of that time counts; when the cause is mended, the same command goes on from here"
        )

    def _has_lasted(self, node: str) -> bool:
        return node in self.down and self._clock() - self.down[node].since >= OUTAGE_SECONDS

    def _leave_out(self, node: str) -> None:
        cause = self.down[node].cause
        note = f"node {node} is left out, and its failed runs are made again. A sound run fails there: {cause}"
        self._custody.leave_out(node, note)
