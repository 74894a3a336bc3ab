"""Walking through the keys of a study file, so that a new key needs no code here."""

import re
from collections.abc import Callable, Iterator
from typing import Any

Keys = dict[str, Any]

# The texts under these keys are labels, and never paths or functions.
LABELS = ("name", "group", "numbers", "cost", "metrics")
_FUNCTION = re.compile(r"[\w-]+(\.\w+)*:\w+(\.\w+)*")


def texts_in(value: Any, without: tuple[str, ...] = LABELS) -> Iterator[str]:
    """Yields every text among the values, at any depth, except those under the keys `without`."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from texts_in(item, without)
    elif isinstance(value, dict):
        yield from texts_in([item for key, item in value.items() if key not in without], without)


def with_texts(value: Any, changed: Callable[[str], str]) -> Any:
    """Returns a copy in which every text is `changed`, at any depth, and every key too."""
    if isinstance(value, str):
        return changed(value)
    if isinstance(value, list):
        return [with_texts(item, changed) for item in value]
    if isinstance(value, dict):
        return {changed(key): with_texts(item, changed) for key, item in value.items()}
    return value


def modules_named(keys: Keys) -> list[str]:
    """Returns the module of each text that has the form module:function."""
    return list(dict.fromkeys(text.partition(":")[0] for text in texts_in(keys) if _FUNCTION.fullmatch(text)))
