"""What a study's winner is compared with, and what an evaluation compares."""

from typing import Any

from mbotune.base.errors import InputError
from mbotune.tuning.definition.configurations import ConfigurationReader
from mbotune.tuning.definition.profile import Named, Origin, Wording
from mbotune.tuning.definition.schema import EvaluationTable
from mbotune.tuning.definition.space import Space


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
                self._add(each.name, each.parameters, each.group, origin)
            except InputError as error:
                raise InputError(f"the configuration '{each.name}': {error}") from None
        if len(self.all) < 2:
            raise InputError(f"an evaluation needs a configuration besides {self._wording.standard_title}")
        if clash := {each.group for each in self.all} & {each.name for each in self.all}:
            raise InputError(f"'{clash.pop()}' is the name of both a configuration and a group")

    def _add(
        self, name: object, values: str | dict[str, Any], group: str | None = None, origin: Origin | None = None
    ) -> None:
        configuration = self._reader.baseline(values)
        name = self._wording.label(configuration, self._space) if name is None else str(name)
        if configuration != self.all[0].configuration and (rule := self._space.forbids(configuration)):
            raise InputError(f"'{name}' is forbidden by \"{rule}\"")
        known = next((named for named in self.all if named.name == name), None)
        if known is None:
            self.all.append(Named(name=name, configuration=configuration, group=group, origin=origin))
        elif (known.configuration, known.group) != (configuration, group):
            raise InputError(f"the name '{name}' is taken")
