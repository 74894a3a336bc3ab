"""A verdict in sentences."""

from mbotune.studies.analysis.verdict import TUNING, UNSEEN, Gain, Verdict

_MOST_LISTED = 5
_ABOUT_EQUAL = 1.5  # the ratio of two times


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _judgement(verdict: Verdict, gain: Gain, better: str, worse: str) -> str:
    interval, figures = gain.estimate.interval, f"gain {gain.estimate.value:z.2f}{verdict.objective.gain_unit}"
    if interval is None:
        return f"{figures}. One independent instance gives no interval, so no difference was shown."
    figures += f", 95% interval {interval[0]:z.2f} to {interval[1]:z.2f}"
    if interval[0] <= 0 <= interval[1]:
        return f"{figures}. The interval includes zero: no difference was shown."
    if not gain.shown:
        return f"{figures}. After correcting for the number of comparisons, no difference was shown."
    return f"{figures}. {better if gain.estimate.value > 0 else worse}"


def sentences(verdict: Verdict) -> list[str]:
    header, winner, objective = verdict.header, verdict.winner, verdict.objective
    lines = [f"Winner: {verdict.label(winner)}."]
    if leading := header.profile.leading:
        lines[0] += f" The numbers are {', '.join(leading[:-1])} and {leading[-1]}."
    lines += _failure_notes(verdict)
    if winner == verdict.standard:
        lines.append(f"That is {header.profile.standard_title}: no difference was shown, and the gain is zero.")
    for where, instances in verdict.sets.items():
        for place, (name, baseline) in enumerate(verdict.baselines.items()):
            if baseline != winner:
                ours, theirs = (objective.text(verdict.scores(each, instances).mean()) for each in (winner, baseline))
                gain = verdict.gains[where, winner, baseline]
                lines.append(
                    f"On {_count(len(instances), f'{where} instance')}, {objective.mean_prefix}"
                    f"{ours} against {theirs} for {name if place else verdict.standard_label}: "
                    + _judgement(verdict, gain, "The winner is better.", "The winner is worse.")
                )
    lines += [*_time_notes(verdict), _population(verdict), *_class_notes(verdict)]
    if verdict.group_gains:
        judgement = _judgement(
            verdict, verdict.group_gains[None], "Tuning by group is better.", "One for all is better."
        )
        lines.append(f"A configuration for each group against one for all: {judgement}")
    return lines + _method_notes(verdict) + _reference_notes(verdict)


def _time_notes(verdict: Verdict) -> list[str]:
    if not (times := verdict.milliseconds):
        return []
    others = {
        verdict.header.profile.standard_title if each == verdict.standard else name: times[each]
        for name, each in verdict.baselines.items()
        if each != verdict.winner
    }
    own, against = times[verdict.winner], "".join(f", {ms:.3g} ms for {name}" for name, ms in others.items())
    unequal = [name for name, ms in others.items() if max(ms, own) > _ABOUT_EQUAL * min(ms, own)]
    caveat = f" So the gain over {' and '.join(unequal)} is not one at equal time." if unequal else ""
    return [f"By the solver's cost model, a run takes {own:.3g} ms for the winner{against}.{caveat}"]


def _population(verdict: Verdict) -> str:
    if not (unseen := verdict.header.unseen):
        return "The study has no unseen instances, so this says nothing about other instances."
    kinds, units = verdict.fixed_kinds(unseen), len(set(verdict.units(unseen)))
    mix = f", in the same mix of {' and '.join(kinds)}" if kinds else ""
    shared = f"; those that share data count as one, which leaves {units}" if units < len(unseen) else ""
    return f"The unseen interval speaks for new instances made as these were{mix}. It takes them as a sample{shared}."


