"""Reading a study of format 2, which had no objective of its own and stored a run as its cost alone."""

import dataclasses
from typing import Any

from mbotune.migrations.format_3 import Event
from mbotune.solver.cost_model import Work
from mbotune.solver.tunable.adapter import TunableMbo
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.schema import MAX_TRIALS
from mbotune.tuning.programs.program import names_of

_MBO_FIELDS = ("kind", "description", "exported", "objective", "sweep_runs", "validation_rule")


def upgraded(events: list[Event]) -> list[Event]:
    """Returns the events as format 3 has them. Only headers and outcomes differ."""
    return [
        (kind, _header(old) if kind == "header" else _outcome(old) if kind == "outcome" else old)
        for kind, old in events
    ]


def limit(trials: int) -> int | None:
    """Returns the limit on trials that a stored number meant: the largest one stood for no limit."""
    return None if trials == MAX_TRIALS else trials


def with_its_rules(plan: Plan, stored: Header) -> Plan:
    """Returns the plan with the objective and the size of validation that the stored study began with."""
    kept: dict[str, Any] = {"validation_rule": stored.profile.validation_rule}
    if stored.objective.aggregate == "typical" and "objective" not in plan.keys.model_fields_set:
        kept["objective"] = stored.objective
    header = plan.header.model_copy(update={"profile": plan.header.profile.model_copy(update=kept)})
    return dataclasses.replace(plan, header=header)


def _header(old: dict[str, Any]) -> dict[str, Any]:
    profile = old["profile"]
    if profile["name"] is None:
        settings = profile["settings"]
        today = TunableMbo({}, Work.of(settings["work"]) if "work" in settings else settings["budget"]).profile()
        added = {field: today[field] for field in _MBO_FIELDS}
    else:
        added = names_of(profile["name"]) | {"objective": {"aggregate": "typical"}, "validation_rule": "scaled"}
        added["lacks_defaults"] = profile["standard_title"] != "the defaults"
    return old | {"trials": limit(old["trials"]), "profile": profile | added}


def _outcome(old: dict[str, Any]) -> dict[str, Any]:
    return old | {"limit": limit(old["limit"])}
