"""The shape of one kind of evidence against a node."""

from collections.abc import Collection
from typing import Protocol

from mbotune.tuning.driver.health.custody import Custody
from mbotune.tuning.workers.dispatcher import Answer


class Evidence(Protocol):
    """Decides which results can be trusted. It acts through its `custody`, where it puts every run that it takes."""

    custody: Custody

    def take_run(self, answer: Answer) -> None:
        """Takes a run of the study, and passes it on, holds it or withdraws it."""

    def take_control(self, answer: Answer) -> None:
        """Takes the result of one of its own control runs."""

    def judge(self) -> None:
        """Starts the control runs that are due, and decides on the held runs as far as it can."""

    def avoided_nodes(self) -> Collection[str]:
        """Returns the nodes that should get no new runs for now."""