def _class_notes(verdict: Verdict) -> list[str]:
    gains, notes = verdict.class_gains, []
    for kind in dict.fromkeys(kind for _, kind, _ in gains):
        where = UNSEEN if any(key[:2] == (UNSEEN, kind) and gains[key].estimate.interval for key in gains) else TUNING
        if of_kind := {name: gain for (*place, name), gain in gains.items() if place == [where, kind]}:
            figures = ", ".join(f"{name} {gain.estimate.value:z.2f}" for name, gain in of_kind.items())
            better = [name for name, gain in of_kind.items() if gain.shown and gain.estimate.value > 0]
            shown = (
                "each" if len(better) == len(of_kind) else f"{', '.join(better)} only" if better else "no single one"
            )
            notes.append(f"Gain by {kind} on the {where} instances: {figures}. It is beyond the noise for {shown}.")
    for (where, kind, name), gain in gains.items():
        if gain.estimate.interval and gain.estimate.interval[1] < 0:
            low, high = gain.estimate.interval
            notes.append(
                f"The winner {'is' if gain.shown else 'may be'} worse on the {where} instances of {kind} {name}: "
                f"gain {gain.estimate.value:.2f}, 95% interval {low:.2f} to {high:.2f}."
            )
    return notes


def _failure_notes(verdict: Verdict) -> list[str]:
    failures = sorted(verdict.history.failures, key=lambda each: (each.phase, each.instance, each.run, each.error))
    notes = []
    named = [("the winner", verdict.winner), (verdict.header.profile.standard_title, verdict.standard)]
    for name, configuration in named[: 1 + (verdict.winner != verdict.standard)]:
        if own := [each for each in failures if each.configuration == configuration]:
            notes.append(
                f"Warning: {_count(len(own), 'run')} of {name} failed, such as on "
                f"{verdict.header.instances[own[0].instance].name}: {' '.join(own[0].error.split())[:300]}"
            )
    if failures:
        configurations = _count(len({each.configuration for each in failures}), "configuration")
        notes.append(
            f"In all, {_count(len(failures), 'run')} of {configurations} failed, and {verdict.objective.price_note}. "
            "The report lists their errors."
        )
    return notes


def _method_notes(verdict: Verdict) -> list[str]:
    header, notes = verdict.header, []
    if published := header.profile.published:
        elsewhere = f"its own {len(published['by_instance'])} instances and budget, which differ from this study's"
        notes.append(
            f"The paper published {published['mean']}% for {verdict.label(verdict.standard)}, from {published['runs']} "
            f"runs on each of {'these instances' if verdict.is_published_experiment else elsewhere}."
        )
    if header.profile.lacks_defaults:
        notes.append(
            f"Not every parameter has a default, so the study compares with {header.profile.standard_title}: "
            f"{verdict.label(verdict.standard)}."
        )
    notes += filter(None, [verdict.objective.gain_note])
    notes.append(f"All figures are from fresh seeds: {verdict.runs(header.tuning):,} runs on each tuning instance.")
    return notes


def _reference_notes(verdict: Verdict) -> list[str]:
    records, profile = verdict.header.instances, verdict.header.profile
    notes = []
    method = profile.reference_method and profile.reference_method.name
    for kind, origin in {
        "computed": f"computed by this study with {method}",
        "given": "given in the study file",
    }.items():
        if count := sum(record.reference_kind == kind for record in records):
            notes.append(
                f"For {count} of {len(records)} instances, deviations are from a reference {profile.cost} {origin}."
            )
    for index, best in sorted(verdict.history.below_reference.items())[:_MOST_LISTED]:
        record = records[index]
        reference = "best known" if record.reference_kind == "best known" else f"{record.reference_kind} reference"
        notes.append(
            f"{record.name}: {profile.cost} {record.in_units(best.cost)} is below the {reference} "
            f"{record.in_units(record.reference or 0):.15g}, with the {profile.solution} "
            f"{' '.join(map(str, best.solution))}."
        )
    if (rest := len(verdict.history.below_reference) - _MOST_LISTED) > 0:
        notes.append(f"The export lists {rest} more below their references.")
    return notes
