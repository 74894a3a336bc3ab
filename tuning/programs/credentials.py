"""The variables under `env` whose values must be stored and shown nowhere."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

# "token" and "key" must end a word, or TOKENIZERS_PARALLELISM and KEYBOARD would be credentials too.
_NAME = re.compile(r"secret|passw|passphrase|licen[cs]e|credential|(token|key)s?(?![a-z])")
_SHORTEST = 4  # characters; a shorter value, such as "1", cannot be told from other text


def is_credential(name: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    return _NAME.search(words) is not None


def stand_in(name: str) -> str:
    """Returns the text that is stored in place of a credential's value."""
    return f"<{name}>"


class Credentials:
    """Finds the credentials among a solver's `variables`, and takes their values out of whatever is to be stored."""

    def __init__(self, variables: Mapping[str, str]) -> None:
        self.names = [name for name in variables if is_credential(name)]
        self._stand_ins: dict[str, str] = {}  # by each way to spell a value, the longest value first
        for name in sorted(self.names, key=lambda name: -len(variables[name])):
            value = variables[name].strip()
            if len(value) >= _SHORTEST:
                spellings = (value, json.dumps(value)[1:-1], repr(value)[1:-1], value.replace("'", "'\"'\"'"))
                self._stand_ins |= dict.fromkeys(spellings, stand_in(name))

    def concealed(self, text: str) -> str:
        """Returns a text with a stand-in for each value."""
        for value, replacement in self._stand_ins.items():
            text = text.replace(value, replacement)
        return text

    def concealed_excerpt(self, excerpt: str) -> str:
        """Does the same for text that was cut at either end or before a "…", perhaps in the middle of a value."""
        parts = self.concealed(excerpt).split("…")
        for value, replacement in self._stand_ins.items():
            parts = [_without_cut_value(part, value, replacement) for part in parts]
        return "…".join(parts)

    def concealed_table(self, solver: Mapping[str, Any]) -> dict[str, Any]:
        """Returns the keys of `[solver]` without the credentials, which are then free to change."""
        table = {key: value for key, value in solver.items() if key != "env"}
        variables = solver.get("env", {})
        if others := {name: self.concealed(variables[name]) for name in variables if not is_credential(name)}:
            table["env"] = others
        if "command" in table:
            table["command"] = self._concealed_arguments(table["command"])
        return table

    def _concealed_arguments(self, arguments: str | list[Any]) -> str | list[Any]:
        if isinstance(arguments, str):
            return self.concealed(arguments)
        return [self._concealed_arguments(each) for each in arguments]

    def are_in(self, file: Path) -> bool:
        """Returns whether a file holds one of the values, as the study file does."""
        if not self._stand_ins:
            return False
        content = file.read_bytes()
        return any(value.encode(errors="replace") in content for value in self._stand_ins)


def _without_cut_value(text: str, value: str, replacement: str) -> str:
    for length in range(min(len(value), len(text)), _SHORTEST - 1, -1):
        if text.startswith(value[-length:]):
            text = replacement + text[length:]
        if text.endswith(value[:length]):
            text = text[:-length] + replacement
    return text
