"""The short sentences under a verdict's table."""

from collections.abc import Iterator

from mbotune.base.figure import Figure, times
from mbotune.studies.analysis.objections import decisive_set
from mbotune.studies.analysis.ratios import Ratio, speed_up
from mbotune.studies.analysis.statistics import Floats, on_these_instances
from mbotune.studies.analysis.validated import TUNING, UNSEEN, Gain
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages.findings import gain_in_words, reason_for_doubt
from mbotune.studies.pages.metrics import kept_constraints
from mbotune.studies.pages.table import counted, listed

# Ratios of two runs' times: from the first on it is mentioned, and from the second a gain is not one at equal time.
_ABOUT_EQUAL, UNEQUAL_TIMES = 1.05, 1.5


def of_gains(verdict: Verdict) -> list[str]:
    """Returns what the table's figures are, and what they hide."""
    lines = [verdict.objective.legend]
    if verdict.winner == verdict.standard:
        return lines
    if verdict.are_deterministic(verdict.winner, verdict.standard):
        lines.append("The winner was chosen on the tuning instances, which flatters it there.")
    if UNSEEN not in verdict.sets:
        lines.append("The study has no unseen instances, so this says nothing about other instances.")
    reasons = (reason_for_doubt(verdict.gain_of_winner(where)) for where in verdict.sets)
    lines += dict.fromkeys(filter(None, reasons))
    where = decisive_set(verdict)
    return [
        *lines,
        *_signs(verdict, where),
        *_speed_up(verdict, where),
        *_disagreement(verdict, where),
        *_classes(verdict),
    ]


def of_winner(verdict: Verdict) -> list[str]:
    """Returns what else a user of the winner should know."""
    lines = [*_run_time(verdict), *_other_kind(verdict), *_groups(verdict)]
    if kept := kept_constraints(verdict, verdict.winner):
        lines.append(f"The winner keeps {listed(kept)}.")
    return [*lines, *_ending(verdict)]


def _signs(verdict: Verdict, where: str) -> Iterator[str]:
    """Notes when the standard's scores have both signs, as they do once a score's negative penalty is among them."""
    objective, theirs = verdict.objective, verdict.scores(verdict.standard, verdict.sets[where])
    if objective.gain_unit == "%" and theirs.min() < 0 < theirs.max():
        yield f"The {objective.noun}s have both signs, so a gain is in % of their mean size, and not of their mean."


def _saved_by_instance(verdict: Verdict, where: str) -> Floats:
    ours, theirs = (verdict.scores(each, verdict.sets[where]) for each in (verdict.winner, verdict.standard))
    saved: Floats = verdict.objective.sign * (theirs - ours).mean(axis=1)
    return saved


def is_plain_mean_worse(verdict: Verdict, where: str) -> bool:
    """Returns whether the winner's mean is worse than the standard's. It can be, if instances are weighted."""
    return bool(_saved_by_instance(verdict, where).mean() < 0)


def _disagreement(verdict: Verdict, where: str) -> Iterator[str]:
    saved, gain = _saved_by_instance(verdict, where), verdict.gain_of_winner(where)
    won, lost = int((saved > 0).sum()), int((saved < 0).sum())
    if gain.shown and saved.mean() * gain.estimate.value < 0:
        plain = "worse" if saved.mean() < 0 else "ahead"
        yield f"Its plain mean {verdict.objective.noun} is {plain}, as a few large figures decide that."
    if saved.mean() * (won - lost) < 0 and (gain.shown or verdict.objective.runs_can_fail):
        yield (
            f"The mean and the typical instance disagree: the winner is ahead on {counted(won, f'{where} instance')} "
            f"and behind on {lost}, but the {'losses' if won > lost else 'gains'} are larger."
        )


