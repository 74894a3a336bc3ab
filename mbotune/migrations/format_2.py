"""Reading a study of format 2, which had no objective of its own and stored a run as its cost alone."""

from typing import Any

from mbotune.migrations.format_3 import Event
from mbotune.solver.tunable.adapter import TunableMbo, budgets_in
from mbotune.tuning.definition.schema import MAX_TRIALS
from mbotune.tuning.programs.program import KIND, wording_of


def upgraded(events: list[Event]) -> list[Event]:
    """Returns the events as format 3 has them. Only headers and outcomes differ."""
    return [
        (kind, _header(old) if kind == "header" else _outcome(old) if kind == "outcome" else old)
        for kind, old in events
    ]


def limit(trials: int) -> int | None:
    """Returns the limit on trials that a stored number meant: the largest one stood for no limit."""
    return None if trials == MAX_TRIALS else trials


def _header(old: dict[str, Any]) -> dict[str, Any]:
    profile = old["profile"]
    if profile["name"] is None:
        settings = profile["settings"]
        today = TunableMbo({}, budgets_in(settings)).profile()
        wording = today.wording
        added = {"kind": today.kind, "objective": vars(today.objective), "sweep_runs": today.sizes.sweep_runs}
        added["validation_rule"] = "fixed"
    else:
        wording = wording_of(profile["name"])
        added = {"kind": KIND, "objective": {"aggregate": "typical"}, "validation_rule": "half"}
        added["lacks_defaults"] = profile["standard_title"] != "the defaults"
    added |= {"description": wording.description, "exported": wording.exported}
    return old | {"trials": limit(old["trials"]), "profile": profile | added}


def _outcome(old: dict[str, Any]) -> dict[str, Any]:
    return old | {"limit": limit(old["limit"])}
