"""A verdict in sentences."""

import math

from mbotune.studies.analysis.edges import at_edges
from mbotune.studies.analysis.front import front_of
from mbotune.studies.analysis.ratios import Ratio, speed_up
from mbotune.studies.analysis.statistics import Floats, on_these_instances
from mbotune.studies.analysis.validated import TUNING, UNSEEN, Gain, Validated
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages.front import front_notes, front_sentences
from mbotune.studies.pages.metrics import constraint_sentences
from mbotune.tuning.definition.formulas import power_laws
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import MeanCost
from mbotune.tuning.objective.constraint_checks import Finding
from mbotune.tuning.records.failures import counted_failures

_MOST_LISTED = 5
_ABOUT_EQUAL = 1.5  # the ratio of two times


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def judgement(verdict: Validated, gain: Gain, better: str, worse: str) -> str:
    """Returns a gain with its interval, and the sentence `better` or `worse` if a difference was shown."""
    estimate = gain.estimate
    spec = verdict.objective.gain_format
    interval, figures = estimate.interval, f"gain {estimate.value:{spec}}{verdict.objective.gain_unit}"
    if interval is None and isinstance(estimate, Ratio):
        return f"{figures}. The runs are too few to tell: they give no interval, so no difference was shown."
    if interval is None:
        return f"{figures}. One independent instance gives no interval, so no difference was shown."
    figures += f", 95% interval {interval[0]:{spec}} to {interval[1]:{spec}}"
    if isinstance(estimate, Ratio) and estimate.widened:
        return f"{figures}. A few rare large losses could undo that, so the runs are too few to tell."
    if interval[0] <= 0 <= interval[1]:
        return f"{figures}. The interval includes zero: no difference was shown."
    if not gain.shown:
        return f"{figures}. After correcting for the number of comparisons, no difference was shown."
    return f"{figures}. {better if estimate.value > 0 else worse}"


def answer(verdict: Verdict) -> list[str]:
    """Returns the paragraphs that a reader needs first: the winner, its gain, how sure that is, and any warning."""
    header, winner = verdict.header, verdict.winner
    if not verdict.has_winner:
        advice = "A higher cutoff or timeout, or easier instances, would let the configurations differ."
        return [f"There is no winner, as no run was solved. {advice}", *_failure_totals(verdict)]
    lines = [f"Winner: {verdict.label(winner)}."]
    if verdict.breaks_constraints:
        opening = "There is no winner: no configuration was found that keeps the constraints."
        lines = [f"{opening} The nearest is {verdict.label(winner)}."]
        return [
            *lines,
            *constraint_sentences(verdict, winner, "it"),
            *_failure_warnings(verdict),
            *_condition_notes(verdict),
        ]
    if leading := header.wording.leading:
        lines[0] += f" The numbers are {', '.join(leading[:-1])} and {leading[-1]}."
    if verdict.objective.sign < 0:
        lines[0] += " A higher score is better."
    if verdict.beaten:
        lines.append(
            f"That is {header.wording.standard_title}. The search's own best, "
            f"{verdict.label(verdict.beaten.configuration)}, was worse on fresh seeds."
        )
    elif winner == verdict.standard:
        lines.append(f"That is {header.wording.standard_title}: no difference was shown, and the gain is zero.")
    else:
        lines += [_comparison(verdict, where, verdict.standard, verdict.standard_label) for where in verdict.sets]
    if front := front_of(verdict):
        lines += front_sentences(front)
    lines += _rule_notes(verdict)
    lines += _constraint_notes(verdict)
    return [*lines, *_failure_warnings(verdict), *solver_warnings(verdict), *_condition_notes(verdict)]


