"""Storing a running study."""

from collections.abc import Callable, Sequence

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.broken_solver import may_be_broken
from mbotune.tuning.records.history import History
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.live_view import LiveView
from mbotune.tuning.storage.log_stores import new_key


class StudyWriter:
    """Appends what is new in a history to its log, and has a `view` that shows it in Optuna.

    `known` are configurations that may lie outside the space, and `still_claimed` raises if the study's claim is lost.
    """

    def __init__(
        self, backend: Backend, history: History, known: Sequence[Assignment], still_claimed: Callable[[], None]
    ) -> None:
        self._backend, self.history, self._still_claimed = backend, history, still_claimed
        self.view = LiveView(backend, history, known)
        self._is_shown = False

    def save(self) -> None:
        """Stores what is new. A user's solver may not work, so its study is begun by a run that has not failed."""
        log = self.history.log
        if log.key is None:
            if self.history.header.traits.can_fail and (not self.history.runs or may_be_broken(self.history)):
                return
            key = new_key(self.history.name)
            with self._backend.reporting_faults():
                self._backend.logs.write(key, bytes(log.data))
            log.key, log.stored = key, len(log.data)
        if not self._is_shown:
            self.view.open()
            self._is_shown = True
        if new := bytes(log.data[log.stored :]):
            with self._backend.reporting_faults():
                self._still_claimed()
                self._backend.logs.append(log.key, log.stored, new)
            log.stored += len(new)
