"""The mean score of everything that a study compares, for each class of instances, as papers print it."""

import itertools
import re
from typing import NamedTuple

from mbotune.base.figure import Figure
from mbotune.studies.analysis.by_budget import instances_by_budget
from mbotune.studies.analysis.validated import Validated, basis_of
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.profile import BUDGET


class ClassRow(NamedTuple):
    """The instances that have a class of each kind. None in place of a class stands for all of its kind."""

    classes: tuple[str | None, ...]
    instances: int
    means: dict[str, Figure]  # by the names of what is compared


class ClassMeans(NamedTuple):
    """A row for each combination of classes, each block followed by its average."""

    kinds: list[str]
    rows: list[ClassRow]


def telling_kinds(header: Header) -> list[str]:
    """Returns the kinds of class that are worth a column: all of a flow shop's, or those that differ in a set."""
    kinds = list(header.instances[0].classes)
    if header.objective.measure == "deviation":
        return kinds
    return [
        kind for kind in kinds if any(len(header.classes(kind, each)) > 1 for each in (header.tuning, header.unseen))
    ]


def class_means(result: Validated, where: str) -> ClassMeans:
    """Returns the means on the tuning or the unseen instances."""
    records = [result.header.instances[index] for index in result.sets[where]]
    kinds = [kind for kind in telling_kinds(result.header) if kind in records[0].classes]  # an old set may have none
    kinds.reverse()  # the first kind, such as the size, changes from row to row
    if BUDGET in kinds and records[0].variant_of is None:  # each instance has one budget, which follows from its size
        kinds.remove(BUDGET)
    scores = result.of_each_entry(where, result.scores)
    unsolved = result.of_each_entry(where, result.unsolved)
    choices = [_classes_of(result, where, kind) for kind in kinds]
    rows = []
    for classes in itertools.product(*choices):
        wanted = {kind: name for kind, name in zip(kinds, classes, strict=True) if name is not None}
        members = [place for place, record in enumerate(records) if wanted.items() <= record.classes.items()]
        if members:
            own = {name: result.mean_of(scores[name][members], basis_of(unsolved[name][members])) for name in scores}
            rows.append(ClassRow(classes, len(members), own))
    return ClassMeans(kinds, rows)


def _classes_of(result: Validated, where: str, kind: str) -> list[str | None]:
    """Returns a kind's classes in order, and None for their average if that tells anything."""
    if kind == BUDGET:
        return list(instances_by_budget(result, where))
    names = sorted(result.header.classes(kind, result.sets[where]), key=_by_numbers)
    return [*names, None] if len(names) > 1 else [*names]


def _by_numbers(name: str) -> list[int | str]:
    """Orders names by the numbers in them, so that 20x5 comes before 20x10 and 100x5."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", name))]
