"""Making the runs of a validation and its ablation."""

from collections.abc import Iterable

from mbotune.tuning.budget.spending import Spent
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.events import Decision
from mbotune.tuning.records.phases import ABLATION, VALIDATION, VERDICT_PHASES, Phase
from mbotune.tuning.search.run_requests import Request
from mbotune.tuning.search.steps import Steps
from mbotune.tuning.search.tuning import StudyParts
from mbotune.tuning.validation.plan import Contenders, ValidationPlan, Wanted

_PRIORITIES = {VALIDATION: 2e6, ABLATION: 3e6}  # after the final race's last runs


class ValidationRuns:
    """Asks for the runs of plans. A larger plan holds the runs of a smaller one, so those are not made again."""

    def __init__(self, study: StudyParts) -> None:
        self._requests = study.requests
        self._scales = study.scales
        self._objective = study.objective
        self._history = history = study.requests.history
        validated = [history.runs.count(VALIDATION, named.configuration) for named in history.header.baselines]
        self._has_new_baseline = any(validated) and not all(validated)
        self.latest: list[Request] = []  # the validation that was last asked for
        self.on_scales = Spent()  # for instances that the search did not meet

    def run(self, planned: ValidationPlan, contenders: Contenders) -> Steps[None]:
        """Makes all runs of a plan."""
        yield from self.keep_side_by_side(planned, contenders)
        self.request_scales(planned)
        self.request_validation(planned, contenders)
        ablation = self.request_ablation(planned, contenders.winner)
        yield from self.finish_validation(planned)
        for request in ablation:
            yield from self._requests.finish(request)

    def keep_side_by_side(self, planned: ValidationPlan, contenders: Contenders) -> Steps[None]:
        """Withdraws the runs that new contenders could no longer be made beside, if no repeat can vouch for those."""
        history = self._history
        numbers = {trial.configuration: trial.number for trial in history.trials()}
        ranks = [numbers[each] for each in contenders.ranking[: planned.top]]
        ranks += [numbers[each] for each in contenders.rivals if each in numbers and numbers[each] not in ranks]
        if history.compares_side_by_side:
            reason = "other configurations came to be compared, which it did not run beside"
            yield from self._requests.withdraw(self._outdated_phases(ranks), reason)
        self._has_new_baseline = False
        decision = Decision(phase=VALIDATION, trials=ranks)
        if history.decisions.get(VALIDATION) != decision:
            history.add(decision)

    def _outdated_phases(self, ranks: list[int]) -> tuple[Phase, ...]:
        """Returns the phases whose stored runs compared others than the trials with these numbers."""
        history, before = self._history, ranks
        if decision := history.decisions.get(VALIDATION):
            before = decision.trials
        elif history.outcome:
            before = history.outcome.ranking
        if self._has_new_baseline or not set(ranks) <= set(before):
            return VERDICT_PHASES
        return (ABLATION,) if ranks[0] != before[0] else ()

    def request_scales(self, planned: ValidationPlan) -> Request:
        return self._scales.request(planned.instances, _PRIORITIES[VALIDATION] - 1)

    def request_validation(self, planned: ValidationPlan, contenders: Contenders) -> None:
        self.latest = self._request(VALIDATION, planned.validation_runs(contenders))

    def request_ablation(self, planned: ValidationPlan, winner: Assignment) -> list[Request]:
        return self._request(ABLATION, planned.ablation_runs(winner))

    def _request(self, phase: Phase, wanted: Iterable[Wanted]) -> list[Request]:
        requests = []
        for each in wanted:
            runs = dict.fromkeys(each.instances, range(each.runs))
            requests.append(self._requests.request(phase, each.configuration, runs, _PRIORITIES[phase]))
        return requests

    def take_scales(self, planned: ValidationPlan) -> None:
        """Fixes the scales of a plan's instances, whose runs must have arrived."""
        more = self._scales.take(planned.instances)
        self.on_scales = Spent(self.on_scales.runs + more.runs, self.on_scales.seconds + more.seconds)

    def finish_validation(self, planned: ValidationPlan) -> Steps[None]:
        """Waits for the validation that was last asked for."""
        yield from self._scales.finish(planned.instances)
        self.take_scales(planned)
        for request in self.latest:
            yield from self._requests.finish(request)
            for runs in self._requests.arrived(request):
                self._objective.observe(runs.instance, runs.costs)
