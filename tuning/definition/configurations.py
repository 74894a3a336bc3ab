"""The configurations that a user names: defaults, baselines, starting points and queued trials."""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mbotune.base.errors import InputError
from mbotune.base.export_files import read_exported
from mbotune.tuning.definition.contract import ParsesConfigurations, Solver
from mbotune.tuning.definition.rule import as_rule
from mbotune.tuning.definition.scaling import Scaling
from mbotune.tuning.definition.space import Assignment, Space

EMPTY_SPACE = "the space is empty: forbidden, or a bound, rules out every configuration"
_LONGEST_PRESET = 50  # characters of its name


class Standard(NamedTuple):
    """What a verdict compares with, where the solver names nothing."""

    configuration: Assignment
    title: str
    is_stand_in: bool = True  # whether the parameters' defaults do not make up a configuration


def standard_of(space: Space) -> Standard:
    """Returns the defaults, or what stands in for them."""
    given = {name: each.default for name, each in space.parameters.items() if each.default is not None}
    configuration = space.nearest(given)
    if configuration is not None and configuration.keys() <= given.keys():
        _check_defaults(space, given, configuration)
        return Standard(configuration, "the defaults", is_stand_in=False)
    if configuration is None or space.forbids(configuration):
        allowed = next(iter(space.samples(100) or space.samples(5000) or space), None)
        if allowed is None:
            raise InputError(EMPTY_SPACE)
        return Standard(allowed, "an arbitrary allowed configuration")
    if any(name in given for name in space.axes):
        return Standard(configuration, "the defaults and the middle of the space")
    return Standard(configuration, "the middle of the space")


def _check_defaults(space: Space, given: Mapping[str, Any], nearest: Assignment) -> None:
    if rule := space.forbids(nearest):
        raise InputError(f'the defaults are forbidden by "{rule}"')
    for name, value in nearest.items():
        if value != given[name]:
            raise InputError(f"{name}: the default {given[name]!r} lies outside the bounds that the others set")


class ConfigurationReader:
    """Reads what a user wrote as configurations of this solver. Each method raises InputError for a bad one."""

    def __init__(self, solver: Solver, space: Space, scaling: Scaling | None = None) -> None:
        self._scaling = scaling
        self._parser = solver if isinstance(solver, ParsesConfigurations) else None
        self._space = space

    def baseline(self, entry: str | Mapping[str, Any]) -> Assignment:
        """Returns a preset, or a table with the solver's own defaults for the rest."""
        configuration = self._completed(entry)
        if not isinstance(entry, str):
            self._check_active(entry, configuration)
        return configuration

    def trial(self, entry: Mapping[str, Any]) -> Assignment:
        """Returns a table as a trial. Other parameters get their defaults, or the nearest values in the space."""
        if self._parser is None:
            return self._space.completed(entry)
        given = {self._full_name(name): value for name, value in entry.items()}
        usual: Mapping[str, Any] = {}
        with contextlib.suppress(InputError):  # the solver names the cause below
            usual = self._space.nearest(given) or {}
        return self._completed({**usual, **given})

    def starts(self, entry: str | dict[str, Any], folder: Path) -> list[Assignment]:
        """Returns what an entry of `start_from` stands for: a table, a preset, or an export in this folder."""
        if isinstance(entry, dict):
            found = [self.trial(entry)]
            self._check_active(entry, found[0])
        elif self._parser and entry.replace("-", "").isalnum() and len(entry) < _LONGEST_PRESET:
            found = [self._completed(entry)]
        else:
            exported = read_exported(folder / entry, self._space.parameters, self._typed)
            listed = (*exported.by_rank.values(), *exported.by_group.values())
            found = [self._completed(self._adopted(each, exported.scaling)) for each in listed]
        for configuration in found:
            if configuration.keys() - self._space.parameters.keys():
                raise InputError(f"'{entry}' is no configuration of the solver that is tuned")
        if isinstance(entry, dict) and (rule := self._space.forbids(found[0])):
            raise InputError(f'{entry} is forbidden by "{rule}"')
        return found

    def _adopted(self, numbers: Mapping[str, Any], scaling_keys: Mapping[str, Any] | None) -> Mapping[str, Any]:
        """Returns an export's numbers in this study's terms. Without exponents here, a rule gives its constant."""
        if scaling_keys is None:
            return numbers
        theirs = Scaling.from_keys(scaling_keys)
        rule = as_rule(numbers, theirs)
        return self._scaling.adopted(rule, theirs) if rule and self._scaling else theirs.constant(numbers)

    def _full_name(self, name: str) -> str:
        return name if self._parser is None or name in self._space.exponents else self._parser.parameter_name(name)

    def _completed(self, entry: str | Mapping[str, Any]) -> Assignment:
        if self._parser and isinstance(entry, str):
            return self._space.with_exponents(self._parser.configuration(entry))
        if self._parser and isinstance(entry, Mapping):
            own = {name: value for name, value in entry.items() if name not in self._space.exponents}
            return self._space.with_exponents(self._parser.configuration(own), entry)
        if isinstance(entry, str):
            raise InputError(f"give '{entry}' as a table of parameters with a name")
        return self._space.completed(entry)

    def _typed(self, name: str, cell: str) -> Any:
        """Returns the value in a cell of a CSV export."""
        parameter = self._space.parameters[name]
        if (value := parameter.labelled(cell)) is not None:
            return value
        if any(isinstance(value, str) for value in parameter.values or ()):
            return cell
        return json.loads(cell.lower().replace(",", "."))

    def _check_active(self, given: Mapping[str, Any], configuration: Assignment) -> None:
        """Refuses a value that the configuration would run without."""
        for written in given:
            name = self._full_name(written)
            if name in self._space.parameters and name not in configuration:
                when = self._space.parameters[name].when
                needs = f'; it needs "{when.text}"' if when else ""
                raise InputError(f"{name} is inactive with the other values, so it would change nothing{needs}")
