"""The runs of the defaults that fix each instance's scale, for an objective that needs scales."""

from collections.abc import Iterable

from mbotune.tuning.budget.spending import Spent
from mbotune.tuning.objective import Objective
from mbotune.tuning.records.phases import REFERENCE
from mbotune.tuning.search.run_requests import Request, RunRequests
from mbotune.tuning.search.steps import Steps


class ScaleRuns:
    """Makes `runs` runs on an instance when a phase first needs it, or none if that is 0.

    They have seeds of their own and count for no trial, as a run that is divided by itself would look too steady.
    """

    def __init__(self, requests: RunRequests, objective: Objective, runs: int) -> None:
        self._requests = requests
        self._objective = objective
        self.runs = runs
        self._taken: set[int] = set()

    def lacking(self, instances: Iterable[int]) -> list[int]:
        """Returns the instances whose runs have not been taken in yet."""
        return [instance for instance in instances if self.runs and instance not in self._taken]

    def request(self, instances: Iterable[int], priority: float = 0) -> Request:
        """Asks for the runs that these instances lack."""
        runs = dict.fromkeys(self.lacking(instances), range(self.runs))
        return self._requests.request(REFERENCE, self._objective.header.standard, runs, priority)

    def have_arrived(self, instances: Iterable[int]) -> bool:
        return self._requests.is_done(self.request(instances))

    def finish(self, instances: Iterable[int]) -> Steps[None]:
        """Waits for the runs that these instances lack."""
        return self._requests.finish(self.request(instances))

    def take(self, instances: Iterable[int]) -> Spent:
        """Fixes the scales that these instances lack, whose runs must have arrived. Returns what those took."""
        request = self.request(instances)
        for runs in self._requests.arrived(request):
            self._objective.observe(runs.instance, runs.costs)
            self._taken.add(runs.instance)
        return self._requests.spent_on(request)
