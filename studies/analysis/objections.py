"""What speaks against using a study's winner, in a few words that an export and a list can hold."""

from collections.abc import Iterator

from mbotune.studies.analysis.front import front_of
from mbotune.studies.analysis.validated import TUNING, UNSEEN
from mbotune.studies.analysis.verdict import Verdict
from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective.constraint_checks import Finding, are_broken

BETTER = "better"


def outcome_of(verdict: Verdict) -> str:
    """Returns "better" if nothing speaks against using the winner, and otherwise all that does."""
    if not verdict.has_winner:
        return "no winner, as no run was solved"
    if verdict.breaks_constraints:
        return "no winner, as no configuration keeps the constraints"
    objections = [*_of_gains(verdict), *_of_level(verdict), *_of_constraints(verdict), *_of_failures(verdict)]
    return "; ".join(objections) if objections else BETTER


def _of_gains(verdict: Verdict) -> Iterator[str]:
    title = verdict.header.wording.standard_title
    if verdict.winner == verdict.standard:
        yield f"no gain over {title}"
    elif not _breaks_constraints(verdict, verdict.standard):  # else the standard is no choice, however it scores
        yield from _against_standard(verdict, title)
    if verdict.history.unseen_before_tuned_on:
        yield "an earlier study was tuned on unseen instances"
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
    for (where, kind, name), gain in verdict.class_gains.items():
        if gain.shown and gain.estimate.value < 0:
            yield f"worse on the {where} instances of {kind} {name}"


def _of_level(verdict: Verdict) -> Iterator[str]:
    if (front := front_of(verdict)) is None or _breaks_constraints(verdict, verdict.standard):
        return
    title, metric = verdict.header.wording.standard_title, front.trade_off.metric
    for where in verdict.sets:
        if front.is_worse_than_standard(verdict.winner, where):
            yield f"worse than {title} in {metric} on the {where} instances"


def _breaks_constraints(verdict: Verdict, configuration: Assignment) -> bool:
    return are_broken(verdict.checks(configuration, verdict.sets[TUNING]))


def _of_constraints(verdict: Verdict) -> Iterator[str]:
    for where, instances in verdict.sets.items():
        for check in verdict.checks(verdict.winner, instances):
            if check.finding is not Finding.HOLDS:
                verb = "breaks" if check.finding is Finding.BROKEN else "may break"
                yield f"{verb} {check.constraint.text} on the {where} instances"


def _of_failures(verdict: Verdict) -> Iterator[str]:
    ours, theirs = (_endings(verdict, each) for each in (verdict.winner, verdict.standard))
    failed, their_failed = (sum(map(verdict.objective.measure.is_failure, each)) for each in (ours, theirs))
    if failed * len(theirs) > their_failed * len(ours):
        yield f"failed in {failed:,} of {len(ours):,} runs"


def _endings(verdict: Verdict, configuration: Assignment) -> list[Status]:
    """Returns how each of a configuration's runs has ended, as far as the last version of the solver made them."""
    history = verdict.history
    return [
        status
        for place, (_, status) in history.runs.endings.items()
        if place[1] == configuration and place not in history.runs.of_earlier_version
    ]
