"""Going on with a study that an earlier release began."""

import logging
from dataclasses import replace
from typing import Any, TypeVar

from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.study_keys import StudyKeys
from mbotune.tuning.records.history import History

_log = logging.getLogger(__name__)
_Keys = TypeVar("_Keys", bound=StudyKeys)


def as_first_meant(keys: _Keys, stored: History) -> _Keys:
    """Returns a study file's keys as the release that began the stored study understood them."""
    if stored.migration is None:
        return keys
    given = keys.model_dump(exclude_unset=True)
    meant: dict[str, Any] = {}
    for key, default in stored.migration.defaults.items():
        if key not in given:
            meant[key] = default
        elif isinstance(default, dict):
            meant[key] = default | given[key]
    for each in stored.migration.respellings:
        entries = meant.get(each.key, given.get(each.key)) or []
        if each.then in entries:
            meant[each.key] = [each.now if entry == each.then else entry for entry in entries]
    return keys.replace(**meant) if meant else keys


def take_todays_rules(history: History, asked: Header) -> None:
    """Tells the user what changes, the first time that such a study goes on."""
    migration = history.migration
    if migration is None or migration.notice is None:
        return
    _log.warning("study '%s' %s", history.name, migration.notice)
    history.add(replace(migration, notice=None))
    # The next verdict's strata are today's. The classes of the tuning instances stay, as they name the groups.
    instances = [
        replace(old, classes=new.classes, family=new.family) if old.unseen else old
        for old, new in zip(history.header.instances, asked.instances, strict=True)
    ]
    if instances != history.header.instances:
        history.redefine(instances=instances)
