"""A stored study that is asked for again, with larger limits, a larger validation, or more to validate on."""

import logging
from dataclasses import replace
from typing import Any, TypeVar

from mbotune.base.errors import InputError
from mbotune.tuning.budget.limits import LIMITS
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.schema import SPENT_LIMITS, Limits
from mbotune.tuning.definition.study_keys import StudyKeys
from mbotune.tuning.records.events import FINISHED_EARLY, SPACE_USED_UP
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import CHOOSING_PHASES
from mbotune.tuning.records.turns import LeastValidation, Stage
from mbotune.tuning.validation.plan import validation_keys

_log = logging.getLogger(__name__)
_Keys = TypeVar("_Keys", bound=StudyKeys)
_ADVICE = {key: limit.advice for key, limit in LIMITS.items()} | {
    SPACE_USED_UP: "it has tried its whole space; `continue_from` hands its runs on to a study of a wider one",
    FINISHED_EARLY: "it is finished early",
}
_USUAL_ADVICE = "its runs or its time are spent; a larger `runs` or `time_budget` lets it go on"


def with_stored_budgets(keys: _Keys, stored: History) -> _Keys:
    """Returns the keys with the stored study's `runs` and `time_budget`, where those are larger."""
    if keys.evaluation or stored.header.is_evaluation:
        return keys
    spent = stored.runs.total(CHOOSING_PHASES)
    if keys.runs and stored.limits.runs is None and keys.runs <= spent:
        raise InputError(
            f"runs: study '{stored.name}' has made {spent:,} already, and a study cannot shrink; use --name"
        )
    for key in SPENT_LIMITS:
        had = getattr(stored.limits, key)
        if had and had > (getattr(keys, key) or 0):
            _log.warning("study '%s' keeps %s = %.10g; a study cannot shrink", stored.name, key, had)
            keys = keys.replace(**{key: had})
    return keys


def in_stored_order(plan: Plan, stored: Header) -> Plan:
    """Returns the plan with its unseen instances where the stored study has them, and the new ones last."""
    header = plan.header
    places = {record.name: at for at, record in enumerate(stored.instances)}
    unseen = sorted(header.unseen, key=lambda at: places.get(header.instances[at].name, len(places)))
    order = [*header.tuning, *unseen]
    plan = plan.with_header(instances=[header.instances[at] for at in order])
    return replace(plan, instances=[plan.instances[at] for at in order])


def grow(stored: History, asked: Header) -> None:
    """Gives a stored study all that is larger in `asked`, which must differ in nothing else."""
    header, settings = stored.header, asked.settings
    known = {named.name for named in header.baselines}
    baselines = [named for named in asked.baselines if named.name not in known]
    unseen = asked.instances[len(header.instances) :]
    pairs = zip(header.instances, asked.instances, strict=False)
    instances = [replace(old, features=old.features | new.features) for old, new in pairs]  # a new rule may need more
    validates_more = bool(baselines or unseen) or settings.validation.given() != header.settings.validation.given()
    searches_more = settings.limits.with_trials(None) != stored.limits.with_trials(None)  # trials change no round
    is_done = stored.finished and not (validates_more or searches_more)
    limits = settings.limits.with_trials(_trial_limit(stored, settings.limits.trials, is_done))

    if validates_more and stored.finished and stored.outcome and not header.is_evaluation:
        _check_not_smaller(stored, settings.validation.given(), _last_validation(stored, more_unseen=0))
        stored.add(LeastValidation(keys=_last_validation(stored, len(unseen))))
    if searches_more:
        stored.add(Stage(limits=stored.limits, trials_made=len(stored.trials())))
    if validates_more or limits != stored.limits or limits != header.settings.limits:
        stored.redefine(
            settings=replace(header.settings, limits=limits, validation=settings.validation),
            baselines=header.baselines + baselines,
            instances=instances + unseen,
        )


def _last_validation(stored: History, more_unseen: int) -> dict[str, int]:
    """Returns the keys of a finished study's validation, with as many runs on each further unseen instance."""
    header, outcome = stored.header, stored.outcome
    assert outcome is not None
    keys = {"instances": len(header.tuning), "unseen_instances": len(header.unseen)} | validation_keys(header, outcome)
    keys["unseen_instances"] += more_unseen
    keys["unseen_runs"] = keys["unseen_instances"] * (outcome.unseen_runs or outcome.validation_runs)
    return keys


def _check_not_smaller(stored: History, asked: dict[str, Any], made: dict[str, int]) -> None:
    for key, value in asked.items():
        if key not in stored.header.settings.validation.given() and value and value < made.get(key, 0):
            raise InputError(
                f"validation.{key}: study '{stored.name}' has had {made[key]:,} already, and a study cannot shrink"
            )


def _trial_limit(stored: History, asked: int | None, is_done: bool) -> int | None:
    """Returns the limit on trials to go on with. It only rises, and a study never drops trials that it has."""
    if asked is None:
        return None
    limit = stored.limits.trials
    kept = max(asked, limit or len(stored.trials()) - stored.earlier_trials)
    if asked < kept:
        _log.warning("study '%s' keeps its %s trials; a study cannot shrink", stored.name, kept)
    if limit is None and is_done:  # something else has ended it, and would again
        return None
    return kept


def explain_standstill(history: History, before: Limits, trials_before: int, asked: Limits) -> None:
    """Says why a study that was finished `before` has no more trials, although larger limits were asked for."""
    larger = [key for key, bound in asked if key != "trials" and bound != getattr(before, key)]
    if (asked.trials or 0) > max(before.trials or 0, trials_before - history.earlier_trials):
        larger.append("trials")
    stands_still = len(history.trials()) == trials_before and history.header.settings.strategy == "joint"
    if larger and stands_still and history.outcome:
        cause = _ADVICE.get(history.outcome.ended_by or "", _USUAL_ADVICE)
        _log.warning("the new `%s` gives study '%s' no more trials, as %s", larger[0], history.name, cause)
