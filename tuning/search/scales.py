"""The runs of the defaults that fix each instance's scale, for an objective that needs scales."""

from collections.abc import Iterable

from mbotune.tuning.objective import Objective
from mbotune.tuning.search.run_requests import Request, Runner


class ScaleRuns:
    """Makes `runs` runs on an instance when a phase first needs it, or none if that is 0.

    They have seeds of their own and count for no trial, as a run that is divided by itself would look too steady.
    """

    def __init__(self, runner: Runner, objective: Objective, runs: int) -> None:
        self._runner, self._objective, self.runs = runner, objective, runs
        self._collected: set[int] = set()

    def lacking(self, instances: Iterable[int]) -> list[int]:
        """Returns the instances whose runs have not been collected yet."""
        return [instance for instance in instances if self.runs and instance not in self._collected]

    def request(self, instances: Iterable[int], priority: float) -> Request:
        """Starts the runs that these instances lack."""
        runs = dict.fromkeys(self.lacking(instances), range(self.runs))
        return self._runner.request("reference", self._objective.header.standard, runs, priority)

    def collect(self, instances: Iterable[int]) -> tuple[int, float]:
        """Waits for the runs that these instances lack, and fixes their scales. Returns their number and seconds."""
        request = self.request(instances, 0)
        self._runner.finish(request)
        for instance, runs in request.runs.items():
            stored = self._runner.history.stored_runs(request.phase, request.configuration, instance, runs)
            self._objective.observe(instance, stored.costs)
            self._collected.add(instance)
        return self.runs * len(request.runs), self._runner.seconds_of(request)
