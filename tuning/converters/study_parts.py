"""The rules of a study file that another tuner's files may break, and how a conversion keeps them."""

import logging
import re
from collections.abc import Mapping
from typing import Any

from mbotune.tuning.definition.parameters import is_usable_name
from mbotune.tuning.programs.placeholders import CUTOFF, RUN_FIELDS

_log = logging.getLogger(__name__)


def name_in_study(name: str) -> str:
    """Returns a name for a parameter that expressions can hold, and that no placeholder of a run has."""
    if is_usable_name(name) and name not in (*RUN_FIELDS, CUTOFF):
        return name
    return "p_" + re.sub(r"[^\w.-]", "_", name)


def tell_new_names(names: Mapping[str, str]) -> None:
    for name, new in names.items():
        if name != new:
            _log.warning("the parameter %s is called %s in the study", name, new)


def truly_unseen(test: list[Any], training: list[Any]) -> list[Any]:
    """Returns the test instances that are not trained on."""
    if shared := [each for each in test if each in training]:
        _log.warning("test instances that are trained on too are not unseen, and are left out: %s", shared[0])
    return [each for each in test if each not in shared]


def without_unset(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Leaves out the keys that are empty, zero or false, so that the study file has only what the user chose."""
    return {key: value for key, value in keys.items() if value}
