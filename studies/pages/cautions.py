"""The warnings of a verdict. Each thing that speaks against a winner with a gain has one."""

from mbotune.studies.analysis.objections import losses
from mbotune.studies.analysis.verdict import Verdict
from mbotune.studies.pages.metrics import constraint_warnings
from mbotune.studies.pages.table import counted, listed
from mbotune.tuning.objective import MeanCost
from mbotune.tuning.records.failures import counted_failures


def warnings(verdict: Verdict) -> list[str]:
    found = list(constraint_warnings(verdict, verdict.winner, _first_rank(verdict)))
    if verdict.has_feasible_winner and (worse := losses(verdict)):
        found.append(f"the winner is {listed(worse)}.")
    found += [*_of_failures(verdict), *solver_warnings(verdict), *_of_conditions(verdict)]
    return [f"Warning: {each}" for each in found]


def _first_rank(verdict: Verdict) -> str:
    return "the winner" if verdict.has_feasible_winner else "the nearest"


def _of_failures(verdict: Verdict) -> list[str]:
    names = {verdict.standard: verdict.header.wording.standard_title, verdict.winner: _first_rank(verdict)}
    return [
        f"of the runs of {names[configuration]}, {counted_failures(own)}."
        for configuration in dict.fromkeys((verdict.winner, verdict.standard))
        if (own := [each for each in verdict.history.runs.failures if each.configuration == configuration])
    ]


def solver_warnings(verdict: Verdict) -> list[str]:
    """Returns what the runs suggest is wrong with how a user's solver is set up."""
    if not verdict.header.traits.can_fail or not verdict.has_winner:
        return []
    if verdict.parameters_change_nothing:
        return [
            "all configurations cost the same, so none is better. "
            "Check that the parameters reach the solver, and that the right number is read as its cost."
        ]
    if verdict.look_deterministic(verdict.winner, verdict.standard):
        effect = (
            "Its repeats are then no evidence, and the intervals too short; set deterministic = true under [solver]."
        )
        if verdict.are_deterministic(verdict.winner, verdict.standard):
            effect = "It is judged as one. With deterministic = true under [solver], no run is made twice."
        return [f"the solver looks deterministic, as no seed changed a cost. {effect}"]
    if isinstance(verdict.objective, MeanCost) and (tiny := verdict.tiny_instances):
        return [
            f"on instance {listed(tiny)}, the defaults' costs are so near zero that "
            f"they look like rounding noise. Costs far below {verdict.objective.least_scale:.1g} count as zero."
        ]
    return []


def _of_conditions(verdict: Verdict) -> list[str]:
    notes = []
    if verdict.search_saw_another_solver:
        notes.append(
            "the solver changed during the study. These figures are from the new solver alone, but "
            "the search saw another, so a new study may find a better winner."
        )
    if verdict.header.objective.compares_times and len(processors := verdict.outcome.processors) > 1:
        notes.append(f"the runs were timed on unlike nodes ({'; '.join(processors)}), which adds noise.")
    if seen := verdict.history.unseen_before_tuned_on:
        notes.append(
            f"a study that this one continues from was tuned on {seen:,} of the unseen instances. That chose "
            "the first trials here, so the gain on unseen instances may be flattered."
        )
    return notes + [f"{note}." for note in verdict.outcome.node_notes]


def failure_totals(verdict: Verdict) -> list[str]:
    if not (failures := verdict.history.runs.failures):
        return []
    configurations = counted(len({each.configuration for each in failures}), "configuration")
    return [
        f"Of the runs of {configurations}, {counted_failures(failures)}. They were {verdict.objective.price_note}, "
        "and the report lists their errors."
    ]
