"""A finished study's trials as Optuna shows them."""

import math
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from mbotune.base.figure import Basis
from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.analysis.validated import TUNING
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.dashboard.front_values import FrontValues
from mbotune.studies.dashboard.trial_values import BehindWinner, estimated_gains, ranking_of, validated_instances
from mbotune.studies.dashboard.validated_trials import validated_compliance, validated_tally
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective.constraint_checks import are_broken
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.phases import FINAL
from mbotune.tuning.storage.distributions import Distributions
from mbotune.tuning.storage.remarks import BASELINE, NO_TRIAL
from mbotune.tuning.storage.shown_trials import (
    LIKELY_BROKEN,
    LIKELY_KEPT,
    Compliance,
    Shown,
    as_number,
    as_optuna_trial,
    in_words,
    run_attributes,
)


def likely_compliance(landscape: Landscape, trial: Trial) -> Compliance | None:
    """Returns the search's guess at whether a trial keeps the constraints, if it has one."""
    if trial.point is None or not landscape.estimates.metrics.of_trial(trial.number):
        return None
    return LIKELY_BROKEN if landscape.breaks[trial.number] else LIKELY_KEPT


class FinalTrials:
    """The trials of a finished study or of one of its groups. Without a winner, none of them is complete."""

    def __init__(self, verdict: Verdict, landscape: Landscape) -> None:
        self._verdict, self._landscape, self._objective = verdict, landscape, verdict.objective
        self._ranking = ranking_of(verdict, landscape)
        self._instances = validated_instances(verdict, landscape)
        self._values = FrontValues(verdict, landscape) if verdict.outcome.front else BehindWinner(verdict, landscape)
        self._gains = estimated_gains(verdict, landscape, self._ranking[0])
        self._first = first = landscape.trials[self._ranking[0]]
        self._baselines = list(dict.fromkeys(verdict.baselines.values())) if landscape.group is None else []
        has_winner = verdict.has_winner and not are_broken(verdict.checks(first.configuration, self._instances))
        self.winner = first if has_winner else None

    @property
    def meaning(self) -> str:
        """What the values are, in sentences."""
        if not self._verdict.history.runs.failures:
            return self._values.meaning
        return f"{self._values.meaning} In values and gains, unsolved runs are {self._objective.price_note}."

    def all(self) -> list[FrozenTrial]:
        """Returns the landscape's trials, and after them the baselines that were no trial."""
        trials = self._landscape.trials
        tried = [trial.configuration for trial in trials]
        untried = [each for each in self._baselines if each not in tried]
        distributions = Distributions(self._verdict.header.space, tried + untried)
        shown = [self._tried(trial, distributions) for trial in trials]
        shown += [self._untried(baseline, distributions) for baseline in untried]
        for name, baseline in self._verdict.baselines.items():
            if baseline in self._baselines:
                shown[(tried + untried).index(baseline)].system_attrs.setdefault(BASELINE, name)
        return shown

    def _tried(self, trial: Trial, distributions: Distributions) -> FrozenTrial:
        shown, basis = self._values.of(trial), self._basis(trial)
        if self.winner is None and shown.state == TrialState.COMPLETE:
            shown = Shown(TrialState.PRUNED, shown.values)
        attributes = run_attributes(self._objective, self._landscape.estimates.tally(trial.number))
        attributes |= in_words(self._objective, shown, basis)
        if shown.values and Basis.LOWER_BOUND not in basis:  # a capped trial may be any amount slower
            attributes |= _gain_attribute(self._gains[trial.number])
        return as_optuna_trial(trial, distributions, shown, attributes | self._labels(trial), self._compliance(trial))

    def _untried(self, baseline: Assignment, distributions: Distributions) -> FrozenTrial:
        verdict, instances = self._verdict, self._instances
        trial = Trial(number=NO_TRIAL, configuration=baseline, point=None)
        tally = validated_tally(verdict, baseline, instances)
        attributes, shown = run_attributes(self._objective, tally), Shown(TrialState.FAIL)
        if tally.failed < tally.runs:
            shown = Shown(TrialState.PRUNED, self._values.validated(baseline))
            ours, theirs = (verdict.scores(each, instances) for each in (baseline, verdict.standard))
            attributes |= in_words(self._objective, shown, tally.basis)
            attributes |= _gain_attribute(self._objective.mean_gain(theirs, ours, instances))
        return as_optuna_trial(trial, distributions, shown, attributes | self._labels(trial), self._compliance(trial))

    def _is_validated(self, trial: Trial) -> bool:
        return trial.number in self._ranking or trial.configuration in self._baselines

    def _basis(self, trial: Trial) -> Basis:
        if self._values.is_measured(trial):
            return self._verdict.basis(self._instances, trial.configuration)
        basis = self._landscape.estimates.tally(trial.number).basis | Basis.ESTIMATED
        if isinstance(self._values, BehindWinner):  # its estimates are offsets from the first rank's mean
            basis |= self._verdict.basis(self._instances, self._first.configuration)
        if self._is_validated(trial):  # validation runs are never capped
            basis &= ~Basis.LOWER_BOUND
        return basis

    def _compliance(self, trial: Trial) -> Compliance | None:
        if not self._verdict.header.objective.constraints:
            return None
        if not self._is_validated(trial):
            return likely_compliance(self._landscape, trial)
        compliance = validated_compliance(self._verdict, trial.configuration, self._instances)
        if compliance and self._is_chosen(trial):  # or Optuna would name another as the best
            return compliance._replace(is_feasible=True)
        return compliance

    def _is_chosen(self, trial: Trial) -> bool:
        front = self._verdict.outcome.front
        return self.winner is not None and trial.number in (self.winner.number, *(front.trials if front else ()))

    def _roles(self, trial: Trial) -> list[str]:
        verdict, roles = self._verdict, []
        if trial is self.winner:
            roles.append("winner")
        if verdict.outcome.front and self._is_chosen(trial):
            roles.append("front")
        has_raced = verdict.history.runs.count(FINAL.of(trial.group), trial.configuration)
        if not roles and (trial.number in self._ranking or has_raced):
            roles.append("finalist")
        for name, baseline in verdict.baselines.items():
            if baseline == trial.configuration and (baseline != verdict.standard or not trial.origin):
                roles.append(f"baseline {name}")
        return [*roles, trial.origin] if trial.origin and trial.origin not in roles else roles

    def _labels(self, trial: Trial) -> dict[str, Any]:
        labels: dict[str, Any] = {"role": ", ".join(self._roles(trial))}
        if trial.number in self._ranking:
            labels["rank"] = self._ranking.index(trial.number) + 1
        if trial.group is None and self._is_validated(trial):
            for where in self._verdict.sets:
                labels |= self._results(trial, where)
        return labels

    def _results(self, trial: Trial, where: str) -> dict[str, Any]:
        """Returns a validated trial's mean and gain on a set of instances. They stay numbers, so that tables sort."""
        verdict, objective = self._verdict, self._objective
        prefix = "validated" if where == TUNING else "unseen"
        noun = f"penalised {objective.noun}" if verdict.history.runs.failures else objective.noun
        mean = float(verdict.scores(trial.configuration, verdict.sets[where]).mean())
        results: dict[str, Any] = {f"{prefix} {noun}": as_number(objective, mean)}
        if trial.number in self._ranking:
            gain = verdict.figure(verdict.gains[where, trial.configuration, verdict.standard])
            results |= _gain_attribute(gain.value, f"{prefix} gain")
            if gain.interval:
                results[f"{prefix} gain, 95% interval"] = gain.range
        return results


def _gain_attribute(gain: float, key: str = "gain") -> dict[str, float]:
    return {key: float(f"{gain:z.7g}")} if math.isfinite(gain) else {}
