"""A study's search, from its first run to its outcome.

Resuming a repeatable one is running it again, with whatever is stored read instead of asked for. Any other takes its
stored trials and runs in, and goes on from them.
"""

import logging
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from mbotune.base.errors import SolverError
from mbotune.tuning.budget.sizes import REFERENCE_RUNS, Limits, final_runs, scale_runs, stages_of
from mbotune.tuning.budget.time_limit import TimeLimit
from mbotune.tuning.definition.header import EARLIER, Finishing, Header, phase_seed
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.schema import Validation
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.driver.forecast import Forecast
from mbotune.tuning.driver.lacking_metrics import check_metrics_given
from mbotune.tuning.driver.pacing import Pacing
from mbotune.tuning.objective import Objective, objective_of
from mbotune.tuning.records.events import Leader, Outcome, Standing, Trial
from mbotune.tuning.records.history import RunHistory
from mbotune.tuning.records.pieces import Piece, PieceResult
from mbotune.tuning.search.instance_order import spread_order
from mbotune.tuning.search.run_requests import Demand, Next, RunRequests, Steps
from mbotune.tuning.search.scales import ScaleRuns
from mbotune.tuning.search.trials import Trials
from mbotune.tuning.search.tuning import Tuning
from mbotune.tuning.validation.outcome import Selection, keeping_first, outcome_of, selected
from mbotune.tuning.validation.plan import InstanceSamples, ValidationPlan, total_runs
from mbotune.tuning.validation.validator import Validator

_log = logging.getLogger(__name__)
# So many configurations must fail, with no run that does not, before the solver is taken to be broken. More would
# start in a space with fewer working configurations, and report a broken solver later.
FAILED_CONFIGURATIONS = 12
_FIRST_RUNS = 2  # at most so many are made alone, until one is solved


class Asked(NamedTuple):
    """What a search answers when it is asked."""

    pieces: list[Piece]  # to be run
    cancelled: Collection[str]  # phases whose pieces must be told as None, unless a worker has begun them
    standings: list[Standing]  # of the trials that were judged
    waits: bool  # whether it has nothing more to say until it is told a result, or the demand changes


def _with_earlier_leaders(plan: Plan, header: Header) -> Plan:
    """Returns the plan with the leaders of the studies that it continues from among its first trials."""
    first_trials = dict(plan.first_trials)
    for leader in header.continuation.leaders if header.continuation else ():
        first_trials.setdefault(leader.configuration, f"leader of {leader.name}")
    return replace(plan, first_trials=first_trials)


