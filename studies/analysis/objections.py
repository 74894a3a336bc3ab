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
    return "; ".join([*_of_gain(verdict), *reservations(verdict)]) or BETTER


def is_standard_a_choice(verdict: Verdict) -> bool:
    """Returns whether the winner has to beat the standard. It need not if that breaks a constraint."""
    return not _breaks_constraints(verdict, verdict.standard)


def lost_sets(verdict: Verdict) -> list[str]:
    """Returns the sets of instances on which the winner loses to the standard."""
    return [where for where in verdict.sets if verdict.gain_of_winner(where).is_loss]


def decisive_set(verdict: Verdict) -> str:
    """Returns the set that has the last word. That is the unseen one, unless it is too small to give an interval."""
    if UNSEEN in verdict.sets and verdict.gain_of_winner(UNSEEN).estimate.interval:
        return UNSEEN
    return TUNING


def _of_gain(verdict: Verdict) -> Iterator[str]:
    title = verdict.header.wording.standard_title
    if verdict.winner == verdict.standard:
        yield f"no gain over {title}"
    elif not is_standard_a_choice(verdict):
        return
    elif lost := lost_sets(verdict):
        yield f"worse than {title} on the {' and the '.join(lost)} instances"
    elif not verdict.gain_of_winner(decisive := decisive_set(verdict)).is_shown_gain:
        yield f"no gain shown on the {decisive} instances"


def reservations(verdict: Verdict) -> list[str]:
    """Returns what speaks against the winner even if it gains over the standard."""
    flattered = ["an earlier study was tuned on unseen instances"] if verdict.history.unseen_before_tuned_on else []
    return [*losses(verdict), *flattered, *_of_constraints(verdict), *_of_failures(verdict)]


def losses(verdict: Verdict) -> list[str]:
    """Returns each other way in which the winner is shown to be worse. Each begins with "worse"."""
    return [*_in_classes(verdict), *_to_baselines(verdict), *_in_level(verdict)]


def _in_classes(verdict: Verdict) -> Iterator[str]:
    if is_standard_a_choice(verdict) and not lost_sets(verdict):
        for (where, kind, name), gain in verdict.class_gains.items():
            if gain.is_shown_loss:
                yield f"worse on the {where} instances of {kind} {name}"


def _to_baselines(verdict: Verdict) -> Iterator[str]:
    for name, baseline in verdict.baselines.items():
        if baseline != verdict.standard and not _breaks_constraints(verdict, baseline):
            for where in verdict.sets:
                if verdict.gains[where, verdict.winner, baseline].is_shown_loss:
                    yield f"worse than {name} on the {where} instances"


def _in_level(verdict: Verdict) -> Iterator[str]:
    if (front := front_of(verdict)) is None or not is_standard_a_choice(verdict):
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
    runs = verdict.history.runs
    own = [series for series in runs.series() if series.configuration == configuration]
    keys = (key for series in own for key in runs.keys_of(series))
    return [runs.endings[key].status for key in keys if key in runs.endings and key not in runs.of_earlier_version]
