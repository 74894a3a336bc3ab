"""One of our trials as an Optuna trial, with attributes that say what its value rests on."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import optuna
from optuna.trial import FrozenTrial, TrialState

from mbotune.base.figure import Basis
from mbotune.tuning.definition.objective_record import ObjectiveRecord
from mbotune.tuning.objective import Objective
from mbotune.tuning.records.events import Tally, Trial
from mbotune.tuning.storage.distributions import Distributions
from mbotune.tuning.storage.remarks import CAPPED, CONSTRAINTS, FAILED, IN_WORDS, MEASURED, METRIC, NUMBER, RUNS

ESTIMATES_ERROR = 1e-3  # the relative error that is assumed, only to choose an estimate's digits


class Shown(NamedTuple):
    """How a trial stands, with a value for each objective."""

    state: TrialState
    values: Sequence[float] | None = None


class Compliance(NamedTuple):
    """Whether a trial keeps the constraints, and how that is known."""

    is_feasible: bool
    words: str

    @property
    def for_optuna(self) -> list[float]:
        """Optuna takes a number above zero for a violation."""
        return [0.0 if self.is_feasible else 1.0]


RUNNING = Shown(TrialState.RUNNING)
LIKELY_KEPT, LIKELY_BROKEN = Compliance(True, "likely kept"), Compliance(False, "likely broken")


def as_optuna_trial(
    trial: Trial,
    distributions: Distributions,
    shown: Shown = RUNNING,
    attributes: Mapping[str, Any] | None = None,
    compliance: Compliance | None = None,
) -> FrozenTrial:
    own_distributions = distributions.of(trial.configuration)
    parameters = distributions.values_of(trial.configuration)
    user_attrs = ({"role": trial.origin} if trial.origin else {}) | dict(attributes or {})
    system_attrs: dict[str, Any] = {NUMBER: trial.number}
    if compliance:
        user_attrs[CONSTRAINTS] = compliance.words
        system_attrs[CONSTRAINTS] = compliance.for_optuna
    return optuna.trial.create_trial(
        state=shown.state,
        values=shown.values,
        params={name: parameters[name] for name in own_distributions},
        distributions=own_distributions,
        user_attrs=user_attrs,
        system_attrs=system_attrs,
    )


def compliance_of(trial: FrozenTrial) -> Compliance | None:
    """Returns what `as_optuna_trial` was given."""
    if CONSTRAINTS not in trial.system_attrs:
        return None
    return Compliance(max(trial.system_attrs[CONSTRAINTS], default=0) <= 0, trial.user_attrs.get(CONSTRAINTS, ""))


def values_of(objective: ObjectiveRecord, score: float | None, level: float | None) -> list[float] | None:
    """Returns a trial's value for each of a study's objectives, or None if it lacks one."""
    values = [score, level][: len(objective.directions)]
    return None if None in values else [value for value in values if value is not None]


def ended(tally: Tally, values: Sequence[float] | None) -> Shown:
    """Returns a trial's last state by its own runs. It is pruned if those that did not fail were all capped."""
    if values is None or tally.failed == tally.runs:
        return Shown(TrialState.FAIL)
    if tally.failed + tally.capped == tally.runs:
        return Shown(TrialState.PRUNED, values)
    return Shown(TrialState.COMPLETE, values)


def as_number(objective: Objective, score: float) -> float:
    """Returns a mean score with the digits that it can vouch for, which may be more than a page prints."""
    return float(replace(objective.figure(score), decimals=None).number)


def run_attributes(objective: Objective, tally: Tally) -> dict[str, Any]:
    """Returns a trial's attributes for its runs, the mean of the solved ones, and its metrics' means."""
    attributes: dict[str, Any] = {RUNS: tally.runs}
    if objective.runs_can_fail:
        attributes[FAILED] = tally.failed
    if objective.record.is_time:
        attributes[CAPPED] = tally.capped
    if tally.measured is not None:
        attributes[MEASURED] = as_number(objective, tally.measured)
    for name, mean in tally.metrics.items():
        if math.isfinite(mean):
            attributes[METRIC + name] = float(f"{mean:.6g}")
    return attributes


def is_of_runs(attribute: str) -> bool:
    """Returns whether `run_attributes` or `in_words` gives this attribute."""
    return attribute in (RUNS, FAILED, CAPPED, MEASURED, IN_WORDS) or attribute.startswith(METRIC)


def in_words(objective: Objective, shown: Shown, basis: Basis) -> dict[str, str]:
    """Returns the attribute with a trial's value as a figure, since Optuna's own is a bare number."""
    if not shown.values:
        return {}
    error = ESTIMATES_ERROR * abs(shown.values[0]) if Basis.ESTIMATED in basis else 0.0
    return {IN_WORDS: str(objective.figure(shown.values[0], basis, error))}


def estimate_attributes(objective: Objective, tally: Tally, shown: Shown) -> dict[str, Any]:
    """Returns the attributes of a trial whose value is the search's estimate."""
    return run_attributes(objective, tally) | in_words(objective, shown, tally.basis | Basis.ESTIMATED)
