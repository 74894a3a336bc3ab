"""A study's export in each of its formats."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mbotune.base.errors import InputError
from mbotune.base.files import read_text
from mbotune.solver.features import BUDGET
from mbotune.studies.analysis.export import export_text, values_text
from mbotune.studies.analysis.objections import BETTER
from mbotune.tuning.definition.rule import Rule
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.programs.placeholders import filled_template
from mbotune.tuning.records.history import History

_log = logging.getLogger(__name__)


def values_for(history: History, configuration: Assignment, features: Mapping[str, float] | None) -> Assignment:
    """Returns what a configuration comes to on an instance with these features."""
    scaling = history.header.scaling
    if scaling is None:
        if features:
            raise InputError(f"no parameter of study '{history.name}' scales with a feature, so leave those out")
        return configuration
    if not features and (needed := scaling.used_features(configuration)):
        example = ",".join(f"{name}={scaling.features[name].centre:.10g}" for name in needed)
        raise InputError(
            f"the values of study '{history.name}' follow the instance; give its features, as in --for {example}"
        )
    return Assignment(Rule(configuration, scaling).values_for(**features or {}))


@dataclass(frozen=True, kw_only=True)
class Exporter:
    """Writes the best `top` configurations of a study as text. With `features`, it gives their values for those."""

    history: History
    document: Callable[[int | None], dict[str, Any]]  # gives the JSON export of the best so many
    top: int | None
    features: Mapping[str, float] | None

    def text(self, format: str | None, saved_in: Path | None = None) -> str:
        """Returns the export in a format. A study file's paths hold from the folder that it is `saved_in`."""
        header = self.history.header
        if format == "study":
            return self._study_file(saved_in)
        if format == "command":
            return self._commands()
        if format == "parameters" or self.features:
            return values_text(header.mentioned(self._winner()), format or "parameters", header.space)
        return export_text(self.document(self.top), format or "json", header.space)

    def filled(self, template: Path) -> str:
        """Returns a file's text, with the winner's values in place of its placeholders."""
        header, winner = self.history.header, self._winner()
        tables = {name: each for name, each in header.profile.parameters.items() if name not in header.space.exponents}
        return filled_template(str(template), read_text(template), tables, winner)

    def _study_file(self, saved_in: Path | None) -> str:
        from mbotune.api.repeating.recipe import recipe_of  # slow to import
        from mbotune.api.repeating.study_file import study_text

        if self.features:
            raise InputError("a study file is for all instances, so it takes no features")
        if self.top is not None:
            raise InputError("a study file has no ranks, so it takes no top")
        recipe = recipe_of(self.history)
        for caveat in recipe.caveats:
            _log.warning("a repeat of study '%s' may not be exact. %s", self.history.name, caveat)
        return study_text(recipe, saved_in)

    def _commands(self) -> str:
        from mbotune.api.reading.shell_commands import general_command  # slow to import

        document = self._ranks(1 if self.top is None else self.top)
        lines = []
        if document.get("provisional"):
            lines.append("# not validated")
        if document.get("none_keeps_the_constraints"):
            lines.append("# breaks a constraint")
        budget = (self.features or {}).get(BUDGET)
        for entry in document["configurations"]:
            lines.append(general_command(self.history.name, self.history.header, self._values_of(entry), budget))
        return "".join(f"{line}\n" for line in lines)

    def _winner(self) -> Assignment:
        if self.top not in (None, 1):
            raise InputError("parameters, a template and --for give the winner alone, so they take no top")
        document = self._ranks(1)
        if document.get("none_keeps_the_constraints"):
            raise InputError(f"study '{self.history.name}' has {document['outcome']}")
        return self._values_of(document["configurations"][0])

    def _values_of(self, entry: dict[str, Any]) -> Assignment:
        trial = self.history.trials()[entry["trial"]]
        return values_for(self.history, trial.configuration, self.features)

    def _ranks(self, top: int) -> dict[str, Any]:
        """Returns the export for a format that has no room for its `outcome`, and gives that as a notice."""
        document = self.document(top)
        name, outcome = self.history.name, document["outcome"]
        if not document["configurations"]:
            raise InputError(f"study '{name}' has {outcome}")
        if outcome != BETTER:
            _log.warning("before you use the winner of study '%s', note its outcome: %s", name, outcome)
        return document
