"""Which of the compared configurations is the best at which budget, where a study's instances have several."""

import math
from statistics import fmean
from typing import NamedTuple

from mbotune.base.figure import Figure
from mbotune.studies.analysis.validated import Entry, Gain, Validated
from mbotune.tuning.definition.profile import BUDGET


class Standing(NamedTuple):
    """How the entries did at one budget, on the tuning or the unseen instances."""

    where: str
    budget: str
    instances: tuple[int, ...]
    means: dict[str, Figure]  # by the entries' names
    best: Entry
    next_best: Entry
    lead: Gain  # of the best over the next best


def instances_by_budget(result: Validated, where: str) -> dict[str, tuple[int, ...]]:
    """Returns a set's instances by their class of budget, the smallest first. It is empty if budgets are no class."""
    records = result.header.instances
    if BUDGET not in records[0].classes:
        return {}
    classes = result.header.classes(BUDGET, result.sets[where])
    evaluations = {name: fmean(records[index].budget or 0 for index in members) for name, members in classes.items()}
    return {name: classes[name] for name in sorted(classes, key=evaluations.__getitem__)}


def standings(result: Validated) -> list[Standing]:
    """Returns the standing at each budget. There is none unless two budgets and two configurations are compared."""
    distinct = result.distinct_entries
    classes = {where: instances_by_budget(result, where) for where in result.sets}
    if len(distinct) < 2 or len(set().union(*classes.values())) < 2:
        return []
    found = []
    for where, by_budget in classes.items():
        for budget, instances in by_budget.items():
            means = {entry.name: result.mean(instances, *entry.members) for entry in result.entries}
            best, next_best, *_ = sorted(distinct, key=lambda entry: result.objective.sign * means[entry.name].value)
            lead = result.entry_gain(best, next_best, instances)
            found.append(Standing(where, budget, instances, means, best, next_best, lead))
    # These very runs have picked the two, so a lead pays for all the pairs that they could have been.
    for standing in found:
        standing.lead.choices *= len(found) * math.comb(len(distinct), 2)
    result.correct([standing.lead for standing in found])
    return found
