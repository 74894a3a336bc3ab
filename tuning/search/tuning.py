"""One search for a winner: over all tuning instances, or over one group of them."""

from mbotune.base.errors import InputError
from mbotune.tuning.budget.sizes import FINAL_SHARE, Limits, final_runs, run_budgets
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.objective import Objective
from mbotune.tuning.records.events import Sweep, Trial
from mbotune.tuning.search.final_race import FinalRace
from mbotune.tuning.search.instance_order import spread_order
from mbotune.tuning.search.measurements import Measurements
from mbotune.tuning.search.race import HasTime, Racing
from mbotune.tuning.search.run_requests import RunRequests, Steps
from mbotune.tuning.search.scales import ScaleRuns
from mbotune.tuning.search.sweeps import Sweeps
from mbotune.tuning.search.trials import Trials


class Tuning:
    """Runs a joint search and its final race, or the sweeps. `has_time` is as for `Racing`."""

    def __init__(
        self,
        plan: Plan,
        trials: Trials,
        requests: RunRequests,
        scales: ScaleRuns,
        objective: Objective,
        has_time: HasTime | None,
    ) -> None:
        self._plan, self._keys, self.trials, self._requests = plan, plan.keys, trials, requests
        self._measurements = Measurements(requests, scales, objective, trials.instances)
        self.spending = self._measurements.spending
        self._order = spread_order(objective.header, trials.instances, trials.seed("order"))
        self._ranking = Ranking(objective, self._measurements.estimator, [])
        self.racing = Racing(plan, trials, self._measurements, self._ranking, has_time)
        self._final_race = FinalRace(trials, self._measurements, self._ranking, plan.keys.race.finalists)
        self._bounded = [trials.phase("search"), trials.phase("final")]  # the phases that a time budget pays for
        if trials.group is None:
            self._bounded.append("reference")
        self._raced_after: int | None = None  # the search's runs before the last final race
        self._swept: list[Trial] = []
        self.sweeps: list[Sweep] = []
        self.runs: int | None = None  # of the search and its final race, once the search has ended

    @property
    def order(self) -> list[Trial]:
        """The best trials, best first; none before the search has ended."""
        return self._swept or self._final_race.order

    def expected_search_runs(self, planned: int) -> int:
        """Returns the runs that the search has taken, or as many of the `planned` as its time budget pays for."""
        if self.runs is not None and not self._swept:
            return self.racing.runs
        affordable = self.spending.affordable(share=1 - FINAL_SHARE)
        return planned if affordable is None else min(self.spending.runs + affordable, planned)

    def search(self, limits: Limits) -> Steps[None]:
        """Runs the sweeps, or the search up to these limits. After `settle`, it can go on to wider ones."""
        self._keys, self.runs = limits.keys, None
        self._budgets = run_budgets(limits.keys, self.trials.history.header, len(self.trials.instances))
        if self._keys.strategy == "one-at-a-time":
            sweeps = Sweeps(self._plan, self.trials, self._measurements, self._order)
            self._swept, self.sweeps = yield from sweeps.run()
            self.runs = sweeps.runs
            return
        # In place, as every trial's sequence of runs follows this list.
        self._ranking.order += self._order[len(self._ranking.order) : self._budgets.instances]
        self.spending.budget = self._keys.time_budget
        self._measurements.abandon()
        self._requests.bound(self._keys.time_budget, self._bounded)
        yield from self.racing.run(limits)

    @property
    def final_runs(self) -> int:
        """The runs that the final race is due, once the search has ended."""
        return final_runs(self._keys, self.racing.runs + self._budgets.reserved, self.racing.bound_reached)

    def race(self, most_runs: int | None) -> Steps[None]:
        """Runs the final race of a joint search. Its last runs may still be under way afterwards; see `settle`."""
        if not self._ranking.leaders(1):
            raise InputError(
                f"time_budget: {self._keys.time_budget:g} s were spent before one configuration was measured"
            )
        runs = self.final_runs if most_runs is None else min(most_runs, self.final_runs)
        self.runs = self.racing.runs + self._budgets.reserved + min(runs, self.spending.affordable() or runs)
        if self.racing.runs != self._raced_after:
            self._raced_after = self.racing.runs
            yield from self._final_race.run(runs)

    def settle(self) -> Steps[None]:
        """Waits for the last results, after which `order` is final."""
        if not self._swept:
            yield from self._final_race.settle()
            yield from self._requests.cancel(self._bounded)
            self._requests.bound(None, self._bounded)