def details(verdict: Verdict) -> list[str]:
    """Returns the other paragraphs of a verdict: further baselines, classes of instances, and what it rests on."""
    if not verdict.has_feasible_winner:
        return []
    lines = [
        _comparison(verdict, where, baseline, name)
        for where in verdict.sets
        for name, baseline in list(verdict.baselines.items())[1:]
        if baseline != verdict.winner and name != (verdict.other_kind and verdict.other_kind.name)
    ]
    if front := front_of(verdict):
        lines += front_notes(front)
    lines += _failure_totals(verdict)
    lines += [*_time_notes(verdict), *_sample_notes(verdict), _population(verdict), *_class_notes(verdict)]
    if verdict.group_gains:
        words = judgement(verdict, verdict.group_gains[None], "Tuning by group is better.", "One for all is better.")
        lines.append(f"A configuration for each group against one for all: {words}")
    return lines + _ending_notes(verdict) + _edge_notes(verdict) + _method_notes(verdict) + _reference_notes(verdict)


def _comparison(verdict: Verdict, where: str, baseline: Assignment, name: str) -> str:
    """Returns the winner's figures beside a baseline's, and says so where the mean and the typical instance differ."""
    objective, instances, gain = verdict.objective, verdict.sets[where], verdict.gains[where, verdict.winner, baseline]
    ours, theirs = (verdict.scores(each, instances) for each in (verdict.winner, baseline))
    better, worse, notes = "The winner is better.", "The winner is worse.", []
    prefix = objective.mean_prefix
    if isinstance(objective, MeanCost):
        saved = objective.sign * (theirs - ours).mean(axis=1)
        won, lost, mean = int((saved > 0).sum()), int((saved < 0).sum()), objective.mean_prefix.strip()
        if saved.mean() < 0:
            better = f"It gains by the study's objective, although its plain {mean} is worse."
        elif saved.mean() > 0:
            worse = f"It loses by the study's objective, although its plain {mean} is ahead."
        if saved.mean() * (won - lost) < 0:
            notes.append(
                f"The mean and the typical instance disagree: the winner is ahead on {_count(won, 'instance')} and "
                f"behind on {lost}, but the {'losses' if won > lost else 'gains'} are larger, and decide the mean."
            )
        solved = ~objective.are_unsolved(theirs, instances) & ~objective.are_unsolved(ours, instances)
        has_speed_up = objective.record.is_time and isinstance(gain.estimate, Ratio) and not objective.by_rank
        if not solved.all():
            prefix = f"penalised {prefix}"
        if has_speed_up and not solved.all():
            notes.insert(0, _penalised_note(theirs[solved], ours[solved], solved.size))
        elif has_speed_up and gain.estimate.interval:
            low, high = map(speed_up, gain.estimate.interval)
            ends = f"{low:.3g} to {high:.3g}" if high < math.inf else f"{low:.3g} and up"
            notes.insert(0, f"That is a speed-up of {speed_up(gain.estimate.value):.3g}×, 95% interval {ends}.")
    figures = f"{prefix}{objective.text(ours.mean())} against {objective.text(theirs.mean())}"
    opening = f"On {_count(len(instances), f'{where} instance')}, {figures} for {name}"
    return " ".join([f"{opening}: {judgement(verdict, gain, better, worse)}", *notes])


def _rule_notes(verdict: Verdict) -> list[str]:
    """Says how the winner follows the instance, and what that gains, if the study has parameters that may."""
    if (scaling := verdict.header.scaling) is None:
        return []
    if laws := power_laws(scaling, verdict.winner):
        listed = "; ".join(f"{name} = {law}" for name, law in laws.items())
        notes = [f"The winner is a rule: {listed}. Each value is moved to the nearest one that the space allows."]
    else:
        notes = [
            f"The winner is a constant: the search saw no clear gain in following {' or '.join(scaling.features)}."
        ]
    if (rival := verdict.other_kind) and rival.configuration != verdict.winner:
        notes[0] += f" {rival.name.capitalize()} that the search found is {verdict.label(rival.configuration)}."
        notes += [_comparison(verdict, where, rival.configuration, rival.name) for where in verdict.sets]
    return notes


