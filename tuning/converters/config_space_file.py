"""Loading a file of ConfigSpace's. That library skips or rounds some of what a file says, so that is read here."""

import copy
import json
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from ConfigSpace import ConfigurationSpace

from mbotune.base.errors import InputError

_log = logging.getLogger(__name__)
_RULES = ("conditions", "forbiddens")
_KEYS = {"hyperparameters", *_RULES, "name", "python_module_version", "format_version", "json_format_version"}
_RULE_KEYS = {"type", "child", "parent", "name", "value", "values", "left", "right", "lambda", "conditions", "clauses"}
_LEGACY_KEYS = ("q", "probabilities")  # ConfigSpace now drops these, so we read them ourselves


class ConfigSpaceFile(NamedTuple):
    """A space as the library has read it, and each parameter's entry as it is `written`."""

    space: ConfigurationSpace
    written: dict[str, dict[str, Any]]


class _SafeLoader(yaml.SafeLoader):
    """Also reads the tuples that ConfigSpace writes and its own reader refuses."""


def _tuple_as_list(loader: _SafeLoader, node: yaml.SequenceNode) -> list[Any]:
    return loader.construct_sequence(node)


_SafeLoader.add_constructor("tag:yaml.org,2002:python/tuple", _tuple_as_list)


def load(path: Path, text: str) -> ConfigSpaceFile:
    """Returns what a file's text declares. A notice names each key that nothing reads."""
    try:
        document = json.loads(text) if text.lstrip().startswith("{") else yaml.load(text, _SafeLoader)
        if "hyperparameters" not in document:
            raise ValueError("it has no key 'hyperparameters'. SMAC3 writes them to configspace.json")
        entries = [_with_todays_default(entry) for entry in document["hyperparameters"]]
        for number, entry in enumerate(entries, 1):
            _check_alone(entry, f"{path}: the parameter {entry.get('name', f'in place {number}')}")
        with warnings.catch_warnings(record=True, action="always") as warned:
            space = _space_of(document | {"hyperparameters": entries})
        unread = list(dict.fromkeys(_unread_keys(document)))
    except InputError:
        raise
    except Exception as error:  # the library checks little, so a bad file may raise anything
        raise InputError(f"{path} is no file that ConfigSpace can read: {_cause(error)}") from None
    for message in dict.fromkeys(_cause(each.message) for each in warned):
        _log.warning("%s: ConfigSpace warns: %s", path, message)
    if unread:
        _log.warning("%s: these keys are left out: %s", path, ", ".join(unread))
    return ConfigSpaceFile(space, {entry["name"]: entry for entry in entries})


def _with_todays_default(entry: dict[str, Any]) -> dict[str, Any]:
    today = {key: value for key, value in entry.items() if key != "default"}
    return today if entry.get("default") is None else today | {"default_value": entry["default"]}


def _space_of(document: dict[str, Any]) -> ConfigurationSpace:
    entries = [{key: each[key] for key in each if key not in _LEGACY_KEYS} for each in document["hyperparameters"]]
    return ConfigurationSpace.from_serialized_dict(copy.deepcopy(document | {"hyperparameters": entries}))


def _check_alone(entry: dict[str, Any], subject: str) -> None:
    """Refuses a bad entry by its name, which the library's errors lack."""
    if str(entry.get("type")).endswith(("_float", "_int")):
        missing = " and ".join(repr(key) for key in ("lower", "upper") if entry.get(key) is None)
        if missing:
            raise InputError(f"{subject} needs bounds to be searched; give it {missing}")
    try:
        with warnings.catch_warnings(action="ignore"):  # the whole file gives them again
            _space_of({"hyperparameters": [entry]})
    except Exception as error:
        raise InputError(f"{subject} is none that ConfigSpace can read: {_cause(error)}") from None


def _cause(error: object) -> str:
    text = " ".join(str(error).split())[:300]
    return f"{text} is missing or unknown" if type(error) is KeyError and " " not in text else text


def _unread_keys(document: dict[str, Any]) -> Iterator[str]:
    yield from (str(key) for key, value in document.items() if key not in _KEYS and value)
    yield from (f"meta of {entry['name']}" for entry in document["hyperparameters"] if entry.get("meta"))
    rules = [rule for key in _RULES for rule in document.get(key, ())]
    for rule in rules:
        rules += [*rule.get("conditions", ()), *rule.get("clauses", ())]
        yield from (f"{key} of a rule" for key in rule if key not in _RULE_KEYS)
