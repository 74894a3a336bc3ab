"""Running the validation and the ablation, within what the study may spend on top of its tuning."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from mbotune.tuning.budget.sizes import allowed_runs, validation_totals
from mbotune.tuning.budget.spending import Spending
from mbotune.tuning.budget.time_limit import TimeLimit
from mbotune.tuning.definition.header import CHOOSING_PHASES, EARLIER
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import Objective
from mbotune.tuning.records.events import Decision
from mbotune.tuning.search.run_requests import Next, Request, RunRequests, Spent, Steps, TimeSpent
from mbotune.tuning.search.scales import ScaleRuns
from mbotune.tuning.validation.plan import Contenders, InstanceSamples, ValidationPlan, Wanted, total_runs
from mbotune.tuning.validation.sizes import LEAST_SIZE, ValidationSizes

_log = logging.getLogger(__name__)
_EARLY_PART = 3  # of a validation may begin before the final race has ended
_PLANNED = 0.9  # of the allowed time; the rest is for runs that take longer than expected
_PRIORITIES = {"validation": 2e6, "ablation": 3e6}  # after the final race's last runs


class Validator:
    """Validates contenders against the study's baselines.

    `spent` is what each search took, the one over all instances first. Under the rule "half", the validation is the
    largest that half of that pays for, as far as the user has not given its runs.
    """

    def __init__(
        self, plan: Plan, requests: RunRequests, objective: Objective, scales: ScaleRuns, spent: Sequence[Spending]
    ) -> None:
        self._keys, self._header, self._requests = plan.keys, requests.history.header, requests
        self._objective, self._scales, self._samples = objective, scales, InstanceSamples(self._header)
        self._spent, self._is_fitted = spent, self._header.profile.validation_rule == "half"
        # A study that counts runs alone must not depend on timing.
        self._is_timed = self._is_fitted and bool(objective.record.is_time or plan.keys.time_budget)
        self._measured: dict[Assignment, float] = {}  # seconds a run, in the validation so far
        self._scaled = Spent()  # for the scales of instances that the search did not meet
        self._latest: list[Request] = []
        validated = [requests.history.run_count("validation", each.configuration) for each in self._header.baselines]
        self._has_new_baseline = any(validated) and not all(validated)

    def _take(self, contenders: Contenders) -> None:
        self._contenders, self._winner = contenders, contenders.ranking[0]
        self._sizes = ValidationSizes(self._samples, self._winner, self._keys.validation, self._header.least_validation)
        self._allowed_runs = allowed_runs(self._keys, sum(each.runs for each in self._spent))
        self._allowed_seconds = sum(each.seconds for each in self._spent) / 2
        self._top = self._sizes.top(self._fits) if self._is_fitted else 0

    def _plan(self, size: int, tuned_runs: int, share: float = 1.0) -> ValidationPlan:
        if self._is_fitted:
            return ValidationPlan.of(self._samples, self._sizes.totals(size, self._top), share)
        return ValidationPlan.of(self._samples, validation_totals(self._keys, self._header, tuned_runs), share)

    def begin_early(self, ranking: Sequence[Assignment], tuned_runs: int) -> Steps[list[Assignment]]:
        """Asks for the first part of the validation of a ranking that may still change. Returns the ranks in it."""
        self._take(Contenders(ranking))
        size = max(self._largest_size() // _EARLY_PART, LEAST_SIZE)
        planned = self._plan(size, tuned_runs, 1.0 if self._is_fitted else 1 / _EARLY_PART)
        yield from self._keep_side_by_side(planned)
        self._request("validation", planned.validation(self._contenders))
        return list(ranking[: planned.top])

    def validate(self, contenders: Contenders, tuned_runs: int, time_limit: TimeLimit | None) -> Steps[ValidationPlan]:
        """Asks for the validation's runs, and returns their plan. The last may still be under way; see `ablate`."""
        self._take(contenders)
        size, share = self._largest_size(), 1.0
        if time_limit:
            share = time_limit.share_of(total_runs(self._with_scales(self._plan(size, tuned_runs))), self._winner)
        if share < 1:
            _log.warning("the time limit leaves room for %.0f%% of the validation's runs", 100 * share)
        yield from self._keep_side_by_side(self._plan(size, tuned_runs))
        done = 0
        # Runs without caps may take far longer than in the search, so a part of them tells how many more fit.
        while self._is_timed and (part := max(2 * done, size // 4, LEAST_SIZE)) < size:
            yield from self._validate(self._plan(part, tuned_runs, share))
            done, size = part, max(self._largest_size(), part)
        planned = self._plan(size, tuned_runs, share)
        yield from self._validate(planned, with_ablation=not (self._is_timed or self._header.objective.constraints))
        return planned

    def settle(self, planned: ValidationPlan) -> Steps[None]:
        """Waits for the validation's last runs."""
        yield from self._finish([*planned.instances, *planned.unseen_instances])

    def validate_as(self, planned: ValidationPlan, contenders: Contenders) -> Steps[None]:
        """Makes all runs of a plan that is fixed already."""
        self._contenders, self._winner = contenders, contenders.ranking[0]
        yield from self._keep_side_by_side(planned)
        yield from self._validate(planned, with_ablation=True)
        for request in self._request("ablation", planned.ablation(self._winner)):
            yield from self._requests.finish(request)

    def _keep_side_by_side(self, planned: ValidationPlan) -> Steps[None]:
        """Withdraws the runs that new contenders could no longer be made beside, if no repeat can vouch for those."""
        history = self._requests.history
        numbers = {trial.configuration: trial.number for trial in history.trials()}
        ranks = [numbers[each] for each in self._contenders.ranking[: planned.top]]
        decision, outcome = history.decisions.get("validation"), history.outcome
        before = outcome.ranking if outcome else ranks
        if decision:
            before = decision.trials
        phases = ["ablation"] if ranks[0] != before[0] else []
        if self._has_new_baseline or not set(ranks) <= set(before):
            phases = ["validation", "ablation"]
        self._has_new_baseline = False
        if self._header.compares_side_by_side:
            while any(self._requests.open[phase] for phase in phases):
                yield Next.RESULTS
            self._requests.withdraw(phases, "other configurations came to be compared, which it did not run beside")
        if decision is None or decision.trials != ranks:
            history.add(Decision(phase="validation", trials=ranks))

    def _validate(self, planned: ValidationPlan, with_ablation: bool = False) -> Steps[None]:
        """Asks for a plan's runs, and waits until it is known how long they take."""
        requests, instances = self._requests, [*planned.instances, *planned.unseen_instances]
        for_scales = self._scales.request(instances, _PRIORITIES["validation"] - 1)
        self._latest = self._request("validation", planned.validation(self._contenders))
        if with_ablation:
            self._request("ablation", planned.ablation(self._winner))
        if self._header.repeatable or with_ablation:
            yield from self._finish(instances)
        else:
            yield from requests.until_wanted("validation", most_open=sum(each.count for each in self._latest) / 2)
            if requests.is_done(for_scales):
                self._take_scales(instances)
        spending = Spending(None)
        for request in self._latest:
            spending.add(request.configuration, *requests.spent_on(request))
        for run in requests.demand.under_way() if not self._header.repeatable else ():
            if run.piece.phase == "validation":
                spending.add(run.piece.configuration, 0, run.seconds)
        self._measured = {each.configuration: spending.seconds_a_run([each.configuration]) for each in self._latest}

    def _take_scales(self, instances: Sequence[int]) -> None:
        more = self._scales.take(instances)
        self._scaled = Spent(self._scaled.runs + more.runs, self._scaled.seconds + more.seconds)

    def _finish(self, instances: Sequence[int]) -> Steps[None]:
        """Waits for all that the validation has asked for."""
        yield from self._scales.finish(instances)
        self._take_scales(instances)
        for request in self._latest:
            yield from self._requests.finish(request)
            for runs in self._requests.arrived(request):
                self._objective.observe(runs.instance, runs.costs)

    def ablate(self, planned: ValidationPlan, winner: Assignment) -> Steps[ValidationPlan]:
        """Waits for the validation and the ablation. Returns the plan, less an ablation that ran out of time."""
        if self._is_timed and "ablation_runs" not in self._keys.validation.model_fields_set:
            validating = sum(each.count * self._measured[each.configuration] for each in self._latest)
            self._requests.bound(self._allowed_seconds - validating - self._scaled.seconds, ["ablation"])
        ablation = self._request("ablation", planned.ablation(winner))
        yield from self.settle(planned)
        try:
            for request in ablation:
                yield from self._requests.finish(request)
        except TimeSpent:
            _log.warning("the ablation is left out, as it takes more time than is left; see validation.ablation_runs")
            ablation = []
        return planned if ablation else replace(planned, ablation_runs=0)

    def _request(self, phase: str, wanted: Wanted) -> list[Request]:
        priority = _PRIORITIES[phase]
        return [
            self._requests.request(phase, each, dict.fromkeys(on, range(runs)), priority) for each, on, runs in wanted
        ]

    def _largest_size(self) -> int:
        return self._sizes.largest_size(self._top, self._fits) if self._is_fitted else 0

    def _with_scales(self, planned: ValidationPlan) -> Wanted:
        """Returns a plan's runs, with those for the scales that its instances lack."""
        lacking = self._scales.lacking([*planned.instances, *planned.unseen_instances])
        return [*planned.all_runs(self._contenders), (self._header.standard, lacking, self._scales.runs)]

    def _fits(self, planned: ValidationPlan) -> bool:
        wanted = self._with_scales(planned)
        if self._header.profile.deterministic:  # what the search has run costs nothing again
            stored, searched = self._requests.history.runs, (*CHOOSING_PHASES, EARLIER)
            wanted = [
                (each, [at for at in on if not any(at in stored.get((phase, each), ()) for phase in searched)], runs)
                for each, on, runs in wanted
            ]
        if self._scaled.runs + total_runs(wanted) > self._allowed_runs:
            return False
        ends = (self._winner, self._header.standard)
        known = {each: self._spent[0].seconds_a_run([each]) for each in (*self._contenders.ranking, *ends)}
        known |= self._measured
        slowest = max(known[each] for each in ends)  # stands in for a configuration that has not run yet
        seconds = self._scaled.seconds + sum(len(on) * runs * known.get(each, slowest) for each, on, runs in wanted)
        return not self._is_timed or seconds <= _PLANNED * self._allowed_seconds
