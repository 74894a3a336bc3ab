"""A command with placeholders."""

import math
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mbotune.base.errors import InputError
from mbotune.tuning.definition.parameters import spelled
from mbotune.tuning.programs.placeholders import CUTOFF, RUN_FIELDS, check_names, filling, placeholder_pattern


class _Argument(NamedTuple):
    """One argument of a command, with what its placeholders say."""

    text: str
    names: frozenset[str]
    is_split: bool
    rounded: frozenset[str]  # the names that are written with :whole


class CommandLine:
    """A study's `command`, checked against the tables of its `parameters`."""

    def __init__(self, command: Sequence[str | Sequence[str]], parameters: Mapping[str, Mapping[str, Any]]) -> None:
        self._parameters = parameters
        self._placeholder = placeholder_pattern(parameters)
        groups = [[entry] if isinstance(entry, str) else entry for entry in command]
        self._groups = [[self._parse(text) for text in group] for group in groups]
        parsed = [argument for group in self._groups for argument in group]
        self.arguments = [argument.text for argument in parsed]
        if not self.arguments or not self.arguments[0] or any("\0" in argument for argument in self.arguments):
            raise InputError("solver.command needs a program first, and cannot hold a null character")
        self.fixed_arguments = [argument.text for argument in parsed if not argument.names]
        self.names = {name for argument in parsed for name in argument.names}
        self.takes_cutoff = CUTOFF in self.names and CUTOFF not in parameters
        rounded = {name for argument in parsed for name in argument.rounded}
        if rounded - ({CUTOFF} if self.takes_cutoff else set()):
            raise InputError("solver.command: only the run's {cutoff} can be written with :whole")
        self.rounds_cutoff = bool(rounded)
        if clash := next((name for name in RUN_FIELDS if name in parameters), None):
            raise InputError(f"a command's parameter cannot be called '{clash}', as {{{clash}}} is the run's own")
        check_names("solver.command", self.names, parameters)

    def _parse(self, text: str) -> _Argument:
        placeholders = [found for found in self._placeholder.finditer(text) if found["name"]]
        return _Argument(
            text,
            names=frozenset(found["name"] for found in placeholders),
            is_split=any(found["split"] for found in placeholders),
            rounded=frozenset(found["name"] for found in placeholders if found["whole"]),
        )

    def is_extension_of(self, earlier: "CommandLine", added: Mapping[str, Any]) -> bool:
        """Returns whether it is the `earlier` command but for the `added` parameters, which have these values.

        Each may be new, with its list or with an option before it, or stand where its value was spelled out.
        """

        def fill(found: re.Match[str]) -> str:
            return spelled(added[found["name"]]) if found["name"] in added else found[0]

        rests = {tuple(earlier.arguments)}  # of the earlier command, by each way to match the groups so far
        before_option: set[tuple[str, ...]] = set()
        for group in self._groups:
            written = tuple(self._placeholder.sub(fill, argument.text) for argument in group)
            matched = {rest[len(written) :] for rest in rests if rest[: len(written)] == written}
            if any(name in added for argument in group for name in argument.names):
                matched |= rests | before_option
            is_option = len(group) == 1 and group[0].text.startswith("-") and not group[0].names
            rests, before_option = matched, rests if is_option else set()
        return () in rests

    def filled(self, values: Mapping[str, Any], after_instance: Sequence[str] = ()) -> list[str]:
        """Returns the arguments of a run. One that names a parameter without a value is left out, with its list."""

        def fill(found: re.Match[str]) -> str:
            if found["whole"]:
                return str(math.ceil(values[CUTOFF]))
            return filling(found["name"], values, self._parameters) if found["name"] else found[0][0]

        line: list[str] = []
        for group in self._groups:
            if all(argument.names <= values.keys() for argument in group):
                for argument in group:
                    text = self._placeholder.sub(fill, argument.text)
                    line += shlex.split(text) if argument.is_split else [text]
                    if "instance" in argument.names:
                        line += after_instance
        return line
