"""The validation and the ablation that follow a tuning, within what the budget leaves for them."""

import logging
from collections import Counter

from mbotune.tuning.budget.spending import Spending, Spent
from mbotune.tuning.budget.time_stops import TimeSpent
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.phases import ABLATION
from mbotune.tuning.search.steps import Steps
from mbotune.tuning.search.tuning import StudyParts
from mbotune.tuning.search.visibility import Visibility
from mbotune.tuning.validation.plan import Contenders, InstanceSamples, ValidationPlan, Wanted, total_runs
from mbotune.tuning.validation.runs import ValidationRuns
from mbotune.tuning.validation.sizes import LEAST_SIZE, validation_sizes

_log = logging.getLogger(__name__)
_EARLY_PART = 3  # of a validation may begin before the final race has ended
_PLANNED = 0.9  # of the allowed time; the rest is for runs that take longer than expected


class Validator:
    """Validates contenders against the study's baselines, in the largest plan that fits."""

    def __init__(self, study: StudyParts, visible: Visibility) -> None:
        self._study = study
        self._budget = study.budget
        self._requests = study.requests
        self._history = study.requests.history
        self._header = header = self._history.header
        self._visible = visible
        self._runs = ValidationRuns(study)
        self._samples = InstanceSamples(header)
        self._measured: dict[Assignment, float] = {}  # seconds a run, in the validation so far

    def _take(self, contenders: Contenders) -> None:
        """Sizes the validation for these contenders. Each public step that is given some begins with this."""
        self._contenders = contenders
        self._allowed = self._budget.for_validation
        self._sizes = validation_sizes(self._samples, self._history.least_validation, contenders.winner, self._fits)

    def begin_early(self, contenders: Contenders) -> Steps[list[Assignment]]:
        """Asks for the first part of the validation of a ranking that may still change. Returns the ranks in it."""
        self._take(contenders)
        planned = self._sizes.first_part(_EARLY_PART)
        yield from self._runs.keep_side_by_side(planned, contenders)
        self._runs.request_validation(planned, contenders)
        return list(contenders.ranking[: planned.top])

    def validate(self, contenders: Contenders) -> Steps[ValidationPlan]:
        """Asks for the validation's runs, and returns their plan. The last may still be under way; see `finish`."""
        self._take(contenders)
        size = self._sizes.largest_size()
        share = self._share_in_time(self._sizes.plan(size))
        yield from self._runs.keep_side_by_side(self._sizes.plan(size), contenders)
        if self._budget.counts_validation_seconds:
            return (yield from self._validate_in_parts(size, share))
        planned = self._sizes.plan(size, share)
        self._runs.request_scales(planned)
        self._runs.request_validation(planned, contenders)
        if not self._header.objective.metrics:  # else the validation may yet change the winner
            self._runs.request_ablation(planned, contenders.winner)
        yield from self.finish(planned)
        return planned

    def _share_in_time(self, planned: ValidationPlan) -> float:
        """Returns the part of a plan's runs that the time limit leaves room for."""
        if self._budget.wall_time is None:
            return 1.0
        runs = Counter[Assignment]()
        for wanted in self._all_runs(planned):
            runs[wanted.configuration] += total_runs([wanted])
        share = self._budget.wall_time.deadline.share_of(runs, self._contenders.winner)
        if share < 1:
            _log.warning("the time limit leaves room for %.0f%% of the validation's runs", 100 * share)
        return share

    def _validate_in_parts(self, size: int, share: float) -> Steps[ValidationPlan]:
        """Runs without caps may take far longer than in the search, so each part tells how many more fit."""
        done = 0
        while (part := max(2 * done, size // 4, LEAST_SIZE)) < size:
            yield from self._time_part(self._sizes.plan(part, share))
            done = part
            size = max(self._sizes.largest_size(), part)
        planned = self._sizes.plan(size, share)
        yield from self._time_part(planned)
        return planned

    def _time_part(self, planned: ValidationPlan) -> Steps[None]:
        """Asks for a plan's runs, and waits until it is known how long they take."""
        for_scales = self._runs.request_scales(planned)
        self._runs.request_validation(planned, self._contenders)
        under_way = yield from self._visible.await_validation(self._runs.latest, for_scales)
        if self._requests.is_done(for_scales):
            self._runs.take_scales(planned)
        spending = Spending()
        for request in self._runs.latest:
            spending.add(request.configuration, self._requests.spent_on(request))
        for run in under_way:
            spending.add(run.piece.configuration, Spent(0, run.seconds))
        validated = [request.configuration for request in self._runs.latest]
        self._measured = {each: spending.seconds_a_run([each]) for each in validated}

    def finish(self, planned: ValidationPlan) -> Steps[None]:
        """Waits for the validation's last runs."""
        return self._runs.finish_validation(planned)

    def ablate(self, planned: ValidationPlan, winner: Assignment) -> Steps[ValidationPlan]:
        """Waits for the validation and the ablation. Returns the plan, less an ablation that ran out of time."""
        if self._budget.counts_validation_seconds and "ablation_runs" not in self._header.settings.validation.given():
            validating = sum(request.count * self._measured[request.configuration] for request in self._runs.latest)
            seconds_left = self._allowed.seconds - validating - self._runs.on_scales.seconds
            self._requests.time_stops.set([ABLATION], seconds_left)
        ablation = self._runs.request_ablation(planned, winner)
        yield from self.finish(planned)
        try:
            for request in ablation:
                yield from self._requests.finish(request)
        except TimeSpent:
            _log.warning("the ablation is left out, as it takes more time than is left; see validation.ablation_runs")
            return planned.without_ablation()
        return planned if ablation else planned.without_ablation()

    def _all_runs(self, planned: ValidationPlan) -> list[Wanted]:
        """Returns a plan's runs, with those for the scales that its instances lack."""
        scales = self._study.scales
        return [
            *planned.validation_runs(self._contenders),
            *planned.ablation_runs(self._contenders.winner),
            Wanted(self._header.standard, scales.lacking(planned.instances), scales.runs),
        ]

    def _fits(self, planned: ValidationPlan) -> bool:
        wanted = [self._less_known_calls(each) for each in self._all_runs(planned)]
        if self._runs.on_scales.runs + total_runs(wanted) > self._allowed.runs:
            return False
        if not self._budget.counts_validation_seconds:
            return True
        return self._runs.on_scales.seconds + self._seconds_of(wanted) <= _PLANNED * self._allowed.seconds

    def _less_known_calls(self, wanted: Wanted) -> Wanted:
        instances = self._requests.calls.left_by_search(wanted.configuration, wanted.instances)
        return wanted._replace(instances=instances)

    def _seconds_of(self, wanted: list[Wanted]) -> float:
        searching, ends = self._budget.spending[None], (self._contenders.winner, self._header.standard)
        known = {each: searching.seconds_a_run([each]) for each in (*self._contenders.ranking, *ends)}
        known |= self._measured
        slowest = max(known[each] for each in ends)  # stands in for a configuration that has not run yet
        return sum(total_runs([each]) * known.get(each.configuration, slowest) for each in wanted)
