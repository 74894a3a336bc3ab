"""The course of a study, from its first run to its outcome: search, final race, validation and ablation."""

import logging
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from mbotune.tuning.budget.budget import Budget
from mbotune.tuning.budget.deadline import Deadline
from mbotune.tuning.budget.wall_time import WallTimeLimit
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.schema import ValidationTable
from mbotune.tuning.driver.forecast import Forecast
from mbotune.tuning.driver.preparation import compute_references, lacking_references, time_first_run
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.broken_solver import FAILED_CONFIGURATIONS, check_solver_works, may_be_broken
from mbotune.tuning.records.events import FINISHED_EARLY, Leader, Outcome, Standing, Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import EARLIER, SEARCH, VALIDATION, Phase
from mbotune.tuning.records.pieces import Piece, PieceResult
from mbotune.tuning.records.turns import Finishing, Stage
from mbotune.tuning.search.joint import JointTuning
from mbotune.tuning.search.run_requests import RunRequests
from mbotune.tuning.search.scales import ScaleRuns
from mbotune.tuning.search.steps import Demand, Next, Steps
from mbotune.tuning.search.sweeps import SweepTuning
from mbotune.tuning.search.trials import Trials
from mbotune.tuning.search.tuning import StudyParts, Tuning
from mbotune.tuning.validation.outcome import Selection, outcome_of, selected
from mbotune.tuning.validation.plan import Contenders, InstanceSamples, ValidationPlan, total_runs
from mbotune.tuning.validation.reordering import reordered
from mbotune.tuning.validation.runs import ValidationRuns
from mbotune.tuning.validation.validator import Validator

_log = logging.getLogger(__name__)
STRATEGIES: dict[str, type[Tuning]] = {"joint": JointTuning, "one-at-a-time": SweepTuning}


class Step(NamedTuple):
    """What a course answers when it is asked."""

    pieces: list[Piece]  # to be run
    cancelled: Collection[Phase]  # their pieces must be told as None, unless a worker has begun them
    standings: list[Standing]  # of the trials that were judged
    waits: bool  # whether it has nothing more to say until it is told a result, or the demand changes


