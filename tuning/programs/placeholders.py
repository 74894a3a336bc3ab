"""Placeholders such as {x}, in a command or in a template of a solver's options."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from mbotune.base.errors import InputError, suggestion
from mbotune.tuning.definition.parameters import spelled

RUN_FIELDS = ("instance", "seed", "instance_id", "configuration_id")
CUTOFF = "cutoff"  # the run's own, unless the space has a parameter of this name


def placeholder_pattern(parameters: Collection[str]) -> re.Pattern[str]:
    """Returns the pattern of a placeholder, with the groups `name`, `split` and `whole`, or of a doubled brace."""
    # Braces around other text stay text, so a name with unusual characters is a placeholder only if it is known.
    unusual = "".join(f"{re.escape(name)}|" for name in parameters if re.search("[:@]", name))
    return re.compile(rf"\{{\{{|\}}\}}|\{{(?P<name>{unusual}[^\W\d][\w.-]*)(?:(?P<split>:split)|(?P<whole>:whole))?\}}")


def check_names(source: str, names: Collection[str], parameters: Collection[str]) -> None:
    """Raises InputError if a placeholder in this `source` is neither a parameter nor one of a run's fields."""
    known = [*parameters, *RUN_FIELDS, CUTOFF]
    for name in sorted(set(names).difference(known)):
        hint = suggestion(name, known) or " For braces that are text, write {{ and }}."
        raise InputError(f"{source} names {{{name}}}, which is no parameter of the space.{hint}")


def filling(name: str, values: Mapping[str, Any], parameters: Mapping[str, Mapping[str, Any]]) -> str:
    """Returns the text for a placeholder. `parameters` has the table of each parameter."""
    return spelled(values[name], among=parameters.get(name, {}).get("values", ()))


def filled_template(
    source: str, text: str, parameters: Mapping[str, Mapping[str, Any]], values: Mapping[str, Any]
) -> str:
    """Returns a text with the `values` in its placeholders. Those for a run's fields, such as {seed}, stay.

    A line that names an inactive parameter is left out, as such an argument of a command is.
    """
    pattern = placeholder_pattern(parameters)

    def names_in(line: str) -> set[str]:
        return {found["name"] for found in pattern.finditer(line) if found["name"]}

    def fill(found: re.Match[str]) -> str:
        if not found["name"]:
            return found[0][0]
        return filling(found["name"], values, parameters) if found["name"] in values else found[0]

    check_names(source, names_in(text), parameters)
    if names_in(text).isdisjoint(parameters):
        raise InputError(f"{source} has no placeholder for a parameter, such as {{{next(iter(values))}}}")
    inactive = set(parameters).difference(values)
    lines = []
    for number, line in enumerate(text.splitlines(keepends=True), 1):
        named = names_in(line)
        if named & inactive and named.intersection(values):
            raise InputError(
                f"{source}: line {number} names {{{min(named & inactive)}}}, which is inactive, beside an active "
                "parameter. Such a line is left out, so give each a line of its own"
            )
        if not named & inactive:
            lines.append(pattern.sub(fill, line))
    return "".join(lines)
