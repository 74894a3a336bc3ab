"""Running the validation and the ablation, within what the study may spend on top of its tuning."""

import logging
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.run_budgets import allowed_runs, validation_totals
from mbotune.tuning.definition.schema import Validation
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import Objective
from mbotune.tuning.records import Decision
from mbotune.tuning.search.forecast import TimeLimit
from mbotune.tuning.search.phases.validation_plan import InstanceSamples, ValidationPlan, Wanted, ablated, total_runs
from mbotune.tuning.search.run_requests import Next, Request, RunRequests, Spent, Steps, TimeSpent
from mbotune.tuning.search.scales import ScaleRuns
from mbotune.tuning.search.spending import Spending

_log = logging.getLogger(__name__)
_LEAST_SIZE = 4  # two runs on each of two instances, without which there is no interval
# Ranks are validated only if each gets so many runs, as they take those from the winner's own comparison.
_TOPS = ((5, 400), (3, 40), (2, 40), (1, 0))
_ABLATION_PART = 3  # it gets a third as many runs as the validation
_EARLY_PART = 3  # of a validation may begin before the final race has ended
_PLANNED = 0.9  # of the allowed time; the rest is for runs that take longer than expected
_PRIORITIES = {"validation": 2e6, "ablation": 3e6}  # after the final race's last runs


class Contenders(NamedTuple):
    """What is validated against the baselines."""

    ranking: Sequence[Assignment]  # the finalists, best first; the best few are validated
    rivals: Sequence[Assignment] = ()
    group_winners: Mapping[str, Assignment] = {}


