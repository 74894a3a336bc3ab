"""From the trials that a study has chosen, to the record of how it ended."""

from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from mbotune.tuning.definition.contract import ComparesAtEqualTime, HasCostModel, RunsInBlocks
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.profile import Named
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import Objective
from mbotune.tuning.objective.constraint_checks import Validating, are_broken, checks, seem_kept
from mbotune.tuning.records.events import Outcome, Timed, Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.validation.plan import Contenders, ValidationPlan


class Selection(NamedTuple):
    """The trials that go on to the validation, with the baselines that get the winner's time."""

    ranking: list[Trial]  # best first
    group_winners: dict[str, Trial]
    rivals: list[Named]

    @property
    def contenders(self) -> Contenders:
        return Contenders(
            [trial.configuration for trial in self.ranking],
            [named.configuration for named in self.rivals],
            {group: trial.configuration for group, trial in self.group_winners.items()},
        )


def selected(plan: Plan, history: History, ranking: list[int], group_winners: dict[str, int]) -> Selection:
    """Returns the trials with these numbers, and the rivals of the first."""
    trials = [history.trials()[number] for number in ranking]
    solver, winner = plan.solver, trials[0].configuration
    rivals = [
        Named(name=f"{named.name} at equal time", configuration=Assignment(paced))
        for named in history.header.baselines
        if isinstance(solver, ComparesAtEqualTime) and (paced := solver.at_equal_time(named.configuration, winner))
    ]
    return Selection(trials, {group: history.trials(group)[at] for group, at in group_winners.items()}, rivals)


def keeping_first(history: History, selection: Selection, planned: ValidationPlan) -> Selection:
    """Returns the selection with the ranks that break a constraint in their validation behind those that do not.

    The standard goes ahead if it alone is not shown to break one. Unseen instances have no say in this.
    """
    header, ranks = history.header, selection.ranking[: planned.top]
    is_sample = len(planned.tuning.instances) < len(header.tuning)
    on = Validating(planned.tuning.instances, planned.tuning.runs, is_sample)

    def place(trial: Trial) -> tuple[bool, bool]:
        found = checks(history, trial.configuration, on)
        return are_broken(found), not seem_kept(found)

    if all(are_broken(checks(history, trial.configuration, on)) for trial in ranks):
        standard = [trial for trial in history.trials() if trial.configuration == header.standard]
        ranks = [*ranks, *(trial for trial in standard if trial not in ranks and trial.point is not None)]
    return selection._replace(ranking=sorted(ranks, key=place))


def outcome_of(
    plan: Plan, history: History, selection: Selection, planned: ValidationPlan, objective: Objective
) -> Outcome:
    """Returns the outcome of a selection whose `planned` runs have all been made."""
    header, ranking = history.header, selection.ranking[: planned.top]
    compared = [trial.configuration for trial in ranking]
    compared += [named.configuration for named in (*selection.rivals, *header.baselines)]
    outcome = Outcome(
        limit=history.limits.trials,
        trials=len(history.trials()),
        ranking=[trial.number for trial in ranking],
        group_winners={group: trial.number for group, trial in selection.group_winners.items()},
        sweeps=[],
        validation_runs=planned.tuning.runs,
        unseen_runs=planned.unseen.runs,
        ablation_runs=planned.ablation.runs,
        validation_instances=list(planned.tuning.instances),
        unseen_instances=list(planned.unseen.instances),
        ablation_instances=list(planned.ablation.instances),
        scales=list(map(objective.scales.get, range(len(header.instances)))) if objective.scales else [],
        rivals=selection.rivals,
        run_times=_modelled_times(plan, compared),
        illustration=_illustration(plan, history, ranking[0].configuration),
    )
    return replace(outcome, verdict_number=_verdict_number(history, outcome))


def _verdict_number(history: History, outcome: Outcome) -> int:
    """Returns an outcome's place among the study's verdicts. One on the very runs of the last is no further one."""
    header, last, last_header = history.header, history.outcome, history.outcome_header
    if last and last_header and _evidence(last, last_header) == _evidence(outcome, header):
        return history.verdict_count
    inherited = history.continuation.verdicts if history.continuation else 0
    return max(history.verdict_count, inherited) + 1


def _evidence(outcome: Outcome, header: Header) -> tuple[object, ...]:
    compared = set(outcome.ranking), outcome.group_winners, len(header.baselines)
    instances = outcome.validation_instances, outcome.unseen_instances
    return compared, instances, outcome.validation_runs, outcome.unseen_runs


def _modelled_times(plan: Plan, configurations: list[Assignment]) -> list[Timed]:
    solver, instances = plan.solver, [plan.instances[at] for at in plan.header.tuning or plan.header.unseen]
    return [
        Timed(configuration=each, seconds=fmean(solver.expected_seconds(each, one) for one in instances))
        for each in dict.fromkeys(configurations)
        if isinstance(solver, HasCostModel)
    ]


def _illustration(plan: Plan, history: History, winner: Assignment) -> list[object]:
    if not history.header.tuning:
        return []
    index = history.header.illustrated
    trace = history.traces.get((winner, index))
    if isinstance(plan.solver, RunsInBlocks) and trace and trace.best:
        return plan.solver.illustrate(plan.instances[index], trace.best.solution)
    return []
