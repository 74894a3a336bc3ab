"""A space as any of SMAC's files declares it."""

from typing import Any

from mbotune.base.errors import InputError
from mbotune.tuning.converters.paths import as_text
from mbotune.tuning.converters.study_parts import name_in_study, tell_new_names


class SmacSpace:
    """A study's `space` and `forbidden` rules, with the `names` that the file's parameters have there."""

    def __init__(self) -> None:
        self.names: dict[str, str] = {}
        self.space: dict[str, dict[str, Any]] = {}
        self.forbidden: list[str] = []

    def add(self, name: str, entry: dict[str, Any]) -> str:
        """Adds a parameter, and returns its name in the study."""
        if name in self.names:
            raise InputError(f"{name} is declared twice")
        new = name_in_study(name)
        while new in self.space:
            new += "_"
        self.names[name] = new
        self.space[new] = entry
        return new

    def study_keys(self, call: list[str]) -> dict[str, Any]:
        """Returns the keys of a study whose command is this `call`, followed by `-name value` for each parameter."""
        tell_new_names(self.names)
        switches = [[as_text(f"-{name}"), f"{{{new}}}"] for name, new in self.names.items()]
        keys = {"forbidden": self.forbidden} if self.forbidden else {}
        return keys | {"solver": {"command": [*call, *switches]}, "space": self.space}
