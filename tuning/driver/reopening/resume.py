"""Where a study starts from: nothing, or the stored study of its name."""

import json
import logging
import platform
from dataclasses import replace
from importlib.metadata import version

from mbotune import __version__
from mbotune.base.errors import InputError
from mbotune.tuning.definition.header import Header
from mbotune.tuning.driver.cost_label import take_cost_rule
from mbotune.tuning.driver.reopening.changes import changes_between
from mbotune.tuning.driver.reopening.growth import grow
from mbotune.tuning.records.history import History

_log = logging.getLogger(__name__)


def opened(name: str, asked: Header, stored: History | None) -> History:
    """Returns the history to go on with: a new one, or the stored one, grown to what is `asked`.

    Raises InputError if that differs from the stored study in any other way.
    """
    versions = {package: version(package) for package in ("optuna", "ray", "numba", "numpy", "scipy")}
    if stored is None:
        versions = {"mbotune": __version__, "python": platform.python_version(), **versions}
        return History.begun(name, replace(asked, versions=versions))
    take_cost_rule(stored, asked)
    _check_same_study(stored, asked)
    grow(stored, asked)
    if stored.finished:
        return stored
    if stored.header.began_in_format == 1:
        _log.warning("study '%s' began in format 1; it goes on from its stored trials with this release's search", name)
        described = zip(stored.header.instances, asked.instances, strict=True)
        stored.redefine(instances=[replace(new, reference=old.reference) for old, new in described])
    if (began := stored.header.versions["optuna"]) != versions["optuna"]:
        _log.warning("study '%s' began under Optuna %s, whose sampler may differ from this one", name, began)
    if stored.header.settings.repeatable and not asked.settings.repeatable:  # it can stop being so at any time
        stored.redefine(settings=replace(stored.header.settings, repeatable=False))
    return stored


def _check_same_study(stored: History, asked: Header) -> None:
    if changes := changes_between(stored.header, asked):
        advice = "Choose another --name"
        if asked.settings.strategy == "joint" and not stored.header.is_evaluation:
            quoted = json.dumps(stored.name, ensure_ascii=False)
            advice += f"; continue_from = [{quoted}] then takes the runs that still hold"
        raise InputError(f"study '{stored.name}' exists, and this differs: {'; '.join(changes)}. {advice}")
