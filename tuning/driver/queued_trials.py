"""Trials that someone queued through Optuna. They join the race, or are refused with a notice."""

import logging

from mbotune.base.errors import InputError
from mbotune.tuning.definition.configurations import ConfigurationReader
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.records.events import QUEUED, Trial
from mbotune.tuning.storage.study_writer import StudyWriter

_log = logging.getLogger(__name__)


def admit_queued(plan: Plan, writer: StudyWriter) -> None:
    history, space = writer.history, writer.history.header.space
    numbers: list[int | None] = []
    for queued in writer.view.queued():
        values = queued.system_attrs.get("fixed_params", {}) | queued.params
        try:
            if history.header.settings.strategy != "joint":
                raise InputError("only a joint search can race it")
            configuration = ConfigurationReader(plan.solver, space).trial(values)
            if rule := space.forbids(configuration):
                raise InputError(f'it is forbidden by "{rule}"')
            if configuration not in space:
                raise InputError("it lies outside the study's space")
            if twin := next((trial for trial in history.trials() if trial.configuration == configuration), None):
                raise InputError(f"it is trial {twin.number} already")
        except InputError as error:
            _log.warning("the queued trial %s is refused and removed: %s", values, error)
            numbers.append(None)
        else:
            numbers.append(number := len(history.trials()))
            point = space.point_of(configuration)
            history.add(Trial(number=number, configuration=configuration, point=point, origin=QUEUED))
            _log.warning("the queued trial %s is raced as trial %d", values, number)
    if numbers:
        writer.save()
        writer.view.unqueue(numbers)