class Course:
    """Is asked for runs and told their results, until it has an `outcome`. It adds all its records to `history`."""

    def __init__(self, plan: Plan, history: History, deadline: Deadline | None = None) -> None:
        self._plan = _with_earlier_leaders(plan, history)
        self._history = history
        self._requests = RunRequests(history, plan.cost_model)
        self._forecast = Forecast(history)
        wall_time = None
        if deadline:
            wall_time = WallTimeLimit(deadline, history, self._requests.counts, self._forecast.later_runs)
        self._budget = Budget(history, wall_time)
        self._standings: list[Standing] = []
        self._shown: Tuning | None = None  # the one that is at work, and afterwards the first
        self._planned_runs: int | None = None  # of the whole study, where no search is left to change them
        self._steps = self._run()

        self.tunings: list[Tuning] = []  # the one over all instances first
        self.activity = "starting"  # in words, for the progress display
        self.is_racing = False
        self.outcome: Outcome | None = None

    def ask(self, demand: Demand) -> Step:
        """Takes the study's next step, and returns what it wants done."""
        requests = self._requests
        requests.demand = demand
        check_solver_works(self._history, FAILED_CONFIGURATIONS)
        waits = next(self._steps, Next.NOTHING) is Next.RESULTS
        step = Step(requests.unsent, requests.cancelled, self._standings.copy(), waits)
        requests.unsent, requests.cancelled = [], set()
        self._standings.clear()
        return step

    def tell(self, piece: Piece, result: PieceResult | None) -> None:
        """Takes the result of a piece or of a part of one, or None if it was cancelled."""
        history = self._history
        is_first = not history.runs
        if result and (metrics := self._plan.modelled_metrics(piece.configuration, piece.instance)):
            result = result._replace(metrics=metrics)
        self._requests.tell(piece, result)
        # Leaders are stored only with a new run, as a resume passes through all earlier ones before it asks for one.
        for leaders in (tuning.trials.leaders for tuning in self.tunings):
            if leaders.best and leaders is not history.leaders.get(leaders.group):
                history.add(leaders)
        if is_first and history.runs.failures:
            cause = history.runs.failures[0].headline
            _log.warning("the first run is unsolved, as %s; other instances and configurations are tried", cause)

    @property
    def trials(self) -> int:
        """The number of trials of the search that is at work."""
        return len(self._shown.trials.all) if self._shown else 0

    @property
    def leader(self) -> tuple[Trial, Leader] | None:
        """The trial that is ahead in the search that is at work."""
        if self._shown is None or not self._shown.trials.leaders.best:
            return None
        leader = self._shown.trials.leaders.best[0]
        return self._shown.trials.all[leader.trial], leader

    @property
    def open_round(self) -> int | None:
        """The number of the search's next round, while a trial that is added to the history would still be raced."""
        return self.tunings[0].open_round if self.tunings else None

    @property
    def expected_runs(self) -> int:
        """The runs that the whole study is likely to take."""
        if self._planned_runs is not None:
            return self._planned_runs
        tuned = self._forecast.search_runs
        if self.tunings:
            tuned = self.tunings[0].expected_runs(tuned)
        return (1 + len(self._history.header.groups)) * tuned + self._forecast.later_runs(tuned)

    def _run(self) -> Steps[None]:
        history = self._history
        yield from self._prepare()
        objective = objective_of(history, replaying=True)
        scales = ScaleRuns(self._requests, objective, self._budget.scale_runs)
        self._study = StudyParts(self._plan, self._budget, self._requests, objective, scales, self._standings)
        if history.header.is_evaluation:
            self.outcome = yield from self._evaluate()
        elif history.finishing:
            self.outcome = yield from self._finish(history.finishing)
        else:
            yield from self._tune()
            self.outcome = yield from self._validate()

    def _begin(self, activity: str, group: str | None = None) -> Steps[None]:
        self.activity = activity if group is None else f"{activity} {group}"
        yield Next.NOTHING

    def _prepare(self) -> Steps[None]:
        if self._budget.wall_time and not self._history.runs.series([SEARCH]):
            yield from self._begin("first run")
            configuration = next(iter(self._plan.first_trials), self._history.header.standard)
            yield from time_first_run(self._requests, self._budget.wall_time, configuration)
        if lacking_references(self._history):
            yield from self._begin("reference")
            yield from compute_references(self._requests)

    def _tune(self) -> Steps[None]:
        """Runs the search over all instances and each group's, through every stage that the study has had."""
        header = self._history.header
        strategy = STRATEGIES[header.settings.strategy]
        self.tunings = [strategy(self._study, group) for group in (None, *header.groups)]
        self.is_racing = strategy.has_final_race
        for stage in (*self._budget.earlier_stages, None):
            for tuning in self.tunings:
                yield from self._run_tuning(tuning, stage)
                if header.groups or stage:  # else the validation may begin beside its last runs
                    yield from tuning.settle()
        self._shown = self.tunings[0]

    def _run_tuning(self, tuning: Tuning, stage: Stage | None) -> Steps[None]:
        self._shown = tuning
        yield from self._begin("search", tuning.trials.group)
        yield from tuning.search(stage)
        while may_be_broken(self._history) and self._requests.counts.open.total():
            yield Next.RESULTS
        check_solver_works(self._history, configurations=1)
        if tuning.has_final_race:
            yield from self._begin("final race", tuning.trials.group)
        yield from tuning.choose()

    def _validate(self) -> Steps[Outcome]:
        """Validates what the tunings have chosen, and takes the winner apart."""
        history, overall = self._history, self.tunings[0]
        validator = Validator(self._study, overall.visible)
        ranking = yield from self._settled_ranking(validator)
        winners = [tuning.order[0].number for tuning in self.tunings[1:]]
        group_winners = dict(zip(history.header.groups, winners, strict=True))
        selection = selected(self._plan, history, [trial.number for trial in ranking], group_winners)

        self.is_racing = False
        yield from self._begin("validation")
        planned = yield from validator.validate(selection.contenders)
        if history.header.objective.metrics:
            yield from validator.finish(planned)
            selection = reordered(history, selection, planned, self._study.objective)
        yield from self._begin("ablation")
        planned = yield from validator.ablate(planned, selection.contenders.winner)
        outcome = outcome_of(self._plan, history, selection, planned, self._study.objective)
        return replace(
            outcome, ended_by=overall.ended_by, final_runs=self._budget.most_final_runs, sweeps=overall.sweeps
        )

    def _settled_ranking(self, validator: Validator) -> Steps[list[Trial]]:
        """Waits for the final race's last runs, and returns the finalists, best first."""
        overall = self.tunings[0]
        provisional = overall.order
        being_validated = []
        if self._can_validate_early():
            contenders = Contenders([trial.configuration for trial in provisional])
            being_validated = yield from validator.begin_early(contenders)
        yield from overall.settle()
        if overall.order[0].configuration not in being_validated:  # whatever was begun is of no use
            yield from self._requests.cancel([VALIDATION])
            return overall.order
        # The ranks whose validation has begun stay ahead, in their final order, so that none of its runs is lost.
        finalists = {trial.number: trial for trial in (*overall.order, *provisional)}
        return sorted(finalists.values(), key=lambda trial: trial.configuration not in being_validated)

    def _can_validate_early(self) -> bool:
        """Returns whether the final race has gone on without some runs, so that cores would idle until those end."""
        if self._history.header.groups or self._budget.wall_time or not self.tunings[0].has_early_order:
            return False
        if self._history.header.scaling:  # the best constant is not known yet, and must run beside the others
            return False
        return self._requests.counts.open.total() > 0

    def _evaluate(self) -> Steps[Outcome]:
        """An evaluation is a validation alone, of the configurations that it was given."""
        history = self._history
        trials = Trials(history, None, self._standings)
        for named in history.header.baselines:
            if all(trial.configuration != named.configuration for trial in trials.all):
                trials.add_given(named.configuration, named.name)
        selection = Selection(list(trials.all), {}, [])
        planned = ValidationPlan.of_evaluation(history.header)
        self._planned_runs = total_runs(planned.validation_runs(selection.contenders))
        yield from self._validate_as(planned, selection)
        return outcome_of(self._plan, history, selection, planned, self._study.objective)

    def _finish(self, finishing: Finishing) -> Steps[Outcome]:
        """Validates the leaders of a search that the user has ended early."""
        history = self._history
        selection = selected(self._plan, history, finishing.ranking, finishing.group_winners)
        planned = ValidationPlan.of(InstanceSamples(history.header), ValidationTable(**finishing.validation))
        self._planned_runs = history.runs.total() - history.runs.total([EARLIER]) + finishing.runs
        yield from self._validate_as(planned, selection)
        validated = reordered(history, selection, planned, self._study.objective)
        if validated.ranking[0] != selection.ranking[0]:  # no runs are left for another ablation
            planned = planned.without_ablation()
        outcome = outcome_of(self._plan, history, validated, planned, self._study.objective)
        return replace(outcome, ended_by=FINISHED_EARLY)

    def _validate_as(self, planned: ValidationPlan, selection: Selection) -> Steps[None]:
        yield from self._begin("validation")
        yield from ValidationRuns(self._study).run(planned, selection.contenders)
        check_solver_works(self._history, configurations=1)


def _with_earlier_leaders(plan: Plan, history: History) -> Plan:
    """Returns the plan with the leaders of the studies that it continues from among its first trials."""
    first_trials = dict(plan.first_trials)
    for leader in history.continuation.leaders if history.continuation else ():
        first_trials.setdefault(leader.configuration, f"leader of {leader.name}")
    return replace(plan, first_trials=first_trials)
