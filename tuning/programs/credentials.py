"""The variables under `env` whose values must be stored and shown nowhere."""

import itertools
import json
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

# "token" and "key" must end a word, or TOKENIZERS_PARALLELISM and KEYBOARD would be credentials too.
_NAME = re.compile(r"secret|passw|passphrase|licen[cs]e|credential|(token|key)s?(?![a-z])")
_SHORTEST = 4  # characters; a shorter value, such as "1", cannot be told from other text
_URL_PASSWORD = re.compile(r"://[^/\s:@]*:([^/\s@]+)@")
_SECRET_FLAG = re.compile(r"--?([a-z-]*(?:password|passwd|secret|token|api[-_]?key|licen[cs]e[-_]?key))(?:=(.*))?")


def is_credential(name: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    return _NAME.search(words) is not None


def stand_in(name: str) -> str:
    """Returns the text that is stored in place of a credential's value."""
    return f"<{name}>"


def credentials_in(solver: Mapping[str, Any]) -> dict[str, str]:
    """Returns the secrets among the keys of `[solver]`, each under the name of a variable.

    Besides the credentials under `env`, those are passwords in URLs, and the values of flags such as --password.
    """
    variables = solver.get("env", {})
    secrets = {name: value for name, value in variables.items() if is_credential(name)}
    words = [word for each in solver.get("command", ()) for word in ([each] if isinstance(each, str) else each)]
    texts = [*words, *variables.values(), *solver.get("pip", ())]
    found = [("URL_PASSWORD", password) for text in texts for password in _URL_PASSWORD.findall(text)]
    for word, following in itertools.pairwise([*words, "-"]):
        if flag := _SECRET_FLAG.fullmatch(word):
            name = re.sub(r"(?<!_)KEY$", "_KEY", flag[1].upper().replace("-", "_"))
            found.append((name, following if flag[2] is None else flag[2]))
    for name, value in found:
        is_literal = len(value) >= _SHORTEST and not re.search(r"^-|[{<]|^\d{1,6}$", value)
        if is_literal and value not in secrets.values():
            secrets[f"{name}_{len(secrets)}" if name in secrets else name] = value
    return secrets


def with_values_from_shell(solver: dict[str, Any]) -> dict[str, Any]:
    """Returns the keys of `[solver]` with the shell's value for each credential that has its stand-in for a value."""
    variables = solver.get("env")
    names = [name for name, value in variables.items() if value == stand_in(name)] if type(variables) is dict else []
    if not names:
        return solver
    if unset := [name for name in names if name not in os.environ]:
        raise ValueError(f"env: {unset[0]} is to come from the shell, which has no such variable; export it")

    def filled(text: str) -> str:
        for name in names:
            text = text.replace(stand_in(name), os.environ[name])
        return text

    return {key: _with_texts(value, filled) for key, value in solver.items()}


def with_stand_ins(solver: dict[str, Any]) -> dict[str, Any]:
    """Returns the keys of `[solver]` without its secrets, so that `with_values_from_shell` gives them back."""
    if not (secrets := credentials_in(solver)):
        return solver
    concealed = {key: _with_texts(value, Credentials(secrets).concealed) for key, value in solver.items()}
    return concealed | {"env": concealed.get("env", {}) | {name: stand_in(name) for name in secrets}}


def _with_texts(value: Any, changed: Callable[[str], str]) -> Any:
    if isinstance(value, dict):
        return {key: _with_texts(item, changed) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_texts(item, changed) for item in value]
    return changed(value) if isinstance(value, str) else value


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