class Search:
    """Is asked for runs and told their results, until it has an `outcome`. It adds all its records to `history`."""

    def __init__(self, plan: Plan, history: RunHistory, time_limit: TimeLimit | None = None) -> None:
        plan = _with_earlier_leaders(plan, history.header)
        self._plan, self._keys, self._history, self._time_limit = plan, plan.keys, history, time_limit
        self._requests = RunRequests(history, plan.cost_model)
        self._forecast = Forecast(plan.keys, history.header)
        self._pacing = Pacing(time_limit, plan.keys, self._requests, self._forecast) if time_limit else None
        self._standings: list[Standing] = []
        self._tunings: list[Tuning] = []  # the one over all instances first
        self._shown: Tuning | None = None  # the one that is at work, and afterwards the first
        self._planned_runs: int | None = None  # of the whole study, where no search is left to change them
        self._final_runs: int | None = None  # of each final race, if the time limit cuts it short
        self._steps = self._run()
        self.phase = "starting"
        self.outcome: Outcome | None = None

    def ask(self, demand: Demand) -> Asked:
        """Takes the search's next step, and returns what it wants done."""
        requests = self._requests
        requests.demand = demand
        self._check_solver_works(FAILED_CONFIGURATIONS)
        waits = next(self._steps, Next.NOTHING) is Next.RESULTS
        asked = Asked(requests.unsent, requests.cancelled, self._standings.copy(), waits)
        requests.unsent, requests.cancelled = [], set()
        self._standings.clear()
        return asked

    def tell(self, piece: Piece, result: PieceResult | None) -> None:
        """Takes the result of a piece or of a part of one, or None if it was cancelled."""
        is_first = not self._history.runs
        self._requests.tell(piece, result)
        # Not at once, as a resume passes through all earlier leaders before it asks for a run.
        for leaders in (tuning.trials.leaders for tuning in self._tunings):
            if leaders.best and leaders is not self._history.leaders.get(leaders.group):
                self._history.add(leaders)
        if is_first and self._history.failures:
            cause = self._history.failures[0].error.partition("\n")[0]
            _log.warning("the first run is unsolved, as %s; other instances and configurations are tried", cause)

    @property
    def trials(self) -> int:
        """The number of trials of the search that is at work."""
        return len(self._shown.trials.all) if self._shown else 0

    @property
    def leader(self) -> tuple[Trial, Leader] | None:
        """The trial that is ahead in the search that is at work."""
        if self._shown is None or not (best := self._shown.trials.leaders.best):
            return None
        return self._shown.trials.all[best[0].trial], best[0]

    @property
    def open_round(self) -> int | None:
        """The number of the search's next round, while a trial that is added to the history would still be raced."""
        if self._tunings and self._tunings[0].racing.takes_trials:
            return self._tunings[0].racing.rounds_begun
        return None

    @property
    def expected_runs(self) -> int:
        """The runs that the whole study is likely to take."""
        if self._planned_runs is not None:
            return self._planned_runs
        tuned = self._forecast.search_runs
        if self._tunings:
            tuned = self._tunings[0].expected_search_runs(tuned)
        if self._keys.strategy == "joint":
            tuned += final_runs(self._keys, tuned, False)
        return (1 + len(self._history.header.groups)) * tuned + self._forecast.later_runs(tuned)

    def _run(self) -> Steps[None]:
        yield from self._make_first_runs()
        yield from self._compute_references()
        header = self._history.header
        objective = objective_of(self._history, replaying=True)
        scales = ScaleRuns(self._requests, objective, scale_runs(self._keys, header))
        if header.is_evaluation:
            self.outcome = yield from self._evaluate(objective, scales)
        elif header.finishing:
            self.outcome = yield from self._finish(header.finishing, objective, scales)
        else:
            self.outcome = yield from self._tune_and_validate(objective, scales)

    def _evaluate(self, objective: Objective, scales: ScaleRuns) -> Steps[Outcome]:
        history, trials = self._history, Trials(self._history, None, self._standings)
        for named in history.header.baselines:
            if all(trial.configuration != named.configuration for trial in trials.all):
                trials.add_given(named.configuration, named.name)
        selection, planned = Selection(list(trials.all), {}, []), ValidationPlan.of_evaluation(history.header)
        self._planned_runs = total_runs(planned.validation(selection.contenders))
        return (yield from self._validate_as(planned, selection, objective, scales))

    def _finish(self, finishing: Finishing, objective: Objective, scales: ScaleRuns) -> Steps[Outcome]:
        history = self._history
        selection = selected(self._plan, history, finishing.ranking, finishing.group_winners)
        planned = ValidationPlan.of(InstanceSamples(history.header), Validation(**finishing.validation))
        self._planned_runs = sum(history.run_count(*key) for key in history.runs if key[0] != EARLIER) + finishing.runs
        outcome = yield from self._validate_as(planned, selection, objective, scales)
        return outcome.model_copy(update={"ended_by": "finish"})

    def _validate_as(
        self, planned: ValidationPlan, selection: Selection, objective: Objective, scales: ScaleRuns
    ) -> Steps[Outcome]:
        yield from self._begin("validation")
        validator = Validator(self._plan, self._requests, objective, scales, [])
        yield from validator.validate_as(planned, selection.contenders)
        self._check_solver_works(1)
        if self._history.header.finishing:
            first, selection = selection.ranking[0], keeping_first(self._history, selection, planned)
            if selection.ranking[0] != first:  # no runs are left for another ablation
                planned = replace(planned, ablation_runs=0)
        return outcome_of(self._plan, self._history, selection, planned, objective)

    def _tune_and_validate(self, objective: Objective, scales: ScaleRuns) -> Steps[Outcome]:
        history, header = self._history, self._history.header
        for group in (None, *header.groups):
            trials = Trials(history, group, self._standings)
            has_time = partial(self._pacing.allows_trial, trials) if self._pacing and group is None else None
            self._tunings.append(Tuning(self._plan, trials, self._requests, scales, objective, has_time))
        for limits in stages_of(self._keys, header):
            for tuning in self._tunings:
                yield from self._tune(tuning, limits)
                if header.groups or limits.stored_trials is not None:
                    yield from tuning.settle()
        self._shown = overall = self._tunings[0]
        validator = Validator(self._plan, self._requests, objective, scales, [each.spending for each in self._tunings])
        ranking = yield from self._settled_ranking(validator)
        group_winners = {
            group: each.order[0].number for group, each in zip(header.groups, self._tunings[1:], strict=True)
        }
        selection = selected(self._plan, history, [trial.number for trial in ranking], group_winners)
        yield from self._begin("validation")
        planned = yield from validator.validate(selection.contenders, overall.runs or 0, self._time_limit)
        if header.objective.constraints:
            yield from validator.settle(planned)
            selection = keeping_first(history, selection, planned)
        yield from self._begin("ablation")
        planned = yield from validator.ablate(planned, selection.ranking[0].configuration)
        outcome = outcome_of(self._plan, history, selection, planned, objective)
        ending = {"ended_by": overall.racing.ended_by, "final_runs": self._final_runs, "sweeps": overall.sweeps}
        return outcome.model_copy(update=ending)

    def _begin(self, phase: str) -> Steps[None]:
        self.phase = phase
        yield Next.NOTHING

    def _tune(self, tuning: Tuning, limits: Limits) -> Steps[None]:
        self._shown = tuning
        yield from self._begin(tuning.trials.phase("search"))
        yield from tuning.search(limits)
        while (self._history.has_only_failures or self._history.lacking_metric) and self._requests.open.total():
            yield Next.RESULTS
        self._check_solver_works(1)
        if self._keys.strategy == "joint":
            yield from self._begin(tuning.trials.phase("final race"))
            may_be_cut = limits.stored_trials is None and not tuning.racing.bound_reached
            if self._pacing and tuning is self._tunings[0] and may_be_cut:
                self._final_runs = self._pacing.most_final_runs(tuning.trials, tuning.racing.runs, tuning.final_runs)
            yield from tuning.race(self._final_runs)

    def _settled_ranking(self, validator: Validator) -> Steps[list[Trial]]:
        """Waits for the final race's last runs. Meanwhile, a study that is not repeatable validates its leaders.

        Those stay the ranks that are validated, in their final order, unless another trial has won.
        """
        overall, header = self._tunings[0], self._history.header
        begun: list[Assignment] = []
        if not (header.repeatable or header.groups or self._time_limit) and self._requests.open.total():
            begun = yield from validator.begin_early(
                [trial.configuration for trial in overall.order], overall.runs or 0
            )
        order_before = overall.order
        yield from overall.settle()
        if overall.order[0].configuration not in begun:
            yield from self._requests.cancel(["validation"])
            return overall.order
        known = {trial.number: trial for trial in (*overall.order, *order_before)}
        return sorted(known.values(), key=lambda trial: trial.configuration not in begun)

    def _check_solver_works(self, configurations: int) -> None:
        """Raises SolverError if so many configurations have run, and every run has failed or lacks a bounded metric."""
        check_metrics_given(self._history, configurations)
        failures = self._history.failures
        if self._history.has_only_failures and len({each.configuration for each in failures}) >= configurations:
            raise SolverError(
                f"the first run failed, as did the next {len(failures) - 1}, so the study did not start: "
                + failures[0].error
            )

    def _make_first_runs(self) -> Steps[None]:
        """Makes a run alone under a time limit, as its time decides how the search is laid out."""
        history, header = self._history, self._history.header
        if self._pacing is None or any(phase == "search" for phase, _ in history.runs):
            return
        yield from self._begin("first run")
        configuration = next(iter(self._plan.first_trials), header.standard)
        instances = spread_order(header, header.tuning, phase_seed(self._keys.seed, "order"))
        for instance in instances[:_FIRST_RUNS]:
            yield from self._requests.finish(self._requests.request("search", configuration, {instance: range(1)}))
            if len(history.failures) < len(history.endings) or not history.endings:
                break
        self._pacing.after_first_run(configuration, instance)

    def _compute_references(self) -> Steps[None]:
        records, method = list(self._history.header.instances), self._history.header.profile.reference_method
        lacking = [index for index, record in enumerate(records) if record.reference is None]
        if lacking and method:
            yield from self._begin("reference")
            runs = dict.fromkeys(lacking, range(REFERENCE_RUNS))
            yield from self._requests.finish(self._requests.request("reference", method.configuration, runs))
            least = self._history.costs("reference", method.configuration, lacking, REFERENCE_RUNS).min(axis=1)
            for index, cost in zip(lacking, least.tolist(), strict=True):
                records[index] = records[index].model_copy(update={"reference": cost})
            self._history.change_header(instances=records)