def _penalised_note(theirs: Floats, ours: Floats, pairs: int) -> str:
    """Takes the times of the paired runs that both solved."""
    note = "That gain includes the penalty for unsolved runs, so it is no speed-up."
    if not ours.sum():
        return note
    ratio = theirs.sum() / ours.sum()
    return f"{note} Where both solved, in {len(ours):,} of {pairs:,} pairs of runs, the winner is {ratio:.3g}× as fast."


def _constraint_notes(verdict: Verdict) -> list[str]:
    notes = constraint_sentences(verdict, verdict.winner, "the winner")
    of_standard = verdict.checks(verdict.standard, verdict.sets[TUNING])
    if broken := [check.constraint.text for check in of_standard if check.finding is Finding.BROKEN]:
        title = verdict.header.wording.standard_title
        notes.append(f"With {title}, {' and '.join(broken)} is broken, so a winner may well have to lose to them.")
    return notes


def _condition_notes(verdict: Verdict) -> list[str]:
    notes = []
    if verdict.search_saw_another_solver:
        notes.append(
            "Warning: the solver changed during the study. These figures are from the new solver alone, but "
            "the search saw another, so a new study may find a better winner."
        )
    if verdict.header.objective.compares_times and len(processors := verdict.outcome.processors) > 1:
        notes.append(f"Warning: the runs were timed on unlike nodes ({'; '.join(processors)}), which adds noise.")
    if seen := verdict.history.unseen_before_tuned_on:
        notes.append(
            f"Warning: a study that this one continues from was tuned on {seen:,} of the unseen instances. That chose "
            "the first trials here, so the gain on unseen instances may be flattered."
        )
    return notes + [f"Warning: {note}." for note in verdict.outcome.node_notes]


def solver_warnings(verdict: Verdict) -> list[str]:
    """Returns what the runs suggest is wrong with how a user's solver is set up."""
    if not verdict.header.traits.can_fail or not verdict.has_winner:
        return []
    if verdict.parameters_change_nothing:
        return [
            "Warning: all configurations cost the same, so none is better. "
            "Check that the parameters reach the solver, and that the right number is read as its cost."
        ]
    if verdict.seeds_change_nothing:
        effect = (
            "Its repeats are then no evidence, and the intervals too short; set deterministic = true under [solver]."
        )
        if verdict.are_deterministic(verdict.winner, verdict.standard):
            effect = "It is judged as one. With deterministic = true under [solver], no run is made twice."
        return [f"Warning: the solver looks deterministic, as no seed changed a cost. {effect}"]
    if isinstance(verdict.objective, MeanCost) and (tiny := verdict.tiny_instances):
        more = f" and {len(tiny) - _MOST_LISTED} more" if len(tiny) > _MOST_LISTED else ""
        return [
            f"Warning: on instance {', '.join(tiny[:_MOST_LISTED])}{more}, the defaults' costs are so near zero that "
            f"they look like rounding noise. Costs far below {verdict.objective.least_scale:.1g} count as zero."
        ]
    return []


def _ending_notes(verdict: Verdict) -> list[str]:
    if verdict.outcome.ended_by == "finish":
        return ["The search was ended early, without its final race. The study's command without --finish goes on."]
    if (target := verdict.header.settings.limits.target) is None:
        return []
    objective, mean = verdict.objective, on_these_instances(verdict.scores(verdict.winner, verdict.sets[TUNING]))
    ending = "ended at" if verdict.outcome.ended_by == "target" else "did not clearly reach"
    ahead = objective.sign * (target - mean.value)
    if verdict.sampled or mean.margin is None or abs(ahead) < mean.margin:
        validation = "cannot tell whether the winner reaches it"
    else:
        validation = "shows that the winner reaches it" if ahead >= 0 else "shows that the winner misses it"
    return [f"The search {ending} its target of {objective.text(target)}. The validation {validation}."]


