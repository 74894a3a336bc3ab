"""Where a study starts from: nothing, or the stored study of its name."""

import json
import logging
import platform
from importlib.metadata import version

from mbotune import __version__
from mbotune.base.errors import InputError
from mbotune.tuning.driver.growth import grow
from mbotune.tuning.records import Header
from mbotune.tuning.results import Status
from mbotune.tuning.storage.changes import changes_between
from mbotune.tuning.storage.run_history import RunHistory

_log = logging.getLogger(__name__)


def opened(name: str, asked: Header, stored: RunHistory | None) -> RunHistory:
    """Returns the history to go on with: a new one, or the stored one, grown to what is `asked`.

    Raises InputError if that differs from the stored study in any other way.
    """
    versions = {package: version(package) for package in ("optuna", "ray", "numba", "numpy", "scipy")}
    if stored is None:
        asked.versions = {"mbotune": __version__, "python": platform.python_version(), **versions}
        return RunHistory(name, asked)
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


def redo_failures(history: RunHistory) -> None:
    """Withdraws the unsolved runs, so that they are made again. Where time is the aim, a timeout is a result."""
    places = [each[:4] for each in history.failures]
    if history.header.objective.is_time:
        places = [place for place in places if history.endings[place][1] is not Status.TIMED_OUT]
    history.withdraw(places, "--redo-failed")
    _log.warning("%s failed runs are withdrawn; those that the study still needs are made again", len(places))


def follow_solver(history: RunHistory, asked: Header) -> None:
    """Records the solver's version for the runs to come, and where it and its instances are now.

    If the version is another, the runs for a verdict are withdrawn. A finished study only says so.
    """
    header, name = history.header, history.name
    has_changed = asked.profile.is_other_version_than(header.profile)
    if history.finished:
        if has_changed:
            _log.warning("the solver's files have changed since study '%s' finished; its verdict is for the old", name)
        return
    present = asked.profile.model_dump(include={"version", "directory", "import_path", "credentials"})
    if has_changed:
        _log.warning(
            "the solver's files have changed since study '%s' began. The search keeps its earlier runs, and the "
            "verdict will rest on the new solver alone",
            name,
        )
        history.withdraw(history.places(("validation", "ablation")), "the solver's files have changed since")
        present["usual_words"] = None
    profile = header.profile.model_copy(update=present)
    pairs = zip(header.instances, asked.instances, strict=True)
    instances = [old.model_copy(update={"source": new.source}) for old, new in pairs]
    if profile != header.profile or instances != header.instances:
        history.change_header(profile=profile, instances=instances)
