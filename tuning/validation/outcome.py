"""From the trials that a study has chosen, to the record of how it ended."""

import json
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from mbotune.tuning.definition.contract import ComparesAtEqualTime, HasCostModel, RunsInBlocks
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.profile import TIME_OF, Named
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import Objective
from mbotune.tuning.records.events import Outcome, Timed, Trial, ValidatedFront
from mbotune.tuning.records.history import History
from mbotune.tuning.validation.constants import weighed
from mbotune.tuning.validation.plan import Contenders, ValidationPlan


class Selection(NamedTuple):
    """The trials that go on to the validation, with the rivals that the winner is also compared with."""

    ranking: list[Trial]  # best first
    group_winners: dict[str, Trial]
    rivals: list[Named]
    front: ValidatedFront | None = None  # once it is validated

    @property
    def contenders(self) -> Contenders:
        return Contenders(
            [trial.configuration for trial in self.ranking],
            [named.configuration for named in self.rivals],
            {group: trial.configuration for group, trial in self.group_winners.items()},
        )


def selected(plan: Plan, history: History, ranking: list[int], group_winners: dict[str, int]) -> Selection:
    """Returns the trials with these numbers, and the rivals of the first."""
    ranking, rivals = weighed(history, ranking)
    trials = [history.trials()[number] for number in ranking]
    winners = {
        group: history.trials(group)[weighed(history, [number], group).ranking[0]]
        for group, number in group_winners.items()
    }
    return Selection(trials, winners, [*_at_equal_time(plan, history.header, trials[0].configuration), *rivals])


def _at_equal_time(plan: Plan, header: Header, winner: Assignment) -> list[Named]:
    """Returns the baselines that get the winner's time."""
    if not isinstance(plan.solver, ComparesAtEqualTime):
        return []
    constant = header.scaling.constant(winner) if header.scaling else winner
    of_rule = {TIME_OF: json.dumps(winner)} if header.rule(winner) else {}  # whose time differs from its constant's
    return [
        Named(name=f"{named.name} at equal time", configuration=Assignment({**paced, **of_rule}))
        for named in header.baselines
        if (paced := plan.solver.at_equal_time(named.configuration, constant))
    ]


def outcome_of(
    plan: Plan, history: History, selection: Selection, planned: ValidationPlan, objective: Objective
) -> Outcome:
    """Returns the outcome of a selection whose `planned` runs have all been made."""
    header = history.header
    ranking = selection.ranking if selection.front else selection.ranking[: planned.top]
    compared = [trial.configuration for trial in ranking]
    compared += [named.configuration for named in (*selection.rivals, *header.baselines)]
    outcome = Outcome(
        limit=history.limits.trials,
        trials=len(history.trials()),
        ranking=[trial.number for trial in ranking],
        front=selection.front,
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
    solver, header = plan.solver, plan.header
    instances = {at: plan.instances[at] for at in header.tuning or header.unseen}
    return [
        Timed(
            configuration=each,
            seconds=fmean(solver.expected_seconds(header.values_on(each, at), one) for at, one in instances.items()),
        )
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
