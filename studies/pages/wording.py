"""A verdict in sentences."""

from mbotune.solver import paper
from mbotune.solver.instance import in_units
from mbotune.studies.analysis.verdict import TUNING, Gain, Verdict


def _judgement(gain: Gain, better: str, worse: str) -> str:
    interval = gain.estimate.interval
    if interval is None:
        return f"gain {gain.estimate.value:z.2f} points. One instance gives no interval, so no difference was shown."
    figures = f"gain {gain.estimate.value:z.2f} points, 95% interval {interval[0]:z.2f} to {interval[1]:z.2f}"
    if interval[0] <= 0 <= interval[1]:
        return f"{figures}. The interval includes zero: no difference was shown."
    if not gain.shown:
        return f"{figures}. After correcting for the number of comparisons, no difference was shown."
    return f"{figures}. {better if gain.estimate.value > 0 else worse}"


def sentences(verdict: Verdict) -> list[str]:
    winner, choice = verdict.winner, verdict.baselines["paper"]
    lines = [f"Winner: {winner}. The four numbers are birds, neighbors, tours and shared."]
    if winner == choice:
        lines.append("That is the paper's own choice: no difference was shown, and the gain is zero.")
    for where, instances in verdict.sets.items():
        for name, baseline in verdict.baselines.items():
            if baseline == winner:
                continue
            ours, theirs = (verdict.deviations(each, where).mean() for each in (winner, baseline))
            label = f"the paper's {choice}" if name == "paper" else name
            place = f"{len(instances)} {where} instance{'s' * (len(instances) > 1)}"
            judgement = _judgement(
                verdict.gains[where, winner, baseline], "The winner is better.", "The winner is worse."
            )
            lines.append(f"On {place}, {ours:.2f}% against {theirs:.2f}% for {label}: {judgement}")
    if len(verdict.sets) == 1:
        lines.append("The study has no unseen instances, so this says nothing about other instances.")
    if verdict.group_gains:
        judgement = _judgement(verdict.group_gains[None], "Tuning by group is better.", "One for all is better.")
        lines.append(f"A configuration for each group against one for all: {judgement}")
    setting = (
        "these instances"
        if verdict.is_papers_experiment
        else "its own 16 instances and budget, which differ from this study's"
    )
    lines.append(
        f"The paper published {paper.MEAN_DEVIATION}% for {choice}, from {paper.RUNS} runs on each of {setting}."
    )
    lines.append(f"All figures are from fresh seeds: {len(verdict.runs(TUNING)):,} runs on each tuning instance.")
    return lines + _reference_notes(verdict)


def _reference_notes(verdict: Verdict) -> list[str]:
    records = verdict.header.instances
    notes = []
    origins = {"computed": "computed by this study with iterated greedy", "given": "given in the study file"}
    for kind, origin in origins.items():
        if count := sum(record.reference_kind == kind for record in records):
            notes.append(f"For {count} of {len(records)} instances, deviations are from a reference makespan {origin}.")
    for index, best in sorted(verdict.stored.new_bests.items()):
        record = records[index]
        reference = "best known" if record.reference_kind == "best known" else f"{record.reference_kind} reference"
        notes.append(
            f"{record.name}: makespan {in_units(best.makespan, record.decimals)} is below the {reference} "
            f"{record.reference_in_units:.15g}, with the sequence {' '.join(map(str, best.sequence))}."
        )
    return notes
