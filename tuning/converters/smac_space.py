"""A space as any of SMAC's files declares it."""

import logging
import re
from typing import Any

from mbotune.base.errors import InputError
from mbotune.tuning.converters.paths import as_text
from mbotune.tuning.definition.parameters import is_usable_name
from mbotune.tuning.programs.placeholders import CUTOFF, RUN_FIELDS

_log = logging.getLogger(__name__)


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
        new = name
        if not is_usable_name(name) or name in (*RUN_FIELDS, CUTOFF):
            new = "p_" + re.sub(r"[^\w.-]", "_", name)
        while new in self.space:
            new += "_"
        self.names[name], self.space[new] = new, entry
        return new

    def study_keys(self, call: list[str]) -> dict[str, Any]:
        """Returns the keys of a study whose command is this `call`, followed by `-name value` for each parameter."""
        switches = []
        for name, new in self.names.items():
            switches.append([as_text(f"-{name}"), f"{{{new}}}"])
            if name != new:
                _log.warning("the parameter %s is called %s in the study", name, new)
        keys = {"forbidden": self.forbidden} if self.forbidden else {}
        return keys | {"solver": {"command": [*call, *switches]}, "space": self.space}
