"""A running study in its storage: its events as they happen, and its trials as Optuna and the dashboard show them."""

import contextlib
import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optuna.exceptions import UpdateFinishedTrialError
from optuna.trial import FrozenTrial, TrialState

from mbotune import FORMAT_VERSION
from mbotune.base.errors import InputError, RunError
from mbotune.tuning.definition.schema import SPARE
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records import Trial
from mbotune.tuning.storage import optuna_encoding, snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.distributions import Distributions
from mbotune.tuning.storage.run_history import RunHistory

_LIVE_VALUES = (
    "A finished trial has its estimate of that moment. The leaders are still running, so the Best Trial is not yet the "
    "best. When the study ends, open it again from the list."
)


@dataclass
class _OptunaStudy:
    id: int
    trial_ids: list[int]  # ours, by number
    finished: set[int]


def optuna_name(name: str, group: str | None) -> str:
    return name if group is None else f"{name} [{group}]"


class LiveWriter:
    """Writes a running study to its storage, from the first `save` on. Trial 0 stays RUNNING, as it takes the events.

    `known` are configurations that may lie outside the space, and `still_claimed` raises if the study's lock is lost.
    `listing_of` gives what a list of studies shows of this one, which is stored until it has an outcome.
    """

    def __init__(
        self,
        backend: Backend,
        history: RunHistory,
        known: Sequence[Assignment],
        still_claimed: Callable[[], None],
        listing_of: Callable[[RunHistory], Sequence[Any]] = lambda _: (),
    ) -> None:
        self._backend, self.history, self._still_claimed = backend, history, still_claimed
        self._known, self._listing_of = known, listing_of
        self._listed: tuple[object, ...] = ()  # the `_state` that the stored listing is of
        self._distributions = self._new_distributions()
        self._studies: dict[str | None, _OptunaStudy] = {}
        self._status: dict[str, Any] = {
            optuna_encoding.PHASE: "starting",
            "time left": "unknown",
            "values": _LIVE_VALUES,
        }
        self._batches = 0
        for group in history.header.groups:
            if not optuna_encoding.is_vacant(snapshots.read(backend, name := optuna_name(history.name, group))):
                raise InputError(f"{backend} has another study called '{name}'; choose another --name")

    def _new_distributions(self) -> Distributions:
        tried = [trial.configuration for trial in self.history.trials()]
        return Distributions(self.history.header.space, [*self._known, *tried])

    def save(self) -> None:
        """Stores what is new in the history. New trials appear as RUNNING.

        A study is not begun in the storage while all its runs have failed.
        """
        if None not in self._studies and self.history.has_only_failures:
            return
        with self._writing():
            if None not in self._studies:
                self._open(None)
            if self._listed != self._state:
                self._store_listing(None)  # or a kill just after the events would leave a wrong one
            self._append_events()
            for group in (None, *self.history.header.groups):
                if group not in self._studies and self.history.trials(group):
                    self._open(group)
                self._create_trials(group)
            if self._listed != self._state:
                self._listed = self._state
                self._store_listing(None if self.history.outcome else [*self._listing_of(self.history)])

    @property
    def _state(self) -> tuple[object, ...]:
        return self._studies[None].id, len(self.history.trials()), self.history.outcome is None

    def _store_listing(self, listing: list[Any] | None) -> None:
        self._backend.storage.set_study_system_attr(self._studies[None].id, optuna_encoding.LISTING, listing)

    def show_trial(self, trial: Trial, runs: int, estimate: float | None, over: bool) -> None:
        """Shows a trial's runs and estimate, and ends it if it is `over`. Without an estimate, all its runs failed."""
        study, storage = self._studies.get(trial.group), self._backend.storage
        if study is None or trial.number in study.finished or trial.number >= len(study.trial_ids):
            return
        trial_id = study.trial_ids[trial.number]
        with self._writing(), contextlib.suppress(UpdateFinishedTrialError):  # the dashboard can end a trial
            storage.set_trial_user_attr(trial_id, "runs", runs)
            if estimate is not None and not over:
                storage.set_trial_intermediate_value(trial_id, runs, estimate)
            if over and (trial.number or trial.group):
                study.finished.add(trial.number)
                ended = (TrialState.FAIL, None) if estimate is None else (TrialState.COMPLETE, [estimate])
                storage.set_trial_state_values(trial_id, *ended)

    def show_status(self, status: Mapping[str, str]) -> None:
        changed = {key: value for key, value in status.items() if self._status.get(key) != value}
        self._status |= changed
        if None in self._studies:
            with self._writing():
                for key, value in changed.items():
                    self._backend.storage.set_study_user_attr(self._studies[None].id, key, value)

    def queued(self) -> list[FrozenTrial]:
        """Trials that someone added through Optuna."""
        if study := self._studies.get(None):
            with self._writing():
                try:
                    self._backend.storage.get_trial_id_from_study_id_trial_number(study.id, len(study.trial_ids))
                except KeyError:
                    return []
        return optuna_encoding.queued_trials(snapshots.read_or_spare(self._backend, self.history.name))

    def unqueue(self, numbers: Mapping[int, int | None]) -> None:
        """Makes queued trials ours. `numbers` has each one's new number by Optuna's id, or None if it is refused."""
        old = snapshots.read_or_spare(self._backend, self.history.name) or snapshots.Snapshot()
        kept = [copy.copy(trial) for trial in old.trials if numbers.get(trial._trial_id, 0) is not None]
        for trial in kept:
            if trial._trial_id in numbers:
                trial.system_attrs = {optuna_encoding.NUMBER: numbers[trial._trial_id]}
                trial.state = TrialState.RUNNING
        old.trials = kept
        with self._writing():
            self._lay_out(None, old)

    def _open(self, group: str | None) -> None:
        old = snapshots.read_or_spare(self._backend, optuna_name(self.history.name, group))
        numbers = [optuna_encoding.number_of(trial) for trial in old.trials] if old else []
        live = (
            old
            and not old.is_spare
            and old.user_attrs.get(optuna_encoding.PHASE, optuna_encoding.FINISHED) != optuna_encoding.FINISHED
        )
        current = old and optuna_encoding.holds_study(old) and old.user_attrs[snapshots.FORMAT] == FORMAT_VERSION
        if old and live and current and group is None and numbers == list(range(len(numbers))):
            self._attach(group, old)
            snapshots.delete(self._backend, self.history.name + SPARE)
            for key, value in self._status.items():
                self._backend.storage.set_study_user_attr(old.id, key, value)
        else:
            self._lay_out(group, old)

    def _lay_out(self, group: str | None, old: snapshots.Snapshot | None) -> None:
        name = optuna_name(self.history.name, group)
        self._distributions = self._new_distributions()
        ended = {
            optuna_encoding.number_of(each): each for each in (old.trials if old else ()) if each.state.is_finished()
        }
        trials = []
        for trial in self.history.trials(group):
            before = ended.get(trial.number) if trial.number and group is None else None
            shown = () if before is None else (before.state, before.value, {"runs": before.user_attrs.get("runs", 0)})
            trials.append(optuna_encoding.as_optuna_trial(trial, self._distributions, *shown))
        if group is None:
            optuna_encoding.rewrite(
                self._backend, name, old, optuna_encoding.laid_out(old, trials, self._status, self.history)
            )
        else:
            view = optuna_encoding.laid_out(old, trials, {optuna_encoding.VIEW_OF: self.history.name}, self.history)
            snapshots.write(self._backend, name, view)
        self._attach(group, snapshots.read(self._backend, name) or snapshots.Snapshot())

    def _attach(self, group: str | None, snapshot: snapshots.Snapshot) -> None:
        ours = [trial for trial in snapshot.trials if optuna_encoding.number_of(trial) is not None]
        finished = {trial.number for trial in ours if trial.state.is_finished()}
        self._studies[group] = _OptunaStudy(snapshot.id, [trial._trial_id for trial in ours], finished)
        if group is None:
            self._batches = max(optuna_encoding.numbered_events(snapshot)) + 1

    def _append_events(self) -> None:
        if not (events := self.history.take_new_events()):
            return
        study, storage, key = self._studies[None], self._backend.storage, f"{optuna_encoding.EVENTS}{self._batches}"
        self._batches += 1
        self._still_claimed()
        # A journal would go on taking attributes for the trials of a deleted study.
        if storage.get_study_name_from_id(study.id) != self.history.name:
            raise KeyError(study.id)
        if study.trial_ids:
            with contextlib.suppress(UpdateFinishedTrialError):
                storage.set_trial_system_attr(study.trial_ids[0], key, events)
                return
        storage.set_study_user_attr(study.id, key, events)

    def _create_trials(self, group: str | None) -> None:
        storage, trials = self._backend.storage, self.history.trials(group)
        while trials and len((study := self._studies[group]).trial_ids) < len(trials):
            trial = trials[len(study.trial_ids)]
            trial_id = storage.create_new_trial(study.id, optuna_encoding.as_optuna_trial(trial, self._distributions))
            study.trial_ids.append(trial_id)
            if storage.get_trial_number_from_id(trial_id) != trial.number:  # a queued trial took its number
                self._lay_out(group, snapshots.read(self._backend, optuna_name(self.history.name, group)))

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        with self._backend.reporting_faults():
            try:
                yield
            except KeyError:
                raise RunError(
                    f"study '{self.history.name}' was deleted or renamed in {self._backend} while it ran; "
                    "a renamed study resumes with --name"
                ) from None
