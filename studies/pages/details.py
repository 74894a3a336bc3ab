"""What `compare` and the report add to a verdict: further baselines, classes of instances, and what it rests on."""

from collections.abc import Iterator

from mbotune.studies.analysis.edges import at_edges
from mbotune.studies.analysis.front import front_of
from mbotune.studies.analysis.validated import TUNING, UNSEEN
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages.cautions import failure_totals
from mbotune.studies.pages.cells import milliseconds
from mbotune.studies.pages.findings import TIES, gain_in_words, later_verdict_notes, shared_data_note
from mbotune.studies.pages.front import front_notes
from mbotune.studies.pages.metrics import constraint_evidence
from mbotune.studies.pages.remarks import UNEQUAL_TIMES, gains_by_class
from mbotune.studies.pages.table import counted, listed

_MOST_RECORDS = 5  # solutions below their references


def details(verdict: Verdict) -> list[str]:
    """Returns them as paragraphs."""
    if not verdict.has_feasible_winner:
        return []
    front = front_of(verdict)
    return [
        *_other_baselines(verdict),
        *constraint_evidence(verdict, verdict.winner, "the winner"),
        *(front_notes(front) if front else ()),
        *failure_totals(verdict),
        *_time_notes(verdict),
        *_sample_notes(verdict),
        *_population(verdict),
        *_class_notes(verdict),
        *_edge_notes(verdict),
        *_method_notes(verdict),
        *_reference_notes(verdict),
    ]


def _other_baselines(verdict: Verdict) -> Iterator[str]:
    if rival := verdict.other_kind:
        yield f"{rival.name.capitalize()} that the search found is {verdict.label(rival.configuration)}."
    for name, baseline in list(verdict.baselines.items())[1:]:
        if baseline != verdict.winner:
            for where in verdict.sets:
                gain = verdict.gains[where, verdict.winner, baseline]
                yield f"Over {name} on the {where} instances: {gain_in_words(verdict, gain)}."


def _time_notes(verdict: Verdict) -> list[str]:
    if not (times := verdict.milliseconds):
        return []
    others = {
        verdict.header.wording.standard_title if each == verdict.standard else name: times[each]
        for name, each in verdict.baselines.items()
        if each != verdict.winner
    }
    own = times[verdict.winner]
    against = "".join(f", {milliseconds(ms)} for {name}" for name, ms in others.items())
    unequal = [name for name, ms in others.items() if max(ms, own) > UNEQUAL_TIMES * min(ms, own)]
    caveat = f" So the gain over {' and '.join(unequal)} is not one at equal time." if unequal else ""
    return [f"By the solver's cost model, a run takes {milliseconds(own)} for the winner{against}.{caveat}"]


def _sample_notes(verdict: Verdict) -> list[str]:
    whole = {TUNING: verdict.header.tuning, UNSEEN: verdict.header.unseen}
    return [
        f"The validation drew {len(sample):,} of the {len(whole[where]):,} {where} instances, spread over their "
        "classes. Its interval takes them as a sample, so it speaks for all of them."
        for where, sample in verdict.sets.items()
        if len(sample) < len(whole[where])
    ]


def _population(verdict: Verdict) -> Iterator[str]:
    if unseen := verdict.sets.get(UNSEEN):
        kinds = verdict.fixed_kinds(unseen)
        mix = f", in the same mix of {listed(kinds)}" if kinds else ""
        yield f"The interval on the unseen instances speaks for new ones that are made as these were{mix}."
        yield from shared_data_note(verdict, UNSEEN)


def _class_notes(verdict: Verdict) -> Iterator[str]:
    for kind, where, gains in gains_by_class(verdict):
        figures = ", ".join(f"{name} {verdict.figure(gain).cell()}" for name, gain in gains.items())
        clear = [name for name, gain in gains.items() if gain.is_shown_gain]
        if len(clear) == len(gains):
            shown = "Each class shows a clear gain."
        elif clear:
            shown = f"It is clear only for {listed(clear)}."
        else:
            shown = "No single class shows a clear gain."
        marks = dict.fromkeys(note for gain in gains.values() for note in verdict.figure(gain).notes)
        yield " ".join([f"Gain by {kind} on the {where} instances: {figures}.", shown, *marks])
    for (where, kind, name), gain in verdict.class_gains.items():
        if gain.is_loss:
            opening = f"The winner {'is' if gain.shown else 'may be'} worse on the {where} instances of {kind} {name}"
            yield f"{opening}: gain {verdict.figure(gain).with_interval}."


def _edge_notes(verdict: Verdict) -> Iterator[str]:
    edges = [f"the {side} end of {name} ({end:g})" for name, side, end in at_edges(verdict.header, verdict.winner)]
    if edges and verdict.winner != verdict.standard:
        yield f"The winner lies at {listed(edges)}. A wider range may hold a better one."


def _method_notes(verdict: Verdict) -> list[str]:
    header, notes = verdict.header, []
    if published := header.wording.published:
        elsewhere = f"its own {len(published['by_instance'])} instances and budget, which differ from this study's"
        notes.append(
            f"The paper published {published['mean']}% for {verdict.label(verdict.standard)}, from {published['runs']} "
            f"runs on each of {'these instances' if verdict.is_published_experiment else elsewhere}."
        )
    if header.wording.lacks_defaults:
        notes.append(
            f"Not every parameter has a default, so the study compares with {header.wording.standard_title}: "
            f"{verdict.label(verdict.standard)}."
        )
    notes += filter(None, [verdict.objective.gain_note, TIES])
    notes += later_verdict_notes(verdict)
    if verdict.are_deterministic(verdict.winner, verdict.standard):
        return [
            *notes,
            "The solver is deterministic, so intervals are over the instances. Only unseen ones test afresh.",
        ]
    each = f"each {'sampled ' * verdict.sampled}tuning instance"
    notes.append(f"All figures are from fresh seeds: {counted(verdict.runs(header.tuning), 'run')} on {each}.")
    return notes


def _reference_notes(verdict: Verdict) -> list[str]:
    records, profile = verdict.header.instances, verdict.header.profile
    notes = []
    method = profile.known.reference_method and profile.known.reference_method.name
    for kind, origin in {
        "computed": f"computed by this study with {method}",
        "given": "given in the study file",
    }.items():
        if count := sum(record.reference_kind == kind for record in records):
            cost = profile.wording.cost
            notes.append(f"For {count} of {len(records)} instances, deviations are from a reference {cost} {origin}.")
    for index, best in sorted(verdict.history.below_reference.items())[:_MOST_RECORDS]:
        record = records[index]
        reference = "best known" if record.reference_kind == "best known" else f"{record.reference_kind} reference"
        notes.append(
            f"{record.name}: {profile.wording.cost} {record.in_units(best.cost)} is below the {reference} "
            f"{record.in_units(verdict.history.references[index]):.15g}, with the {profile.wording.solution} "
            f"{' '.join(map(str, best.solution))}."
        )
    if (rest := len(verdict.history.below_reference) - _MOST_RECORDS) > 0:
        notes.append(f"The export lists {rest} more below their references.")
    return notes
