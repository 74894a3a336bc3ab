"""Trials that someone queued through Optuna. They join the race, or are refused with a notice."""

import logging
from typing import Any

from mbotune.base.errors import InputError
from mbotune.tuning.definition.configurations import ConfigurationReader
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.records.events import QUEUED, Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.storage.study_writer import StudyWriter

_log = logging.getLogger(__name__)


def admit_queued(plan: Plan, writer: StudyWriter) -> None:
    """Turns the trials that wait in the study's view into trials of its history."""
    numbers: list[int | None] = []  # that each has got; None if it is refused
    for queued in writer.view.queued():
        values = queued.system_attrs.get("fixed_params", {}) | queued.params
        try:
            trial = _as_trial(values, plan, writer.history)
        except InputError as error:
            _log.warning("the queued trial %s is refused and removed: %s", values, error)
            numbers.append(None)
        else:
            writer.history.add(trial)
            _log.warning("the queued trial %s is raced as trial %d", values, trial.number)
            numbers.append(trial.number)
    if numbers:
        writer.save()
        writer.view.unqueue(numbers)


def _as_trial(values: dict[str, Any], plan: Plan, history: History) -> Trial:
    """Returns the study's next trial with these values. Raises InputError if it cannot be raced."""
    space, trials = history.header.space, history.trials()
    if history.header.settings.strategy != "joint":
        raise InputError("only a joint search can race it")
    configuration = ConfigurationReader(plan.solver, space).trial(values)
    if rule := space.forbids(configuration):
        raise InputError(f'it is forbidden by "{rule}"')
    if configuration not in space:
        raise InputError("it lies outside the study's space")
    for trial in trials:
        if trial.configuration == configuration:
            raise InputError(f"it is trial {trial.number} already")
    return Trial(number=len(trials), configuration=configuration, point=space.point_of(configuration), origin=QUEUED)
