"""Optuna's storage on a journal, in time that is linear in the journal's length.

Optuna copies all attributes of a trial or a study to set one, and a running study sets one for each batch of runs.
Here they are changed in place, and copied when they are read.
"""

import copy
from collections import Counter
from collections.abc import Container, Iterable
from typing import Any

import optuna
from optuna.storages.journal._storage import JournalOperation, JournalStorageReplayResult
from optuna.trial import FrozenTrial, TrialState

from mbotune.tuning.storage.journal import Journal, Replaced


class _State(JournalStorageReplayResult):
    def __init__(self, worker_id_prefix: str, journal: Journal) -> None:
        super().__init__(worker_id_prefix)
        self._journal, self.bytes_by_study = journal, Counter[int | None]()

    def apply_logs(self, logs: Iterable[dict[str, Any]]) -> None:
        super().apply_logs(map(self._counted, logs))

    def _counted(self, log: dict[str, Any]) -> dict[str, Any]:
        study = log.get("study_id", self._trial_id_to_study_id.get(log.get("trial_id", -1)))
        self.bytes_by_study[study] += self._journal.last_length * (log["op_code"] != JournalOperation.DELETE_STUDY)
        return log

    def _apply_set_trial_system_attr(self, log: dict[str, Any]) -> None:
        if self._trial_exists_and_updatable(log["trial_id"], log):
            self._trials[log["trial_id"]].system_attrs.update(log["system_attr"])

    def _apply_set_study_user_attr(self, log: dict[str, Any]) -> None:
        if self._study_exists(log["study_id"], log):
            self._studies[log["study_id"]].user_attrs.update(log["user_attr"])

    def _apply_delete_study(self, log: dict[str, Any]) -> None:
        """Also frees the study's records. Its trials stay, as Optuna counts them to give the next one its id."""
        super()._apply_delete_study(log)
        for trial_id in self._study_id_to_trial_ids.get(log["study_id"], ()):
            self._trials[trial_id] = trial = copy.copy(self._trials[trial_id])
            trial.system_attrs, trial.distributions, trial.params = {}, {}, {}

    def get_trial(self, trial_id: int) -> FrozenTrial:
        return _unchanging(super().get_trial(trial_id))

    def get_all_trials(self, study_id: int, states: Container[TrialState] | None) -> list[FrozenTrial]:
        return list(map(_unchanging, super().get_all_trials(study_id, states)))


def _unchanging(trial: FrozenTrial) -> FrozenTrial:
    if not trial.state.is_finished():
        trial = copy.copy(trial)
        trial.system_attrs = dict(trial.system_attrs)
    return trial


class JournalStorage(optuna.storages.JournalStorage):
    """The studies in a `journal`. It starts afresh when the journal has been compacted."""

    _replay_result: _State

    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        super().__init__(journal)

    def _sync_with_backend(self) -> None:
        if not self._replay_result.log_number_read:
            self._replay_result = _State(self._worker_id_prefix, self.journal)
        try:
            super()._sync_with_backend()
        except Replaced:
            self._replay_result.log_number_read = 0
            self._sync_with_backend()

    def get_study_user_attrs(self, study_id: int) -> dict[str, Any]:
        return dict(super().get_study_user_attrs(study_id))

    @property
    def studies_ever(self) -> int:
        """The number of ids that studies have taken."""
        return self._replay_result._next_study_id

    def dead_bytes(self) -> int:
        """Returns the length of the lines read so far that belong to deleted studies."""
        state = self._replay_result
        return sum(
            size for study, size in state.bytes_by_study.items() if study is not None and study not in state._studies
        )
