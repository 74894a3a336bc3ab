"""The one way into a study, whether it is new, resumed, grown, finished early, redone or continued from others.

It has two steps. `opened` says what the study is now. `settle_stored_runs` says which stored runs still hold. Both only
add records to its history, so the course that follows is the same in every case: it asks for its runs, and gets those
that the history holds for free.
"""

import json
import logging
import platform
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import NamedTuple

from mbotune import __version__
from mbotune.base.errors import InputError
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.driver.cost_label import take_cost_rule
from mbotune.tuning.driver.reopening.changes import changes_between
from mbotune.tuning.driver.reopening.continuation import continue_from
from mbotune.tuning.driver.reopening.finishing import end_search, reopen_search
from mbotune.tuning.driver.reopening.growth import grow
from mbotune.tuning.driver.reopening.migrated import take_todays_rules
from mbotune.tuning.driver.reopening.redoing import redo_failures
from mbotune.tuning.driver.reopening.repeater import Repeater
from mbotune.tuning.driver.reopening.solver_changes import adopt_solver_version, confirm_stored_runs
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import VALIDATION

_log = logging.getLogger(__name__)


class Wishes(NamedTuple):
    """What a user wants of a stored study, besides what its file says."""

    redo_failed: bool = False  # to make its failed runs again
    finish: int | None = None  # to end its search, and reach a verdict within so many more runs


def opened(name: str, asked: Header, stored: History | None, ends_early: bool = False) -> History:
    """Returns the history to go on with: a new one, or the stored one, grown to what is `asked`.

    Raises InputError if that differs from the stored study in any other way. A search that was ended early goes
    on, unless the command `ends_early` too.
    """
    versions = {package: version(package) for package in ("optuna", "ray", "numba", "numpy", "scipy")}
    if stored is None:
        versions = {"mbotune": __version__, "python": platform.python_version(), **versions}
        return History.begun(name, replace(asked, versions=versions))
    if not ends_early:
        reopen_search(stored)
    take_cost_rule(stored, asked)
    _check_same_study(stored, asked)
    grow(stored, asked)
    if stored.finished:
        return stored
    if (began := stored.header.versions["optuna"]) != versions["optuna"]:
        _log.warning("study '%s' began under Optuna %s, whose sampler may differ from this one", name, began)
    if stored.header.settings.repeatable and not asked.settings.repeatable:  # it can stop being so at any time
        stored.redefine(settings=replace(stored.header.settings, repeatable=False))
    return stored


def settle_stored_runs(
    plan: Plan, history: History, earlier: Sequence[History], wishes: Wishes, repeater: Repeater
) -> None:
    """Withdraws the stored runs that no longer hold, and takes those of the `earlier` studies that do."""
    if wishes.redo_failed and history.runs:
        redo_failures(history, repeater)
    adopt_solver_version(history, plan.header)
    if not history.finished:
        take_todays_rules(history, plan.header)
    if earlier:
        continue_from(plan, history, earlier, repeater)
    elif _rests_on_stored_runs(history, wishes.finish):
        confirm_stored_runs(history, repeater)
    if wishes.finish:  # last, as it counts on the runs that are left
        end_search(plan, history, wishes.finish)


def _rests_on_stored_runs(history: History, finish: int | None) -> bool:
    """Returns whether it matters that a user's solver is still the one that made them."""
    traits = history.header.traits
    is_finished_anew = history.finishing is not None and history.finishing.runs != finish
    if not traits.can_fail or (history.finished and not is_finished_anew):
        return False
    if finish:  # only the validation is left, which has runs of its own unless it copies known calls
        return traits.deterministic or history.runs.total([VALIDATION]) > 0
    return True


def _check_same_study(stored: History, asked: Header) -> None:
    if changes := changes_between(stored.header, asked):
        advice = "Choose another --name"
        if asked.settings.strategy == "joint" and not stored.header.is_evaluation:
            quoted = json.dumps(stored.name, ensure_ascii=False)
            advice += f"; continue_from = [{quoted}] then takes the runs that still hold"
        raise InputError(f"study '{stored.name}' exists, and this differs: {'; '.join(changes)}. {advice}")
