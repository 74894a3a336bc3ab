"""What every way of finding a winner has: the joint search, and the sweeps of one parameter at a time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from mbotune.tuning.budget.budget import Budget
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.objective import Objective
from mbotune.tuning.records.events import SPACE_USED_UP, Standing, Sweep, Trial
from mbotune.tuning.records.turns import Stage
from mbotune.tuning.search.instance_order import spread_order
from mbotune.tuning.search.measurements import Measurements
from mbotune.tuning.search.run_requests import RunRequests
from mbotune.tuning.search.scales import ScaleRuns
from mbotune.tuning.search.steps import Steps
from mbotune.tuning.search.trials import Trials
from mbotune.tuning.search.visibility import Visibility


@dataclass(frozen=True)
class StudyParts:
    """What all phases of a study share."""

    plan: Plan
    budget: Budget
    requests: RunRequests
    objective: Objective
    scales: ScaleRuns
    standings: list[Standing]  # that the phases have noted, until the loop takes them


class Tuning(ABC):
    """Finds a winner on all tuning instances, or on one `group` of them."""

    has_final_race = False
    visible: Visibility

    def __init__(self, study: StudyParts, group: str | None) -> None:
        history = study.requests.history
        self.trials = trials = Trials(history, group, study.standings)
        self._study = study
        self._instance_order = spread_order(history.header, trials.instances, trials.seed("order"))
        self._measurements = Measurements(
            study.requests, study.scales, study.objective, trials.instances, study.budget.spending[group]
        )
        self.sweeps: list[Sweep] = []

    @abstractmethod
    def search(self, stage: Stage | None) -> Steps[None]:
        """Searches within the limits of an earlier stage, or for None the present ones."""

    @abstractmethod
    def choose(self) -> Steps[None]:
        """Puts the best trials in `order`. The last runs for that may still be under way afterwards."""

    @abstractmethod
    def settle(self) -> Steps[None]:
        """Waits for the last results. Then `order` is final, and the search can go on to a later stage."""

    @property
    @abstractmethod
    def order(self) -> list[Trial]:
        """The best trials, best first."""

    @property
    def has_early_order(self) -> bool:
        """Whether `order` may come before the last results, and is then good enough to begin validating."""
        return not self.visible.sees_whole_rounds

    @property
    def ended_by(self) -> str:
        """The key of the limit that has ended the search, or SPACE_USED_UP."""
        return SPACE_USED_UP

    @property
    def open_round(self) -> int | None:
        """The number of the next round, while a trial that is added to the history would still be raced."""
        return None

    def expected_runs(self, planned: int) -> int:
        """Returns the runs that it is likely to take in all, where the forecast for the search alone is `planned`."""
        return planned
