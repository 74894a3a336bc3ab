"""A verdict in sentences."""

from mbotune.studies.analysis.verdict import Gain, Verdict
from mbotune.studies.pages.terms import terms_of


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _judgement(verdict: Verdict, gain: Gain, better: str, worse: str) -> str:
    interval, figures = gain.estimate.interval, f"gain {gain.estimate.value:z.2f}{terms_of(verdict.header).gain}"
    if interval is None:
        return f"{figures}. One independent instance gives no interval, so no difference was shown."
    figures += f", 95% interval {interval[0]:z.2f} to {interval[1]:z.2f}"
    if interval[0] <= 0 <= interval[1]:
        return f"{figures}. The interval includes zero: no difference was shown."
    if not gain.shown:
        return f"{figures}. After correcting for the number of comparisons, no difference was shown."
    return f"{figures}. {better if gain.estimate.value > 0 else worse}"


def sentences(verdict: Verdict) -> list[str]:
    header, winner, terms = verdict.header, verdict.winner, terms_of(verdict.header)
    lines = [f"Winner: {verdict.label(winner)}."]
    if leading := header.profile.leading:
        lines[0] += f" The numbers are {', '.join(leading[:-1])} and {leading[-1]}."
    lines += _failure_notes(verdict)
    if winner == verdict.standard:
        lines.append(f"That is {header.profile.standard_title}: no difference was shown, and the gain is zero.")
    for where, instances in verdict.sets.items():
        for place, (name, baseline) in enumerate(verdict.baselines.items()):
            if baseline != winner:
                ours, theirs = (terms.score(verdict.scores(each, instances).mean()) for each in (winner, baseline))
                gain = verdict.gains[where, winner, baseline]
                lines.append(
                    f"On {_count(len(instances), f'{where} instance')}, {'mean cost ' * (not terms.has_references)}"
                    f"{ours} against {theirs} for {name if place else terms.standard}: "
                    + _judgement(verdict, gain, "The winner is better.", "The winner is worse.")
                )
    if len(verdict.sets) == 1:
        lines.append("The study has no unseen instances, so this says nothing about other instances.")
    if verdict.group_gains:
        judgement = _judgement(
            verdict, verdict.group_gains[None], "Tuning by group is better.", "One for all is better."
        )
        lines.append(f"A configuration for each group against one for all: {judgement}")
    return lines + _method_notes(verdict) + _reference_notes(verdict)


def _failure_notes(verdict: Verdict) -> list[str]:
    failures = sorted(verdict.contents.failures, key=lambda each: (each.phase, each.instance, each.run, each.error))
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
            f"In all, {_count(len(failures), 'run')} of {configurations} failed, and counted as worse than any other "
            "run. The report lists their errors."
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
    if header.profile.standard_title != "the defaults" and header.profile.name:
        notes.append(
            f"Not every parameter has a default, so the study compares with {header.profile.standard_title}: "
            f"{verdict.label(verdict.standard)}."
        )
    if not header.has_references:
        notes.append("A gain is the cost saved on an instance, in %, averaged so that each instance counts alike.")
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
    for index, best in sorted(verdict.contents.below_reference.items()):
        record = records[index]
        reference = "best known" if record.reference_kind == "best known" else f"{record.reference_kind} reference"
        notes.append(
            f"{record.name}: {profile.cost} {record.in_units(best.cost)} is below the {reference} "
            f"{record.in_units(record.reference or 0):.15g}, with the {profile.solution} "
            f"{' '.join(map(str, best.solution))}."
        )
    return notes
