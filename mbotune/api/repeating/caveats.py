"""Why a repeat of a study may not give its export."""

from mbotune import __version__
from mbotune.tuning.records.asked import Asked
from mbotune.tuning.records.events import FINISHED_EARLY, QUEUED
from mbotune.tuning.records.history import History


def caveats_of(history: History, asked: Asked, verdicts: int, states: int, grew_on_time: bool) -> list[str]:
    """Returns a sentence for each cause. A repeat passes through so many `states`, of which some had `verdicts`."""
    return [*_of_solver(history), *_of_course(history, verdicts, states, grew_on_time), *_of_origin(history, asked)]


def _of_solver(history: History) -> list[str]:
    header, caveats = history.header, []
    if not header.settings.repeatable:
        caveats.append("The study is not repeatable: its course depended on how long its runs took.")
    elif header.objective.cutoff or header.traits.reports_seconds:
        caveats.append("The study rests on times, so it repeats only as far as those do.")
    elif any(run.timed_out for run in history.runs.failures):
        caveats.append("Some runs timed out, which they may not do on another machine.")
    if history.repeats_differ and header.objective.judged_by.can_repeat:
        caveats.append("The solver was seen to give different results for the same seed.")
    if history.runs.of_earlier_version:
        caveats.append("The solver changed during the study, and the search saw its earlier version.")
    return caveats


def _of_course(history: History, verdicts: int, states: int, grew_on_time: bool) -> list[str]:
    outcome, caveats = history.outcome, []
    if outcome is None:
        caveats.append("The study has not finished, so there is no verdict to repeat yet.")
    elif outcome.ended_by == FINISHED_EARLY:
        caveats.append("The search was ended by --finish. A repeat makes as many trials, but also a final race.")
    taken_over = history.continuation.verdicts if history.continuation else 0
    if outcome and (states != verdicts or outcome.verdict_number > verdicts + taken_over):
        caveats.append("A repeat has another number of verdicts before its last, so its p-values can differ.")
    if grew_on_time:
        caveats.append("The study grew, and had a time limit, which may have cut its final races and validations.")
    if any(trial.origin == QUEUED for trial in history.trials()):
        caveats.append("Some trials were queued through Optuna, and a repeat does not get them.")
    return caveats


def _of_origin(history: History, asked: Asked) -> list[str]:
    caveats = []
    if (release := history.header.versions.get("mbotune", __version__)) != __version__:
        caveats.append(f"The study began in release {release}, whose search and verdict may differ from this one's.")
    if asked.is_inferred:
        caveats.append(
            "Its study file was not stored, so these keys are inferred from its results. Check its paths, and add "
            "any solver.files, pip, retries and scratch."
        )
    if (names := history.header.settings.continue_from) and not asked.earlier:
        caveats.append(f"It needs the stored studies that it continues from, as they were then: {', '.join(names)}.")
    for earlier in asked.earlier:
        caveats += [f"Of the earlier study '{earlier.keys['name']}': {caveat}" for caveat in earlier.caveats]
        if _changed_between(earlier, asked):
            caveats.append(f"The earlier study '{earlier.keys['name']}' ran on other versions of the same files.")
    return caveats


def _changed_between(earlier: Asked, later: Asked) -> bool:
    digests = {file.path: file.digest for file in later.files if file.role != "mentioned"}
    return any(file.digest and digests.get(file.path, file.digest) != file.digest for file in earlier.files)
