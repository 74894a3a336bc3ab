"""What a study says before it has a verdict: its leaders, whose figures are not validated."""

from typing import Any

from mbotune.base.errors import InputError
from mbotune.studies.analysis.export import parameter_keys, provenance
from mbotune.tuning.model.leaders import leaders_of
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.events import Leader
from mbotune.tuning.records.history import History


def _level_keys(leader: Leader) -> dict[str, float]:
    return {} if leader.level is None else {"estimated_trade_off": float(f"{leader.level:.6g}")}


def provisional_document(history: History, top: int | None = None) -> dict[str, Any]:
    """Returns the export of a study's best `top` leaders. Raises InputError if it has none yet."""
    if not (leaders := leaders_of(history)):
        raise InputError(f"study '{history.name}' has no leader yet; the command that started it resumes it")
    trials, key = history.trials(), f"estimated_{objective_of(history).name}"
    configurations = [
        {
            "rank": rank,
            "trial": leader.trial,
            **parameter_keys(history.header, trials[leader.trial].configuration),
            "validated": False,
            "search": {key: float(f"{leader.estimate:.6g}"), "runs": leader.runs} | _level_keys(leader),
        }
        for rank, leader in enumerate(leaders[:top], 1)
    ]
    return provenance(history, history.header, len(trials)) | {
        "outcome": "not validated",
        "provisional": True,
        "configurations": configurations,
    }
