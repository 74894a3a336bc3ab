"""The columns that say what a run was made with, so that the table of runs needs no join."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

from mbotune.base.export_files import PARAMETER_PREFIX
from mbotune.studies.analysis.class_means import telling_kinds
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.profile import BUDGET
from mbotune.tuning.definition.space import Assignment


class _Column(NamedTuple):
    heading: str
    prefix: str  # goes before a heading that another column has
    cell: Callable[[Assignment, int], Any]  # from a run's configuration and the index of its instance


class RunConditions:
    """Gives a run's parameters, its instance's classes and features, and its configuration's name.

    It is made for the runs of these `configurations`, in a table whose other columns have `taken` some headings.
    """

    def __init__(self, header: Header, configurations: Iterable[Assignment], taken: Sequence[str]) -> None:
        self._header = header
        self._shown = cache(header.space.shown)
        distinct = list(dict.fromkeys(configurations))
        mentioned = {name for configuration in distinct for name in header.mentioned(configuration)}
        tuned = [name for name in header.space.parameters if name in mentioned]
        others = sorted(mentioned.difference(tuned))  # such as the reference method's, which give way to a class
        self._columns = [
            *map(self._parameter, tuned),
            *self._classes(),
            *self._features(),
            *map(self._parameter, others),
            *self._values_of_rules(distinct),
            *self._name(),
        ]
        self.columns: list[str] = []
        for heading, prefix, _ in self._columns:
            is_taken = heading in taken or heading in self.columns
            self.columns.append(prefix + heading if is_taken else heading)
        self.cells = cache(self._cells)

    def _cells(self, configuration: Assignment, instance: int) -> list[Any]:
        return [column.cell(configuration, instance) for column in self._columns]

    def _classes(self) -> list[_Column]:
        """Budgets are numbers, unless one is a formula."""
        records = self._header.instances
        columns = []
        for kind in telling_kinds(self._header):
            cells: list[Any] = [record.classes.get(kind) for record in records]
            if kind == BUDGET and all(record.classes[kind] == str(record.budget) for record in records):
                cells = [record.budget for record in records]
            columns.append(_of_instances(kind, "class:", cells))
        return columns

    def _features(self) -> list[_Column]:
        records = self._header.instances
        return [
            _of_instances(name, "feature:", [record.features.get(name) for record in records])
            for name in records[0].features
        ]

    def _values_of_rules(self, configurations: Sequence[Assignment]) -> list[_Column]:
        """A rule's own columns have its numbers. These have the values that those gave on the run's instance."""
        values_on = cache(self._header.values_on)

        def column(name: str) -> _Column:
            return _Column(f"value:{name}", "run:", lambda configuration, at: values_on(configuration, at).get(name))

        rules = filter(None, map(self._header.rule, configurations))
        scaled = {name for rule in rules for name in rule.formulas}
        return list(map(column, sorted(scaled)))

    def _name(self) -> list[_Column]:
        """The trial's number names a configuration too, unless it is a baseline, as those of flow shops often are."""
        header = self._header
        if not header.is_evaluation and header.objective.measure != "deviation":
            return []
        baselines = {named.configuration: named.name for named in reversed(header.baselines)}
        label = cache(header.label)
        return [_Column("name", "run:", lambda configuration, _: baselines.get(configuration) or label(configuration))]

    def _parameter(self, name: str) -> _Column:
        return _Column(name, PARAMETER_PREFIX, lambda configuration, _: self._shown(configuration).get(name))


def _of_instances(heading: str, prefix: str, cells: Sequence[Any]) -> _Column:
    return _Column(heading, prefix, lambda _, instance: cells[instance])
