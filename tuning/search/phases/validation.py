"""Running the validation and the ablation, within what the study may spend on top of its tuning."""

import logging
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.run_budgets import allowed_runs, validation_totals
from mbotune.tuning.definition.schema import Validation
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import Objective
from mbotune.tuning.search.deadline import Deadline
from mbotune.tuning.search.phases.validation_plan import InstanceSamples, ValidationPlan, Wanted, ablated, total_runs
from mbotune.tuning.search.run_requests import Request, Runner, TimeSpent
from mbotune.tuning.search.scales import ScaleRuns
from mbotune.tuning.search.spending import Spending

_log = logging.getLogger(__name__)
_LEAST_SIZE = 4  # two runs on each of two instances, without which there is no interval
# Ranks are validated only if each gets so many runs, as they take those from the winner's own comparison.
_TOPS = ((5, 400), (3, 40), (2, 40), (1, 0))
_ABLATION_PART = 3  # it gets a third as many runs as the validation
_PLANNED = 0.9  # of the allowed time; the rest is for runs that take longer than expected


class Validator:
    """Validates the best of `ranking`, the `rivals` and each group's winner against the study's baselines.

    `spent` is what each search took, the one over all instances first. A *size* is a configuration's runs on each set
    of instances. Under the rule "half" it is the largest that the allowance pays for, unless the user gave the runs.
    """

    def __init__(
        self,
        plan: Plan,
        runner: Runner,
        objective: Objective,
        scales: ScaleRuns,
        spent: Sequence[Spending],
        ranking: Sequence[Assignment],
        rivals: Sequence[Assignment],
        group_winners: Mapping[str, Assignment],
    ) -> None:
        self._keys, self._header, self._runner = plan.keys, runner.history.header, runner
        self._objective, self._scales, self._samples = objective, scales, InstanceSamples(self._header)
        self._ranking, self._rivals, self._group_winners = ranking, rivals, group_winners
        self._allowed_runs = allowed_runs(plan.keys, sum(each.runs for each in spent))
        # A study that counts runs alone must not depend on timing.
        timed = objective.record.is_time or plan.keys.time_budget
        self._allowed_seconds = sum(each.seconds for each in spent) / 2 if timed else None
        self._spending = spent[0]
        self._measured: dict[Assignment, float] = {}  # seconds a run, in the validation so far
        self._scaled = 0, 0.0  # runs and seconds, for the scales of instances that the search did not meet
        self._ablated = len(ablated(self._header, ranking[0]))

    def run(
        self, tuned_runs: int, deadline: Deadline | None, phase: Callable[[str], AbstractContextManager[None]]
    ) -> ValidationPlan:
        """Makes the runs, each part inside `phase(name)`, and returns the plan that they complete."""
        fitted = self._header.profile.validation_rule == "half"
        top = next(top for top, least in _TOPS if self._largest_size(top) >= least) if fitted else 0
        size = self._largest_size(top) if fitted else 0
        totals = self._totals(size, top) if fitted else validation_totals(self._keys, self._header, tuned_runs)
        planned, share = ValidationPlan.of(self._samples, totals), 1.0
        if deadline and (share := deadline.share_of(total_runs(self._all_runs(planned)), self._ranking[0])) < 1:
            _log.warning("the time limit leaves room for %.0f%% of the validation's runs", 100 * share)
        bounded = fitted and self._allowed_seconds is not None
        with phase("validation"):
            done = 0
            # Runs without caps may take far longer than in the search, so a part of them tells how many more fit.
            while bounded and (part := max(2 * done, size // 4, _LEAST_SIZE)) < size:
                self._validate(ValidationPlan.of(self._samples, self._totals(part, top), share))
                done, size = part, max(self._largest_size(top), part)
                totals = self._totals(size, top)
            planned = ValidationPlan.of(self._samples, totals, share)
            left = self._validate(planned, with_ablation=not bounded)
        with phase("ablation"):
            return self._ablate(planned, left if bounded and not self._given("ablation_runs") else None)

    def _validate(self, planned: ValidationPlan, with_ablation: bool = False) -> float:
        """Makes the validation's runs, and returns the seconds that are left of the allowance."""
        instances = [*planned.instances, *planned.unseen_instances]
        self._scales.request(instances, 0)
        requests = self._request("validation", self._validation_runs(planned), 0)
        self._request("ablation", planned.ablation(self._ranking[0]) if with_ablation else [], 1)
        runs, seconds = self._scales.collect(instances)
        self._scaled = self._scaled[0] + runs, self._scaled[1] + seconds
        spending = Spending(None)
        for request in requests:
            self._runner.finish(request)
            for instance, span in request.runs.items():
                stored = self._runner.history.stored_runs(request.phase, request.configuration, instance, span)
                self._objective.observe(instance, stored.costs)
            runs = sum(map(len, request.runs.values()))
            spending.add(request.configuration, runs, self._runner.seconds_of(request))
        self._measured = {each.configuration: spending.seconds_a_run([each.configuration]) for each in requests}
        return (self._allowed_seconds or 0) - spending.seconds - self._scaled[1]

    def _ablate(self, planned: ValidationPlan, seconds: float | None) -> ValidationPlan:
        """Makes the ablation's runs, and returns the plan without them if they do not fit into `seconds`."""
        try:
            with self._runner.bounded(seconds, ["ablation"]):
                for request in (requests := self._request("ablation", planned.ablation(self._ranking[0]), 1)):
                    self._runner.finish(request)
        except TimeSpent:
            _log.warning("the ablation is left out, as it takes more time than is left; see validation.ablation_runs")
            requests = []
        return planned if requests else replace(planned, ablation_runs=0)

    def _request(self, phase: str, wanted: Wanted, priority: float) -> list[Request]:
        return [
            self._runner.request(phase, each, dict.fromkeys(on, range(runs)), priority) for each, on, runs in wanted
        ]

    def _validation_runs(self, planned: ValidationPlan) -> Wanted:
        return planned.validation([*self._ranking[: planned.top], *self._rivals], self._group_winners)

    def _all_runs(self, planned: ValidationPlan) -> Wanted:
        return self._validation_runs(planned) + planned.ablation(self._ranking[0])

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
        validated = (top + len(header.baselines)) * (1 + bool(header.unseen)) * size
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
            stored = self._runner.history.runs
            wanted = [
                (
                    each,
                    [at for at in on if not any(at in stored.get((phase, each), ()) for phase in ("search", "final"))],
                    runs,
                )
                for each, on, runs in wanted
            ]
        if self._scaled[0] + total_runs(wanted) > self._allowed_runs:
            return False
        ends = (self._ranking[0], self._header.standard)
        known = {each: self._spending.seconds_a_run([each]) for each in (*self._ranking, *ends)} | self._measured
        slowest = max(known[each] for each in ends)  # stands in for a configuration that has not run yet
        seconds = self._scaled[1] + sum(len(on) * runs * known.get(each, slowest) for each, on, runs in wanted)
        return self._allowed_seconds is None or seconds <= _PLANNED * self._allowed_seconds