def _speed_up(verdict: Verdict, where: str) -> Iterator[str]:
    objective, instances, gain = verdict.objective, verdict.sets[where], verdict.gain_of_winner(where)
    if not objective.record.is_time or objective.by_rank or not isinstance(gain.estimate, Ratio):
        return
    compared = (verdict.winner, verdict.standard)
    solved = (verdict.unsolved(verdict.winner, instances) + verdict.unsolved(verdict.standard, instances)) == 0
    if solved.all():
        if gain.estimate.interval:
            low, high = map(speed_up, gain.estimate.interval)
            factor = times(speed_up(gain.estimate.value), (low, high))
            yield f"On the {where} instances, that is a speed-up of {factor.with_interval}."
        return
    yield "The gain includes the penalty for unsolved runs, so it is no speed-up."
    ours, theirs = (float(verdict.scores(each, instances)[solved].sum()) for each in compared)
    if ours:
        pairs = f"{solved.sum():,} of {solved.size:,} pairs of {where} runs"
        yield f"In the {pairs} that both solved, the winner is {times(theirs / ours)} as fast."


def gains_by_class(verdict: Verdict) -> Iterator[tuple[str, str, dict[str, Gain]]]:
    """Yields each kind of class, the set of instances that tells most about it, and the gain in each of its classes."""
    gains = verdict.class_gains
    for kind in dict.fromkeys(kind for _, kind, _ in gains):
        by_set = {
            where: {name: gain for (*place, name), gain in gains.items() if place == [where, kind]}
            for where in (TUNING, UNSEEN)
        }
        where = UNSEEN if any(gain.estimate.interval for gain in by_set[UNSEEN].values()) else TUNING
        if by_set[where]:
            yield kind, where, by_set[where]


def _classes(verdict: Verdict) -> Iterator[str]:
    only: list[str] = []
    for kind, _, gains in gains_by_class(verdict):
        clear = [name for name, gain in gains.items() if gain.is_shown_gain]
        if 0 < len(clear) < len(gains):
            only.append(f"By {kind}, {'it' if only else 'the gain'} is clear only for {listed(clear)}.")
    if only:
        yield " ".join(only)


def _run_time(verdict: Verdict) -> Iterator[str]:
    if verdict.outcome.front or not verdict.milliseconds.get(verdict.standard):
        return
    ratio = verdict.milliseconds[verdict.winner] / verdict.milliseconds[verdict.standard]
    if ratio > UNEQUAL_TIMES:
        yield f"The winner's runs take {times(ratio, unit=' times')} as long, so this is no gain at equal time."
    elif ratio > _ABOUT_EQUAL:
        yield f"The winner's runs take {ratio - 1:.0%} longer."
    elif ratio < 1 / _ABOUT_EQUAL:
        yield f"The winner's runs take {1 - ratio:.0%} less time."


def _other_kind(verdict: Verdict) -> Iterator[str]:
    """Compares a rule with the best constant, or the other way round."""
    if (scaling := verdict.header.scaling) is None:
        return
    if not scaling.used_exponents(verdict.winner):
        yield f"The winner is a constant: following {listed(list(scaling.features), 'or')} brought no clear gain."
    if (rival := verdict.other_kind) and rival.configuration != verdict.winner:
        where = decisive_set(verdict)
        gain = verdict.gains[where, verdict.winner, rival.configuration]
        yield f"Over {rival.name} on the {where} instances: {gain_in_words(verdict, gain)}."


def _groups(verdict: Verdict) -> Iterator[str]:
    if verdict.group_gains:
        yield f"A winner for each group, over one for all: {gain_in_words(verdict, verdict.group_gains[None])}."


def _ending(verdict: Verdict) -> Iterator[str]:
    if verdict.outcome.ended_by == "finish":
        yield "The search was ended early, without its final race. Run it without --finish to go on."
    elif (target := verdict.header.settings.limits.target) is not None:
        ending = "ended at" if verdict.outcome.ended_by == "target" else "did not clearly reach"
        figure = Figure(target, verdict.objective.unit, decimals=verdict.objective.decimals)
        yield f"The search {ending} its target of {figure}. The validation {_on_target(verdict, target)}."


def _on_target(verdict: Verdict, target: float) -> str:
    mean = on_these_instances(verdict.scores(verdict.winner, verdict.sets[TUNING]))
    ahead = verdict.objective.sign * (target - mean.value)
    if verdict.sampled or mean.margin is None or abs(ahead) < mean.margin:
        return "cannot tell whether the winner reaches it"
    return "shows that the winner reaches it" if ahead >= 0 else "shows that the winner misses it"
