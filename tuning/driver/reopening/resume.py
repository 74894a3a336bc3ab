"""Where a study starts from: nothing, or the stored study of its name."""

import json
import logging
import platform
from importlib.metadata import version

from mbotune import __version__
from mbotune.base.errors import InputError
from mbotune.tuning.definition.header import Header
from mbotune.tuning.driver.cost_label import take_cost_rule
from mbotune.tuning.driver.reopening.changes import changes_between
from mbotune.tuning.driver.reopening.growth import grow
from mbotune.tuning.records.history import RunHistory

_log = logging.getLogger(__name__)


def opened(name: str, asked: Header, stored: RunHistory | None) -> RunHistory:
    """Returns the history to go on with: a new one, or the stored one, grown to what is `asked`.

    Raises InputError if that differs from the stored study in any other way.
    """
    versions = {package: version(package) for package in ("optuna", "ray", "numba", "numpy", "scipy")}
    if stored is None:
        asked.versions = {"mbotune": __version__, "python": platform.python_version(), **versions}
        return RunHistory(name, asked)
    take_cost_rule(stored, asked)
    if changes := changes_between(stored.header, asked) + _repeatable_again(stored, asked):
        advice = "Choose another --name"
        if asked.settings["strategy"] == "joint" and not stored.header.is_evaluation:
            advice += f"; continue_from = [{json.dumps(name, ensure_ascii=False)}] then takes the runs that still hold"
        raise InputError(f"study '{name}' exists, and this differs: {'; '.join(changes)}. {advice}")
    grow(stored, asked)
    if stored.finished:
        return stored
    if stored.header.inherited is not None:
        _log.warning("study '%s' began in format 1; it goes on from its stored trials with this release's search", name)
        described = zip(stored.header.instances, asked.instances, strict=True)
        records = [new.model_copy(update={"reference": old.reference}) for old, new in described]
        stored.change_header(instances=records)
    if (began := stored.header.versions["optuna"]) != versions["optuna"]:
        _log.warning("study '%s' began under Optuna %s, whose sampler may differ from this one", name, began)
    if stored.header.repeatable and not asked.repeatable:
        stored.change_header(settings=stored.header.settings | {"repeatable": False})
    return stored


def _repeatable_again(stored: RunHistory, asked: Header) -> list[str]:
    """A study can stop being repeatable at any time, but what timing has decided cannot be replayed."""
    return ["repeatable was false and is now true"] if asked.repeatable and not stored.header.repeatable else []
