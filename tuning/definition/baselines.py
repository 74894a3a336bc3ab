"""What a study's winner is compared with, and what an evaluation compares."""

from typing import Any

from mbotune.base.errors import InputError
from mbotune.tuning.definition.configurations import ConfigurationReader
from mbotune.tuning.definition.profile import Named, Origin, Wording
from mbotune.tuning.definition.rule import as_rule
from mbotune.tuning.definition.scaling import Scaling
from mbotune.tuning.definition.schema import Candidate, EvaluationTable
from mbotune.tuning.definition.space import Assignment, Space


class Baselines:
    """Collects named configurations in `all`, after the `standard`. A bad one raises InputError."""

    def __init__(self, standard: Named, reader: ConfigurationReader, space: Space, wording: Wording) -> None:
        self.all = [standard]
        self._reader = reader
        self._space = space
        self._wording = wording

    def add_entries(self, entries: list[str | dict[str, Any]]) -> None:
        """Adds the entries of the key `baselines`: presets, and tables that may have a name."""
        try:
            for entry in entries:
                if isinstance(entry, str):
                    self._add(entry, entry)
                else:
                    values = {key: value for key, value in entry.items() if key != "name"}
                    self._add(entry.get("name"), values)
        except InputError as error:
            raise InputError(f"baselines: {error}") from None

    def add_evaluated(self, evaluation: EvaluationTable) -> None:
        """Adds the configurations of an evaluation."""
        for each in evaluation.configurations:
            origin = Origin(**each.chosen_by.model_dump()) if each.chosen_by else None
            try:
                configuration = self._evaluated(each)
                self._keep(
                    Named(
                        name=each.name,
                        configuration=configuration,
                        group=each.group,
                        origin=origin,
                        scaling=each.scaling,
                    )
                )
            except InputError as error:
                raise InputError(f"the configuration '{each.name}': {error}") from None
        if len(self.all) < 2:
            raise InputError(f"an evaluation needs a configuration besides {self._wording.standard_title}")
        if clash := {each.group for each in self.all} & {each.name for each in self.all}:
            raise InputError(f"'{clash.pop()}' is the name of both a configuration and a group")

    def _evaluated(self, candidate: Candidate) -> Assignment:
        """Another study's rule keeps its own exponents, which this space need not have."""
        if candidate.scaling is None or isinstance(candidate.parameters, str):
            return self._reader.baseline(candidate.parameters)
        scaling = Scaling.from_keys(candidate.scaling)
        constant = self._reader.baseline(scaling.constant(candidate.parameters))
        rule = as_rule(candidate.parameters, scaling)
        values = {name: value for name, value in constant.items() if name not in self._space.exponents}
        return Assignment(values | scaling.used_exponents(rule or {}))

    def _add(self, name: object, values: str | dict[str, Any]) -> None:
        configuration = self._reader.baseline(values)
        name = self._wording.label(configuration, self._space) if name is None else str(name)
        self._keep(Named(name=name, configuration=configuration))

    def _keep(self, new: Named) -> None:
        if new.configuration != self.all[0].configuration and (rule := self._space.forbids(new.configuration)):
            raise InputError(f"'{new.name}' is forbidden by \"{rule}\"")
        known = next((named for named in self.all if named.name == new.name), None)
        if known is None:
            self.all.append(new)
        elif (known.configuration, known.group) != (new.configuration, new.group):
            raise InputError(f"the name '{new.name}' is taken")
