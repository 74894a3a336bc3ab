"""An evaluation in sentences: its answer, and what that rests on."""

from collections import defaultdict
from collections.abc import Iterator

from mbotune.studies.analysis.evaluation import Evaluation, Pair
from mbotune.studies.analysis.validated import Entry
from mbotune.studies.pages.findings import TIES, later_verdict_notes, shared_data_note
from mbotune.studies.pages.table import counted, listed
from mbotune.tuning.objective.constraint_checks import Finding
from mbotune.tuning.records.failures import counted_failures


def evaluation_answer(evaluation: Evaluation) -> list[str]:
    """Returns which entry is the best, which others it is shown to beat, and any warning."""
    warnings = [f"Warning: {each}." for each in _warnings(evaluation)]
    if (best := evaluation.best) is None:
        return ["There is no best configuration: each one breaks a constraint or solved no run.", *warnings]
    where = evaluation.decisive_set
    instances = evaluation.sets[where]
    mean = f"a mean {evaluation.objective.noun} of {evaluation.mean(instances, *best.members)}"
    opening = f"Best: {best.name}, with {mean} on {counted(len(instances), f'{where} instance')}."
    return [opening, *_against_others(evaluation, best), *warnings]


def _against_others(evaluation: Evaluation, best: Entry) -> Iterator[str]:
    behind, ahead, undecided, behind_on_these = [], [], [], []
    for pair in evaluation.pairs:
        if pair.where != evaluation.decisive_set or best not in (pair.entry, pair.over):
            continue
        other = pair.over if pair.entry == best else pair.entry
        if not pair.gain.shown:
            undecided.append(other.name)
            if _leader_on_these(pair) == best:
                behind_on_these.append(other.name)
        elif (pair.gain.estimate.value > 0) == (pair.entry == best):
            behind.append(other.name)
        else:
            ahead.append(other.name)
    if behind:
        yield f"It is better than {listed(behind)}."
    if undecided:
        yield f"No difference from {listed(undecided, 'or')} was shown."
    if behind_on_these:
        yield f"On these instances alone, it is ahead of {listed(behind_on_these)} beyond the noise of the seeds."
    if ahead:
        yield f"It scores worse than {listed(ahead)}."


def _leader_on_these(pair: Pair) -> Entry | None:
    if pair.on_these is None or not pair.on_these.shown:
        return None
    return pair.entry if pair.on_these.estimate.value > 0 else pair.over


def _warnings(evaluation: Evaluation) -> Iterator[str]:
    yield from _of_constraints(evaluation)
    if failures := evaluation.history.runs.failures:
        failing = {run.configuration for run in failures}
        names = [entry.name for entry in evaluation.entries if not failing.isdisjoint(entry.members)]
        yield f"of the runs of {listed(names)}, {counted_failures(failures)}"
    yield from evaluation.outcome.node_notes


def _of_constraints(evaluation: Evaluation) -> Iterator[str]:
    findings: defaultdict[str, defaultdict[str, set[Finding]]] = defaultdict(lambda: defaultdict(set))
    for named in evaluation.header.baselines:
        for instances in evaluation.sets.values():
            for check in evaluation.checks(named.configuration, instances):
                findings[check.constraint.text][named.name].add(check.finding)
    for constraint, by_name in findings.items():
        broken = [name for name, own in by_name.items() if Finding.BROKEN in own]
        undecided = [name for name, own in by_name.items() if Finding.UNDECIDED in own and name not in broken]
        if broken:
            yield f"{constraint} is broken by {listed(broken)}"
        if undecided:
            yield f"the runs cannot tell whether {constraint} is kept by {listed(undecided)}"


def evaluation_notes(evaluation: Evaluation) -> list[str]:
    """Returns what the figures rest on."""
    groups = [entry for entry in evaluation.entries if entry.is_group]
    notes = []
    if groups:
        notes.append(
            "A group's interval takes its members as a sample, so it speaks for further ones made as they were."
        )
    if any(len(group.members) == 1 for group in groups):
        notes.append("A group of one member gives no interval.")
    notes += _scope_notes(evaluation)
    notes += filter(None, [evaluation.objective.gain_note, TIES])
    notes.append(f"P-values carry Holm's correction for {counted(len(evaluation.pairs), 'comparison')}.")
    return notes + later_verdict_notes(evaluation)


def _scope_notes(evaluation: Evaluation) -> list[str]:
    """Says what the intervals speak for."""
    on_these = dict.fromkeys(pair.where for pair in evaluation.pairs if not pair.gain.is_over_instances)
    notes = [f"The intervals on the {where} instances speak for those alone." for where in on_these]
    if others := [where for where in evaluation.sets if where not in on_these]:
        notes.append(f"The intervals on the {listed(others)} instances speak for new instances of the same kind.")
        notes += [note for where in others for note in shared_data_note(evaluation, where)]
    if any(pair.gain.choices > 1 for pair in evaluation.pairs if pair.entry.origins or pair.over.origins):
        notes.append(
            "A study's winner is flattered on the instances that it was tuned on, so its p-value there is multiplied "
            "by that study's number of trials."
        )
    if not evaluation.has_all_pairs:
        notes.append("Of so many configurations, each is compared only with the first and with the best.")
    return notes