class Validator:
    """Validates contenders against the study's baselines.

    `spent` is what each search took, the one over all instances first. A *size* is a configuration's runs on each set
    of instances. Under the rule "half" it is the largest that the allowance pays for, unless the user gave the runs.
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

    def _take(self, contenders: Contenders) -> None:
        self._contenders, self._winner = contenders, contenders.ranking[0]
        self._ablated = len(ablated(self._header, self._winner))
        self._allowed_runs = allowed_runs(self._keys, sum(each.runs for each in self._spent))
        self._allowed_seconds = sum(each.seconds for each in self._spent) / 2
        self._top = next(top for top, least in _TOPS if self._largest_size(top) >= least) if self._is_fitted else 0

    def _plan(self, size: int, tuned_runs: int, share: float = 1.0) -> ValidationPlan:
        if self._is_fitted:
            return ValidationPlan.of(self._samples, self._totals(size, self._top), share)
        return ValidationPlan.of(self._samples, validation_totals(self._keys, self._header, tuned_runs), share)

    def begin_early(self, ranking: Sequence[Assignment], tuned_runs: int) -> Steps[list[Assignment]]:
        """Asks for the first part of the validation of a ranking that may still change. Returns the ranks in it."""
        self._take(Contenders(ranking))
        size = max(self._largest_size(self._top) // _EARLY_PART, _LEAST_SIZE) if self._is_fitted else 0
        planned = self._plan(size, tuned_runs, 1.0 if self._is_fitted else 1 / _EARLY_PART)
        yield from self._keep_side_by_side(planned)
        self._request("validation", self._validation_runs(planned))
        return list(ranking[: planned.top])

    def validate(self, contenders: Contenders, tuned_runs: int, time_limit: TimeLimit | None) -> Steps[ValidationPlan]:
        """Asks for the validation's runs, and returns their plan. The last may still be under way; see `ablate`."""
        self._take(contenders)
        size, share = self._largest_size(self._top) if self._is_fitted else 0, 1.0
        if time_limit:
            share = time_limit.share_of(total_runs(self._all_runs(self._plan(size, tuned_runs))), self._winner)
        if share < 1:
            _log.warning("the time limit leaves room for %.0f%% of the validation's runs", 100 * share)
        yield from self._keep_side_by_side(self._plan(size, tuned_runs))
        done = 0
        # Runs without caps may take far longer than in the search, so a part of them tells how many more fit.
        while self._is_timed and (part := max(2 * done, size // 4, _LEAST_SIZE)) < size:
            yield from self._validate(self._plan(part, tuned_runs, share))
            done, size = part, max(self._largest_size(self._top), part)
        planned = self._plan(size, tuned_runs, share)
        yield from self._validate(planned, with_ablation=not self._is_timed)
        return planned

    def _keep_side_by_side(self, planned: ValidationPlan) -> Steps[None]:
        """Where time is the aim, withdraws the runs that new contenders could no longer be made beside."""
        history = self._requests.history
        if not self._header.objective.is_time:
            return
        numbers = {trial.configuration: trial.number for trial in history.trials()}
        ranks = [numbers[each] for each in self._contenders.ranking[: planned.top]]
        decision, outcome = history.decisions.get("validation"), history.outcome
        before = outcome.ranking if outcome else ranks
        if decision:
            before = decision.trials
        phases = ["ablation"] if ranks[0] != before[0] else []
        if not set(ranks) <= set(before):
            phases = ["validation", "ablation"]
        while any(self._requests.open[phase] for phase in phases):
            yield Next.RESULTS
        self._requests.withdraw(phases, "other configurations came to be compared, which it did not run beside")
        if decision is None or decision.trials != ranks:
            history.add(Decision(phase="validation", trials=ranks))

    def _validate(self, planned: ValidationPlan, with_ablation: bool = False) -> Steps[None]:
        """Asks for a plan's runs, and waits until it is known how long they take."""
        requests, instances = self._requests, [*planned.instances, *planned.unseen_instances]
        for_scales = self._scales.request(instances, _PRIORITIES["validation"] - 1)
        self._latest = self._request("validation", self._validation_runs(planned))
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

    def ablate(self, planned: ValidationPlan) -> Steps[ValidationPlan]:
        """Waits for the validation and the ablation. Returns the plan, less an ablation that ran out of time."""
        if self._is_timed and not self._given("ablation_runs"):
            validating = sum(each.count * self._measured[each.configuration] for each in self._latest)
            self._requests.bound(self._allowed_seconds - validating - self._scaled.seconds, ["ablation"])
        ablation = self._request("ablation", planned.ablation(self._winner))
        yield from self._finish([*planned.instances, *planned.unseen_instances])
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

    def _validation_runs(self, planned: ValidationPlan) -> Wanted:
        ranking, rivals, group_winners = self._contenders
        return planned.validation([*ranking[: planned.top], *rivals], group_winners)

    def _all_runs(self, planned: ValidationPlan) -> Wanted:
        return self._validation_runs(planned) + planned.ablation(self._winner)

    def _given(self, key: str) -> bool:
        return key in self._keys.validation.model_fields_set

    def _totals(self, size: int, top: int) -> Validation:
        """Returns the keys that a size stands for, with the user's own keys in their place."""
        header, usual = self._header, Validation()
        keys: dict[str, Any] = {"top": top}
        for prefix, instances in (("", header.tuning), ("unseen_", header.unseen)):
            if instances and not self._given(f"{prefix}runs"):
                runs = min(size, max(getattr(usual, f"{prefix}runs"), 2 * len(instances)))
                count = min(getattr(self._keys.validation, f"{prefix}instances") or runs // 2, len(instances))
                keys |= {f"{prefix}runs": count * max(runs // count, 2), f"{prefix}instances": count}
        sets = 2 if header.unseen else 1
        validated = (top + len(header.baselines)) * sets * size
        ablation = min(validated // (_ABLATION_PART * max(self._ablated, 1)), size, usual.ablation_runs)
        # Rounded down to whole passes over the instances, as a plan would round up.
        count = keys.get("instances", len(header.tuning))
        keys["ablation_runs"] = (
            0 if ablation < _LEAST_SIZE else ablation - ablation % (count if ablation > 2 * count else 2)
        )
        return Validation(**(keys | self._keys.validation.model_dump(exclude_unset=True)))

    def _largest_size(self, top: int) -> int:
        sizes = range(_LEAST_SIZE, max(Validation().runs, 2 * len(self._header.instances)) + 1)
        return sizes[max(bisect_right(sizes, False, key=lambda size: not self._fits(size, top)) - 1, 0)]

    def _fits(self, size: int, top: int) -> bool:
        planned = ValidationPlan.of(self._samples, self._totals(size, top))
        lacking = self._scales.lacking([*planned.instances, *planned.unseen_instances])
        wanted = [*self._all_runs(planned), (self._header.standard, lacking, self._scales.runs)]
        if self._header.profile.deterministic:  # what the search has run costs nothing again
            stored = self._requests.history.runs
            wanted = [
                (
                    each,
                    [at for at in on if not any(at in stored.get((phase, each), ()) for phase in ("search", "final"))],
                    runs,
                )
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