def _edge_notes(verdict: Verdict) -> list[str]:
    edges = [f"the {side} end of {name} ({end:g})" for name, side, end in at_edges(verdict.header, verdict.winner)]
    if not edges or verdict.winner == verdict.standard:
        return []
    more = f" and {len(edges) - _MOST_LISTED} more" * (len(edges) > _MOST_LISTED)
    return [f"The winner lies at {', '.join(edges[:_MOST_LISTED])}{more}. A wider range may hold a better one."]


def _sample_notes(verdict: Verdict) -> list[str]:
    whole = {TUNING: verdict.header.tuning, UNSEEN: verdict.header.unseen}
    return [
        f"The validation drew {len(sample):,} of the {len(whole[where]):,} {where} instances, spread over their "
        "classes. Its interval takes them as a sample, so it speaks for all of them."
        for where, sample in verdict.sets.items()
        if len(sample) < len(whole[where])
    ]


def _time_notes(verdict: Verdict) -> list[str]:
    if not (times := verdict.milliseconds):
        return []
    others = {
        verdict.header.wording.standard_title if each == verdict.standard else name: times[each]
        for name, each in verdict.baselines.items()
        if each != verdict.winner
    }
    own, against = times[verdict.winner], "".join(f", {ms:.3g} ms for {name}" for name, ms in others.items())
    unequal = [name for name, ms in others.items() if max(ms, own) > _ABOUT_EQUAL * min(ms, own)]
    caveat = f" So the gain over {' and '.join(unequal)} is not one at equal time." if unequal else ""
    return [f"By the solver's cost model, a run takes {own:.3g} ms for the winner{against}.{caveat}"]


def _population(verdict: Verdict) -> str:
    if not (unseen := verdict.sets.get(UNSEEN)):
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
            figures = ", ".join(
                f"{name} {gain.estimate.value:{verdict.objective.gain_format}}" for name, gain in of_kind.items()
            )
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


def _failure_warnings(verdict: Verdict) -> list[str]:
    names = {verdict.standard: verdict.header.wording.standard_title, verdict.winner: "the winner"}
    return [
        f"Warning: of the runs of {names[configuration]}, {counted_failures(own)}."
        for configuration in dict.fromkeys((verdict.winner, verdict.standard))
        if (own := [each for each in verdict.history.runs.failures if each.configuration == configuration])
    ]


def _failure_totals(verdict: Verdict) -> list[str]:
    if not (failures := verdict.history.runs.failures):
        return []
    configurations = _count(len({each.configuration for each in failures}), "configuration")
    return [
        f"Of the runs of {configurations}, {counted_failures(failures)}. They were {verdict.objective.price_note}, "
        "and the report lists their errors."
    ]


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
    notes += filter(None, [verdict.objective.gain_note])
    notes += later_verdict_notes(verdict)
    if verdict.are_deterministic(verdict.winner, verdict.standard):
        return [
            *notes,
            "The solver is deterministic, so intervals are over the instances. The winner was chosen on the tuning "
            "instances, which flatters it there; only unseen ones test it afresh.",
        ]
    each = f"each {'sampled ' * verdict.sampled}tuning instance"
    notes.append(f"All figures are from fresh seeds: {_count(verdict.runs(header.tuning), 'run')} on {each}.")
    return notes


def later_verdict_notes(verdict: Validated) -> list[str]:
    if verdict.verdict_number == 1:
        return []
    return [
        f"This is verdict number {verdict.verdict_number} of the study, so it takes more evidence to show a difference."
    ]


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
    for index, best in sorted(verdict.history.below_reference.items())[:_MOST_LISTED]:
        record = records[index]
        reference = "best known" if record.reference_kind == "best known" else f"{record.reference_kind} reference"
        notes.append(
            f"{record.name}: {profile.wording.cost} {record.in_units(best.cost)} is below the {reference} "
            f"{record.in_units(verdict.history.references[index]):.15g}, with the {profile.wording.solution} "
            f"{' '.join(map(str, best.solution))}."
        )
    if (rest := len(verdict.history.below_reference) - _MOST_LISTED) > 0:
        notes.append(f"The export lists {rest} more below their references.")
    return notes
