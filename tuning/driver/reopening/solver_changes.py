"""Whether the solver is still the one that made the stored runs.

No list of a solver's files is complete: a wrapper may start a program that has been rebuilt. So besides comparing
versions, a few stored runs are repeated before the others are trusted.
"""

import itertools
import logging
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto
from functools import cache

from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.results import SECONDS, RunResult, Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.driver.reopening.repeater import Original, Repeater
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import EARLIER, VALIDATION, VERDICT_PHASES
from mbotune.tuning.records.runs import Run
from mbotune.tuning.records.turns import RepeatCheck, SolverChange

_log = logging.getLogger(__name__)
_REPEATS = 4  # more would show a change that touches only a few runs, and cost more at each resume


class Repeats(Enum):
    """What repeating stored runs has shown."""

    SAME = auto()
    CHANGED = auto()  # the solver gives other results, and gives those steadily
    UNCLEAR = auto()  # it does not repeat its own results, or its result is a time


def adopt_solver_version(history: History, asked: Header) -> None:
    """Records the solver's version for the runs to come, and where it and its instances are now.

    If the version is another, the runs for a verdict are withdrawn. A finished study only says so.
    """
    header = history.header
    has_changed = asked.profile.version.differs_from(header.profile.version)
    if has_changed and history.finished:
        _log.warning(
            "the solver's files have changed since study '%s' finished; its verdict is for the old", history.name
        )
    elif has_changed:
        _note_change(history, "the solver's files have changed")
    version = header.profile.version if history.finished else asked.profile.version
    profile = replace(header.profile, version=version, home=asked.profile.home)
    instances = [replace(old, source=new.source) for old, new in zip(header.instances, asked.instances, strict=True)]
    if profile != header.profile or instances != header.instances:
        history.redefine(profile=profile, instances=instances)


def confirm_stored_runs(history: History, repeater: Repeater) -> None:
    """Repeats a few of a study's runs, and records what that shows for the runs to come."""
    seed_of = cache(history.run_seed)
    candidates = [Original(run, seed_of(run.phase)) for run in own_runs(history)]
    shown = what_repeats_show(candidates, history.header, repeater)
    if shown is Repeats.CHANGED:
        _note_change(history, "the solver's results have changed")
    differ = shown is Repeats.UNCLEAR
    if differ != history.repeats_differ:
        history.add(RepeatCheck(differ=differ))


def own_runs(history: History) -> list[Run]:
    """Returns the solved runs that a user's solver has made for this study, in its last version."""
    if not history.header.traits.can_fail:
        return []
    outdated = history.runs.of_earlier_version
    return [run for run in history.runs.solved_calls() if run.phase != EARLIER and run.key not in outdated]


def _note_change(history: History, cause: str) -> None:
    """Withdraws the runs for a verdict, and marks the others as those of an earlier version."""
    _log.warning(
        "%s since study '%s' began. The search keeps its earlier runs, and the verdict will rest on the new solver "
        "alone",
        cause,
        history.name,
    )
    history.withdraw(history.runs.keys(VERDICT_PHASES), f"{cause} since")
    history.add(SolverChange())


def what_repeats_show(candidates: Sequence[Original], header: Header, repeater: Repeater) -> Repeats:
    """Repeats a few of these runs in the study with this `header`."""
    if not header.objective.judged_by.can_repeat:
        return Repeats.UNCLEAR
    if not (chosen := _chosen(candidates, header.standard)):
        return Repeats.SAME
    results = repeater.repeat(chosen)
    now = [_figures(result, header) for result in results]
    solved = [at for at, result in enumerate(results) if result.status is Status.OK]
    differing = [at for at in solved if now[at] != _figures(chosen[at].run, header)]
    if not differing:  # a run that fails now may be the machine's fault
        return Repeats.SAME if len(solved) == len(chosen) else Repeats.UNCLEAR
    # One more repeat exposes most solvers that vary by themselves. Only if it agrees are the others worth making.
    others = [at for at in solved if at != differing[0]]
    for places in (differing[:1], others):
        again = repeater.repeat([chosen[at] for at in places])
        if [_figures(result, header) for result in again] != [now[at] for at in places]:
            return Repeats.UNCLEAR
    return Repeats.CHANGED


def _figures(run: Run | RunResult, header: Header) -> list[float | None]:
    """Returns the numbers that a verdict rests on. Other metrics, such as memory, may vary without harm."""
    needed = [metric for metric in header.objective.metrics if metric != SECONDS]
    return [run.cost, *map((run.metrics or {}).get, needed)]


def _chosen(candidates: Sequence[Original], standard: Assignment) -> list[Original]:
    """Chooses by turns a run of the defaults and one of the configurations that ran most, on different instances."""
    solved = [each for each in candidates if each.run.status is Status.OK]
    if not solved:
        return []
    by_configuration: defaultdict[Assignment, list[Original]] = defaultdict(list)
    for each in solved:
        by_configuration[each.run.configuration].append(each)
    leaders = sorted(by_configuration, key=lambda each: len(by_configuration[each]), reverse=True)
    leaders = [each for each in leaders if each != standard] or [standard]
    turns = itertools.chain.from_iterable((standard, leader) for leader in itertools.cycle(leaders))
    usual_seconds = statistics.median(each.run.seconds or 0 for each in solved)
    chosen: list[Original] = []

    def unfitness(each: Original) -> tuple[bool, bool, bool]:
        is_met = any(other.run.instance == each.run.instance for other in chosen)
        is_slow = (each.run.seconds or 0) > 2 * usual_seconds
        return is_met, is_slow, each.run.phase != VALIDATION

    for configuration in itertools.islice(turns, _REPEATS):
        if left := [each for each in by_configuration[configuration] if each not in chosen]:
            chosen.append(min(left, key=unfitness))
    return chosen
