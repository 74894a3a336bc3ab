"""Configurations that Optuna shows by their validation runs alone: baselines, and those of an evaluation."""

from collections.abc import Sequence

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from mbotune.studies.analysis.evaluation import Evaluation
from mbotune.studies.analysis.metrics import metric_names, summary_of
from mbotune.studies.analysis.validated import UNSEEN, Validated
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective.constraint_checks import Finding, are_broken, seem_kept
from mbotune.tuning.records.events import Tally, Trial
from mbotune.tuning.records.phases import VALIDATION
from mbotune.tuning.storage import shown_trials
from mbotune.tuning.storage.distributions import Distributions
from mbotune.tuning.storage.shown_trials import Compliance, Shown


def validated_tally(validated: Validated, configuration: Assignment, instances: Sequence[int]) -> Tally:
    """Returns what a configuration's validation runs on these instances came to. None of those is capped."""
    costs = validated.history.runs.costs(VALIDATION, configuration, instances, validated.runs(instances))
    solved = validated.scores(configuration, instances)[~np.isnan(costs)]
    summaries = {
        name: summary_of(validated, configuration, name, instances) for name in metric_names(validated.history)
    }
    return Tally(
        runs=costs.size,
        failed=costs.size - solved.size,
        capped=0,
        measured=float(solved.mean()) if solved.size else None,
        metrics={name: summary.mean for name, summary in summaries.items() if summary},
    )


def validated_compliance(
    validated: Validated, configuration: Assignment, instances: Sequence[int]
) -> Compliance | None:
    """Checks a configuration's constraints on these instances. A violation on the unseen ones counts too."""
    if not validated.header.objective.constraints:
        return None
    checks = validated.checks(configuration, instances)
    findings = [f"{check.constraint.text}: {check.finding}" for check in checks]
    unseen = validated.sets.get(UNSEEN, instances)
    on_unseen = validated.checks(configuration, unseen) if unseen != instances else []
    findings += [
        f"{check.constraint.text} on unseen instances: {check.finding}"
        for check in on_unseen
        if check.finding is Finding.BROKEN
    ]
    return Compliance(seem_kept(checks) and not are_broken(on_unseen), "; ".join(findings))


def evaluation_trials(evaluation: Evaluation) -> list[FrozenTrial]:
    """Returns a trial for each configuration. One that is beyond a constraint is pruned, so that it is not the best."""
    trials = evaluation.history.trials()
    distributions = Distributions(evaluation.header.space, [trial.configuration for trial in trials])
    return [_evaluated(evaluation, trial, distributions) for trial in trials]


def _evaluated(evaluation: Evaluation, trial: Trial, distributions: Distributions) -> FrozenTrial:
    objective, instances = evaluation.objective, evaluation.first_set
    tally = validated_tally(evaluation, trial.configuration, instances)
    compliance = validated_compliance(evaluation, trial.configuration, instances)
    score = float(evaluation.scores(trial.configuration, instances).mean())
    trade_off = objective.record.trade_off
    level = tally.metrics.get(trade_off.metric) if trade_off else None
    shown = shown_trials.ended(tally, shown_trials.values_of(objective.record, score, level))
    if shown.values and compliance and not compliance.is_feasible:
        shown = Shown(TrialState.PRUNED, shown.values)
    attributes = shown_trials.run_attributes(objective, tally) | shown_trials.in_words(objective, shown, tally.basis)
    return shown_trials.as_optuna_trial(trial, distributions, shown, attributes, compliance)
