"""What speaks against using a study's winner, in a few words that an export and a list can hold."""

from collections.abc import Iterator

from mbotune.studies.analysis.validated import TUNING, UNSEEN
from mbotune.studies.analysis.verdict import Verdict
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.search.constraint_checks import Finding, are_broken

BETTER = "better"


def outcome_of(verdict: Verdict) -> str:
    """Returns "better" if nothing speaks against using the winner, and otherwise all that does."""
    if not verdict.has_winner:
        return "no winner, as no run was solved"
    if verdict.breaks_constraints:
        return "no winner, as no configuration keeps the constraints"
    objections = [*_of_gains(verdict), *_of_constraints(verdict), *_of_failures(verdict)]
    return "; ".join(objections) if objections else BETTER


def _of_gains(verdict: Verdict) -> Iterator[str]:
    title = verdict.header.profile.standard_title
    if verdict.winner == verdict.standard:
        yield f"no gain over {title}"
    elif not _breaks_constraints(verdict, verdict.standard):  # else the standard is no choice, however it scores
        yield from _against_standard(verdict, title)
    for name, baseline in verdict.baselines.items():
        if baseline != verdict.standard and not _breaks_constraints(verdict, baseline):
            for where in verdict.sets:
                gain = verdict.gains[where, verdict.winner, baseline]
                if gain.shown and gain.estimate.value < 0:
                    yield f"worse than {name} on the {where} instances"


def _against_standard(verdict: Verdict, title: str) -> Iterator[str]:
    gains = {where: verdict.gains[where, verdict.winner, verdict.standard] for where in verdict.sets}
    if lost := [where for where, gain in gains.items() if gain.is_loss]:
        yield f"worse than {title} on the {' and the '.join(lost)} instances"
        return
    # Unseen instances have the last word, unless they are too few to give an interval.
    decisive = UNSEEN if UNSEEN in gains and gains[UNSEEN].estimate.interval else TUNING
    if not (gains[decisive].shown and gains[decisive].estimate.value > 0):
        yield f"no gain shown on the {decisive} instances"
    if verdict.header.unseen_before_tuned_on:
        yield "an earlier study was tuned on unseen instances"
    for (where, kind, name), gain in verdict.class_gains.items():
        if gain.shown and gain.estimate.value < 0:
            yield f"worse on the {where} instances of {kind} {name}"


def _breaks_constraints(verdict: Verdict, configuration: Assignment) -> bool:
    return are_broken(verdict.checks(configuration, verdict.sets[TUNING]))


def _of_constraints(verdict: Verdict) -> Iterator[str]:
    for where, instances in verdict.sets.items():
        for check in verdict.checks(verdict.winner, instances):
            if check.finding is not Finding.HOLDS:
                verb = "breaks" if check.finding is Finding.BROKEN else "may break"
                yield f"{verb} {check.constraint.text} on the {where} instances"


def _of_failures(verdict: Verdict) -> Iterator[str]:
    """Where time is the aim, a timeout is a result, and the gain has counted it."""
    history, is_time = verdict.history, verdict.header.objective.is_time

    def counts(configuration: Assignment) -> tuple[int, int]:
        own = [each for each in history.failures if each.configuration == configuration]
        failed = sum(not (is_time and each.timed_out) for each in own)
        return failed, sum(history.run_count(phase, each) for phase, each in history.runs if each == configuration)

    failed, runs = counts(verdict.winner)
    their_failed, their_runs = counts(verdict.standard)
    if failed * their_runs > their_failed * runs:
        yield f"failed in {failed:,} of {runs:,} runs"
