"""A stored study that is asked for again, with larger limits, a larger validation, or more to validate on."""

import dataclasses
import logging
from typing import Any, TypeVar

from mbotune.base.errors import InputError
from mbotune.tuning.definition.header import CHOOSING_PHASES, Header, Stage
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.schema import StudyKeys
from mbotune.tuning.records.history import RunHistory
from mbotune.tuning.validation.plan import validation_keys

_log = logging.getLogger(__name__)
_Keys = TypeVar("_Keys", bound=StudyKeys)
_ENDS = {
    "trials": "it has made all its trials; a larger `trials` lets it go on",
    "runs": "its runs are spent; a larger `runs` lets it go on",
    "time_budget": "its time budget is spent; a larger `time_budget` lets it go on",
    "target": "it has reached its target; a harder `target`, or none, lets it go on",
    "space": "it has tried its whole space; `continue_from` hands its runs on to a study of a wider one",
    "finish": "it is finished early",
    None: "its runs or its time are spent; a larger `runs` or `time_budget` lets it go on",
}


def with_stored_budgets(keys: _Keys, stored: RunHistory) -> _Keys:
    """Returns the keys with the stored study's `runs` and `time_budget`, where those are larger."""
    if keys.evaluation or stored.header.is_evaluation:
        return keys
    spent = sum(stored.run_count(phase, each) for phase, each in stored.runs if phase in CHOOSING_PHASES)
    if keys.runs and stored.header.limits["runs"] is None and keys.runs <= spent:
        raise InputError(f"runs: study '{stored.name}' has made {spent:,} already, and a study cannot shrink")
    for key in ("runs", "time_budget"):
        if (had := stored.header.limits[key]) and had > (getattr(keys, key) or 0):
            _log.warning("study '%s' keeps %s = %.10g; a study cannot shrink", stored.name, key, had)
            keys = keys.replace(**{key: had})
    return keys


def in_stored_order(plan: Plan, stored: Header) -> Plan:
    """Returns the plan with its unseen instances where the stored study has them, and the new ones last."""
    header, places = plan.header, {record.name: at for at, record in enumerate(stored.instances)}
    order = [*header.tuning, *sorted(header.unseen, key=lambda at: places.get(header.instances[at].name, len(places)))]
    reordered = header.model_copy(update={"instances": [header.instances[at] for at in order]})
    return dataclasses.replace(plan, header=reordered, instances=[plan.instances[at] for at in order])


def grow(stored: RunHistory, asked: Header) -> None:
    """Gives a stored study all that is larger in `asked`, which must differ in nothing else."""
    _grow_validation(stored, asked)
    header = stored.header
    if asked.limits != header.limits:
        stage = Stage(limits=header.limits, trials=header.trials, trials_made=len(stored.trials()))
        stored.change_header(stages=[*header.stages, stage], settings=header.settings | asked.limits)
    _change_trials(stored, asked.trials)


def _grow_validation(stored: RunHistory, asked: Header) -> None:
    header, known = stored.header, {named.name for named in stored.header.baselines}
    baselines = [named for named in asked.baselines if named.name not in known]
    unseen, keys = asked.instances[len(header.instances) :], asked.settings["validation"]
    if not (baselines or unseen or keys != header.settings["validation"]):
        return
    least = header.least_validation
    if stored.finished and stored.outcome and not header.is_evaluation:
        least = _last_validation(stored, len(unseen))
        _check_not_smaller(stored, keys, validation_keys(header, stored.outcome))
    stored.change_header(
        baselines=header.baselines + baselines,
        instances=header.instances + unseen,
        settings=header.settings | {"validation": keys},
        least_validation=least,
    )


def _last_validation(stored: RunHistory, more_unseen: int) -> dict[str, int]:
    """Returns the keys of a finished study's validation, with as many runs on each further unseen instance."""
    header, outcome = stored.header, stored.outcome
    assert outcome is not None
    keys = {"instances": len(header.tuning), "unseen_instances": len(header.unseen)} | validation_keys(header, outcome)
    keys["unseen_instances"] += more_unseen
    keys["unseen_runs"] = keys["unseen_instances"] * (outcome.unseen_runs or outcome.validation_runs)
    return keys


def _check_not_smaller(stored: RunHistory, asked: dict[str, Any], made: dict[str, int]) -> None:
    for key, value in asked.items():
        if key not in stored.header.settings["validation"] and value and value < made.get(key, 0):
            raise InputError(
                f"validation.{key}: study '{stored.name}' has had {made[key]:,} already, and a study cannot shrink"
            )


def _change_trials(stored: RunHistory, asked: int | None) -> None:
    """Takes a higher limit on trials, or a first one. A study never drops trials that it has."""
    limit, made = stored.header.trials, len(stored.trials()) - stored.header.earlier_trials
    if limit is None and asked is not None:
        kept = max(asked, made)
        wanted = None if stored.finished else kept
    else:
        kept = max(asked or 0, limit or 0)
        wanted = None if asked is None else kept
    if asked is not None and asked < kept:
        _log.warning("study '%s' keeps its %s trials; a study cannot shrink", stored.name, kept)
    if wanted != limit:
        stored.change_header(trials=wanted)


def explain_standstill(history: RunHistory, before: Header, trials_before: int, asked: Header) -> None:
    """Says why a study that was finished `before` has no more trials, although larger limits were asked for."""
    larger = [key for key, value in asked.limits.items() if value != before.limits[key]]
    if (asked.trials or 0) > max(before.trials or 0, trials_before - before.earlier_trials):
        larger.append("trials")
    if larger and history.outcome and len(history.trials()) == trials_before and asked.settings["strategy"] == "joint":
        cause = _ENDS[history.outcome.ended_by]
        _log.warning("the new `%s` gives study '%s' no more trials, as %s", larger[0], history.name, cause)
