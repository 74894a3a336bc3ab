"""A study's verdict on one screen: the winner, whether to use it, its gains, and any warning."""

import textwrap

from mbotune.studies.analysis import objections
from mbotune.studies.analysis.front import front_of
from mbotune.studies.analysis.validated import TUNING
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages import cautions, remarks
from mbotune.studies.pages.findings import finding
from mbotune.studies.pages.front import front_sentences, short_front_table
from mbotune.studies.pages.passage import Passage
from mbotune.studies.pages.table import Cell, Table, listed
from mbotune.tuning.definition.formulas import power_laws
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective.constraint_checks import Finding

_MOST_CHARACTERS = 260  # of a configuration, which leaves it three lines


def answer(verdict: Verdict) -> Passage:
    """Returns what a reader needs first."""
    if not verdict.has_winner:
        advice = "A higher cutoff or timeout, or easier instances, would let the configurations differ."
        return Passage(["There is no winner, as no run was solved.", advice, *cautions.failure_totals(verdict)])
    if verdict.breaks_constraints:
        opening = "There is no winner: no configuration was found that keeps the constraints."
        return Passage([opening, f"The nearest: {_in_short(verdict, verdict.winner)}", *cautions.warnings(verdict)])
    items: list[str | Table] = [*_winner(verdict), _advice(verdict), _gain_table(verdict), *remarks.of_gains(verdict)]
    if front := front_of(verdict):
        items += [*filter(None, [short_front_table(front)]), *front_sentences(front)]
    return Passage([*items, *remarks.of_winner(verdict), *cautions.warnings(verdict)])


def _winner(verdict: Verdict) -> list[str]:
    scaling = verdict.header.scaling
    laws = power_laws(scaling, verdict.winner) if scaling else {}
    if scaling is None or not laws:
        return [f"Winner: {_in_short(verdict, verdict.winner)}"]
    constant = {name: value for name, value in scaling.constant(verdict.winner).items() if name not in laws}
    others = _differences(verdict, Assignment(constant))
    opening = "Winner: a rule, whose values are rounded and kept within their ranges"
    return [
        opening,
        *(f"  {name} = {law}" for name, law in laws.items()),
        *([f"  {others}"] if others else []),
    ]


def _in_short(verdict: Verdict, configuration: Assignment) -> str:
    """Returns a configuration by what differs from the standard."""
    header = verdict.header
    title = header.wording.standard_title
    if configuration == verdict.standard:
        return verdict.standard_label
    if any(named.configuration.items() <= configuration.items() for named in header.wording.labels):
        return verdict.label(configuration)
    values = Assignment(header.mentioned(configuration))
    words = _differences(verdict, values)
    if not words:  # it differs only by what is inactive
        return verdict.label(configuration)
    if len(_differing(verdict, values)) < len(values):
        return f"{words}, and otherwise {title}"
    return words


def _differing(verdict: Verdict, values: Assignment) -> list[str]:
    """Returns the parameters that differ from the standard, and the few that the solver is known by."""
    leading, standard = verdict.header.wording.leading, verdict.standard
    return [name for name, value in values.items() if name in leading or repr(standard.get(name)) != repr(value)]


def _differences(verdict: Verdict, values: Assignment) -> str:
    shown = verdict.header.space.shown(values)
    words = " ".join(f"{name}={shown[name]}" for name in _differing(verdict, values))
    if len(words) <= _MOST_CHARACTERS:
        return words
    return textwrap.shorten(
        words, _MOST_CHARACTERS, placeholder=" and more that the export has", break_on_hyphens=False
    )


def _advice(verdict: Verdict) -> str:
    """Says whether to use the winner. It ends in "so use it" just if the export's `outcome` is "better"."""
    title = verdict.header.wording.standard_title
    if verdict.demoted_best:
        own = _in_short(verdict, verdict.demoted_best.configuration)
        return f"Keep {title}. The search's own best was worse on fresh seeds: {own}."
    if verdict.winner == verdict.standard:
        return f"Keep {title}: the search found nothing better."
    ending = "but read the warnings before you use it" if objections.reservations(verdict) else "so use it"
    if not objections.is_standard_a_choice(verdict):
        checks = verdict.checks(verdict.standard, verdict.sets[TUNING])
        broken = [check.constraint.text for check in checks if check.finding is Finding.BROKEN]
        return f"With {title}, {listed(broken)} is broken. The winner is the best that seems to keep it, {ending}."
    if lost := objections.lost_sets(verdict):
        verb = "is" if any(verdict.gain_of_winner(where).shown for where in lost) else "may be"
        return f"Keep {title}: the winner {verb} worse on the {' and the '.join(lost)} instances."
    decisive = objections.decisive_set(verdict)
    if not verdict.gain_of_winner(decisive).is_shown_gain:
        return f"Keep {title} for now: no gain was shown on the {decisive} instances."
    if remarks.is_plain_mean_worse(verdict, decisive):
        return f"The winner gains over {verdict.standard_label} by the study's objective, {ending}."
    return f"The winner is better than {verdict.standard_label}, {ending}."


def _instances(verdict: Verdict, where: str) -> str:
    """A small validation runs on a sample."""
    validated, given = (
        len(verdict.sets[where]),
        len(verdict.header.tuning if where == TUNING else verdict.header.unseen),
    )
    return f"{validated:,} {where}" if validated == given else f"{validated:,} of {given:,} {where}"


def _gain_table(verdict: Verdict) -> Table:
    rows: list[list[Cell]] = []
    notes = []
    for where, instances in verdict.sets.items():
        ours, theirs = (verdict.mean(instances, each) for each in (verdict.winner, verdict.standard))
        gain = verdict.gain_of_winner(where)
        figure = verdict.figure(gain)
        if gain.shown:
            ours, theirs = ours.beside(theirs), theirs.beside(ours)
        means = [each.cell(with_unit=True) for each in (ours, theirs)]
        rows.append([_instances(verdict, where), *means, f"{figure.cell()} ({figure.range})", finding(gain)])
        notes += [*ours.notes, *theirs.notes, *figure.notes]
    standard = "baseline" if verdict.header.wording.lacks_defaults else verdict.header.baselines[0].name
    gain_heading = "gain in %" if verdict.objective.gain_unit.startswith("%") else "gain"
    columns = ["instances", "winner", standard, f"{gain_heading} (95% interval)", "finding"]
    if verdict.winner == verdict.standard:
        return Table("", columns[:2], [row[:2] for row in rows], extra_notes=notes)
    return Table("", columns, rows, extra_notes=notes)
