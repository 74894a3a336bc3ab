"""Optuna's storage on a journal, in time that is linear in the journal's length.

Optuna decodes every record, and copies all attributes of a trial or a study to set one. Here the records of a study's
trials are decoded when those trials are first used, so never for a deleted study, and attributes are changed in place.
"""

import copy
import json
from collections import Counter
from collections.abc import Container, Iterable
from typing import Any

import optuna
from optuna.storages.journal._storage import JournalOperation, JournalStorageReplayResult
from optuna.trial import FrozenTrial, TrialState

from mbotune.tuning.storage.journal import Journal, Replaced

_CREATE_TRIAL, _DELETE_STUDY = int(JournalOperation.CREATE_TRIAL), int(JournalOperation.DELETE_STUDY)


class _Trials(dict[int, FrozenTrial]):
    """Optuna takes this length for a new trial's id, which must be its place in the journal, whatever was decoded."""

    next_id = 0

    def __len__(self) -> int:
        return self.next_id


class _State(JournalStorageReplayResult):
    _trials: _Trials

    def __init__(self, worker_id_prefix: str, journal: Journal) -> None:
        super().__init__(worker_id_prefix)
        self._journal, self._trials = journal, _Trials()
        self.lines_read, self.bytes_by_study = 0, Counter[int | None]()
        self._waiting: dict[int, list[tuple[int, bytes]]] = {}  # for each study not yet decoded: trial ids and lines

    def take(self, records: Iterable[dict[str, Any]]) -> None:
        """Takes in what `Journal.read_logs` yields."""
        studies, ours = self._trial_id_to_study_id, self._worker_id_prefix.encode()
        for record in records:
            self.lines_read += 1
            study, trial, line = record.get("study_id"), record.get("trial_id"), record["line"]
            if trial is not None:
                study = studies.get(trial)
            elif record["op_code"] == _CREATE_TRIAL and study in self._studies:
                studies[trial := len(studies)] = study
            self.bytes_by_study[None if record["op_code"] == _DELETE_STUDY else study] += len(line)
            if trial is not None and study in self._waiting:
                if ours not in line:
                    self._waiting[study].append((trial, line))
                    continue
                self.decode(study)  # our own write gets its answer from its replay
            self._apply(trial, line)

    def decode(self, study_id: int) -> None:
        """Brings the trials of a study up to date, and keeps them so. After a damaged record, it fails each time."""
        for trial, line in self._waiting.get(study_id, ()):
            self._apply(trial, line)
        self._waiting.pop(study_id, None)

    def _apply(self, trial_id: int | None, line: bytes) -> None:
        self._trials.next_id, log = trial_id or 0, json.loads(line)
        try:
            self.apply_logs([log])
        except (ValueError, LookupError, TypeError, AssertionError) as error:
            if log.get("worker_id") == self.worker_id:  # this is how Optuna refuses a write
                raise
            raise self._journal.damaged(f"a record cannot be replayed ({error!r})") from None

    def _apply_create_study(self, log: dict[str, Any]) -> None:
        study = self._next_study_id
        super()._apply_create_study(log)
        if study in self._studies:
            self._waiting[study] = []

    def _apply_delete_study(self, log: dict[str, Any]) -> None:
        super()._apply_delete_study(log)
        self._waiting.pop(log["study_id"], None)
        for trial_id in self._study_id_to_trial_ids.get(log["study_id"], ()):
            self._trials.pop(trial_id, None)

    def _apply_set_trial_system_attr(self, log: dict[str, Any]) -> None:
        if self._trial_exists_and_updatable(log["trial_id"], log):
            self._trials[log["trial_id"]].system_attrs.update(log["system_attr"])

    def _apply_set_study_user_attr(self, log: dict[str, Any]) -> None:
        if self._study_exists(log["study_id"], log):
            self._studies[log["study_id"]].user_attrs.update(log["user_attr"])

    def get_trial(self, trial_id: int) -> FrozenTrial:
        self.decode(self._trial_id_to_study_id.get(trial_id, -1))
        return _unchanging(super().get_trial(trial_id))

    def get_all_trials(self, study_id: int, states: Container[TrialState] | None) -> list[FrozenTrial]:
        self.decode(study_id)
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
        if not isinstance(self._replay_result, _State):
            self._replay_result = _State(self._worker_id_prefix, self.journal)
        try:
            self._replay_result.take(self.journal.read_logs(self._replay_result.lines_read))
        except Replaced:
            self._replay_result = _State(self._worker_id_prefix, self.journal)
            self._sync_with_backend()

    def get_trial_id_from_study_id_trial_number(self, study_id: int, trial_number: int) -> int:
        with self._thread_lock:
            self._sync_with_backend()
            self._replay_result.decode(study_id)
        return super().get_trial_id_from_study_id_trial_number(study_id, trial_number)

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
