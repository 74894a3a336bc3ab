"""Which studies a storage holds, and the log of each.

A study exists because its log does. Its *view* is the Optuna study that shows it. The views settle only what the logs
cannot: which of two logs of one name is the study, and whether a user has renamed, copied or deleted a study through
Optuna. A log that is no study's is *set aside*. It stays until a user deletes it by its key.
A *spare* is a copy of a view, which stands in for it while it is written anew.
"""

import itertools
from typing import NamedTuple

from mbotune.tuning.definition.study_name import SPARE
from mbotune.tuning.records.log import StudyLog
from mbotune.tuning.storage import snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.log_stores import belongs_to, id_of
from mbotune.tuning.storage.optuna_encoding import holds_study, is_vacant
from mbotune.tuning.storage.snapshots import Snapshot


class Entry(NamedTuple):
    """A study in the catalogue."""

    name: str
    key: str | None  # of its log; None if Optuna alone holds it, as in formats 1 to 3 or after `copy_study`
    view_name: str  # its former name while a rename is unfinished

    @property
    def own_key(self) -> str | None:
        """The key, unless the log is another name's, as after a copy or a rename through Optuna."""
        return self.key if self.key and belongs_to(self.key, self.name) else None


class Catalogue:
    """The `studies` of a storage by their names, and the keys of the logs that are `set_aside`, as they are now."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.views = snapshots.read_all(backend)
        self.studies: dict[str, Entry] = {}
        with backend.reporting_faults():
            self._keys = backend.logs.keys() if backend.exists else []
            self._new_keys = backend.new_logs() if backend.exists else []
            self._add_shown_studies()
            self._add_new_logs()
        self.set_aside = self._unused_keys()

    def _unused_keys(self) -> list[str]:
        used = {entry.key for entry in self.studies.values()}
        return [key for key in self._keys if key not in used]

    def _add_shown_studies(self) -> None:
        ours = {name: view for name, view in self.views.items() if holds_study(view)}
        spares = {name.removesuffix(SPARE): view for name, view in ours.items() if view.is_spare}
        shown = spares | {name: view for name, view in ours.items() if not view.is_spare}
        for name, view in shown.items():
            self.studies[name] = Entry(name, view.log if view.log in self._keys else None, name)
        unused = self._unused_keys()
        for name, view in shown.items():
            if view.log and view.log not in self._keys:
                for key in unused:
                    if id_of(key) == id_of(view.log) and name in self.studies:
                        self._follow_rename(name, view.log, key)

    def _follow_rename(self, view_name: str, former_key: str, key: str) -> None:
        """A rename moves the log first and its view afterwards, so a view may name a key that its log has no longer."""
        name = name_in_log(self._backend, key)
        if name is None or not belongs_to(key, name):  # the log is a user's copy, and was not renamed
            return
        if name == view_name:  # the view has its new name already, but still the old key
            self.studies[name] = self.studies[name]._replace(key=key)
            return
        has_begun_to_move = self.views.get(name, Snapshot()).log == former_key
        is_own_view = belongs_to(former_key, view_name)  # and no copy that was made through Optuna
        if is_own_view and (has_begun_to_move or self._is_free(name)):
            del self.studies[view_name]
            self.studies[name] = Entry(name, key, view_name)

    def _add_new_logs(self) -> None:
        """Of two logs with one name, a copy that a user or a sync tool has made yields to the one that we wrote."""
        unused = set(self._unused_keys())
        named = [(key, name_in_log(self._backend, key)) for key in self._new_keys if key in unused]
        entries = [Entry(name, key, name) for key, name in named if name is not None]
        for entry in sorted(entries, key=lambda entry: entry.own_key is None):
            if self._is_free(entry.name):
                self.studies[entry.name] = entry

    def _is_free(self, name: str) -> bool:
        """Returns whether neither a study of ours nor any other Optuna study has this name."""
        return name not in self.studies and is_vacant(name, snapshots.read(self._backend, name))

    @property
    def newly_set_aside(self) -> list[str]:
        """The keys of the logs that have come from elsewhere, and have found their names taken."""
        return [key for key in self.set_aside if key in self._new_keys]

    def name_to_claim(self, name_or_key: str) -> str:
        """Returns the name to claim so that no driver can run this study, or this log that is set aside.

        A running study's log is set aside for a moment if its view is deleted.
        """
        if name_or_key not in self.studies and name_or_key in self.set_aside:
            name = name_in_log(self._backend, name_or_key)
            if name is not None and name not in self.studies:
                return name
        return name_or_key

    def sharing_log(self, entry: Entry) -> list[Entry]:
        """Returns the other studies that are read from an entry's log: it or they are copies, made through Optuna."""
        return [each for each in self.studies.values() if entry.key and each.key == entry.key and each != entry]


def entry_of(backend: Backend, name: str) -> Entry | None:
    """Returns the study of this name. As a rule its view names its log, and no other study need be looked at."""
    view = snapshots.read_or_spare(backend, name, with_trials=False)
    with backend.reporting_faults():
        if view and view.log and belongs_to(view.log, name) and backend.logs.size(view.log):
            return Entry(name, view.log, name)
    return Catalogue(backend).studies.get(name)


def logs_begun_as(backend: Backend, name: str) -> int:
    """Returns how many logs were begun under this name, whatever their studies are called now."""
    with backend.reporting_faults():
        keys = backend.logs.keys() if backend.exists else []
        return sum(StudyLog.read(itertools.islice(backend.logs.read(key), 1)).names() == [name] for key in keys)


def name_in_log(backend: Backend, key: str) -> str | None:
    """Returns the name of a log's study, or None if the file is no log.

    A rename notes the new name before it moves the log, so a name counts only if it fits the key. The key of a file
    that a user has copied may fit none.
    """
    with backend.reporting_faults():
        names = StudyLog.read(backend.logs.read(key)).names()
    fitting = [name for name in names if belongs_to(key, name)]
    return next(reversed(fitting or names), None)
