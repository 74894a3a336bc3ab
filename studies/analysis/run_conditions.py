"""The columns that say what a run was made with, so that the table of runs needs no join."""

from collections.abc import Iterable, Sequence
from typing import Any

from mbotune.base.export_files import PARAMETER_PREFIX
from mbotune.studies.analysis.class_means import telling_kinds
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.profile import BUDGET, InstanceRecord
from mbotune.tuning.definition.space import Assignment

_CLASS_PREFIX = "class:"
_NAME = "name"


class RunConditions:
    """Gives a run's parameters, its instance's classes, and on flow shops and in evaluations its configuration's name.

    A column whose heading is `taken` by another gets a prefix.
    """

    def __init__(self, header: Header, configurations: Iterable[Assignment], taken: Sequence[str]) -> None:
        distinct = dict.fromkeys(configurations)
        mentioned = {name for configuration in distinct for name in header.mentioned(configuration)}
        parameters = [name for name in header.space.parameters if name in mentioned]
        beyond_space = sorted(mentioned.difference(parameters))  # such as those of the reference method
        kinds = telling_kinds(header)

        self.columns: list[str] = []
        for name in parameters:
            self._add_column(name, PARAMETER_PREFIX, taken)
        for name in beyond_space:
            self._add_column(name, PARAMETER_PREFIX, [*taken, *kinds])
        for kind in kinds:
            self._add_column(kind, _CLASS_PREFIX, taken)

        self._values = {each: [each.get(name) for name in (*parameters, *beyond_space)] for each in distinct}
        self._classes = _class_cells(header.instances, kinds)
        self._names: dict[Assignment, str] = {}
        if header.is_evaluation or header.objective.measure == "deviation":
            self._add_column(_NAME, "configuration:", taken)
            self._names = {each: header.label(each) for each in distinct}
            self._names |= {named.configuration: named.name for named in reversed(header.baselines)}

    def _add_column(self, heading: str, prefix: str, taken: Sequence[str]) -> None:
        is_taken = heading in taken or heading in self.columns
        self.columns.append(prefix + heading if is_taken else heading)

    def cells(self, configuration: Assignment, instance: int) -> list[Any]:
        cells = [*self._values[configuration], *self._classes[instance]]
        if self._names:
            cells.append(self._names[configuration])
        return cells


def _class_cells(records: Sequence[InstanceRecord], kinds: Sequence[str]) -> list[list[Any]]:
    """Returns each instance's classes. Budgets are numbers, unless one is a formula."""
    has_plain_budgets = all(record.classes.get(BUDGET) == str(record.budget) for record in records)
    return [
        [record.budget if kind == BUDGET and has_plain_budgets else record.classes.get(kind) for kind in kinds]
        for record in records
    ]
