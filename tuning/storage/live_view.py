"""A running study as Optuna and its dashboard show it."""

import contextlib
import logging
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from optuna.exceptions import UpdateFinishedTrialError
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from mbotune.base.errors import InputError, RunError
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.definition.study_name import SPARE
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records.events import Standing, Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.storage import optuna_encoding, shown_trials, snapshots
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.distributions import Distributions
from mbotune.tuning.storage.optuna_encoding import FINISHED, METRIC_NAMES, PHASE, optuna_name
from mbotune.tuning.storage.remarks import CONSTRAINTS, NUMBER, number_of
from mbotune.tuning.storage.shown_trials import LIKELY_BROKEN, Compliance, Shown, as_optuna_trial

_log = logging.getLogger(__name__)
_LIVE_VALUES = (
    "A finished trial has its estimate of that moment, and the leaders are still running. Only `mbotune dashboard` "
    "shows the leader as the Best Trial."
)
# An update takes about this long at most, and the pause after it so many times as long, or the least pause. So a slow
# database shows a quick study late, and never holds it up.
_UPDATE_SECONDS, PAUSE_FACTOR, LEAST_PAUSE = 0.05, 9, 0.5


@dataclass
class _OptunaStudy:
    id: int
    trials: int  # of ours
    system_attrs: dict[str, Any] = field(default_factory=dict)  # those that change, as they are shown


class LiveView:
    """Keeps the Optuna studies of a running study up to date. `known` configurations may lie outside the space."""

    def __init__(self, backend: Backend, history: History, known: Sequence[Assignment]) -> None:
        self._backend, self._history, self._known = backend, history, known
        self._objective = objective_of(history, replaying=True)
        self._distributions = self._new_distributions()
        self._studies: dict[str | None, _OptunaStudy] = {}
        self._storage: BaseStorage | None = None  # that the ids belong to
        self._unshown: dict[tuple[str | None, int], Standing] = {}  # by group and number
        self.status = {PHASE: "starting", "time left": "unknown", "values": _LIVE_VALUES}
        self._shown_status: dict[str, str] = {}
        self._next_update = math.inf
        for group in history.header.groups:
            name = optuna_name(history.name, group)
            if not optuna_encoding.is_vacant(name, snapshots.read(backend, name)):
                raise InputError(f"{backend} has another study called '{name}'; choose another --name")

    def _new_distributions(self) -> Distributions:
        tried = [trial.configuration for trial in self._history.trials()]
        return Distributions(self._history.header.space, [*self._known, *tried])

    def open(self) -> None:
        """Shows the study from now on. Its log must have a key."""
        with self._backend.writing():
            self._open(None)
        self._next_update = 0.0

    def note(self, standings: Sequence[Standing]) -> None:
        """Keeps trials' standings for the next update. A trial that is shown as over stays as it is."""
        self._unshown |= {(each.group, each.number): each for each in standings}

    def update(self, whole: bool = False) -> None:
        """Writes a part of what has changed, if it is time to; or with `whole`, all of it now."""
        began = time.monotonic()
        if self._next_update == math.inf or (began < self._next_update and not whole):
            return
        with self._backend.writing():
            self._check_still_shown()
            try:
                for _ in self._writes():
                    if not whole and time.monotonic() - began > _UPDATE_SECONDS:
                        break
            except KeyError:  # someone has deleted what shows a group
                self._studies.clear()
        self._next_update = time.monotonic() + max(PAUSE_FACTOR * (time.monotonic() - began), LEAST_PAUSE)

    def _check_still_shown(self) -> None:
        """A running study is its log, so it goes on whatever becomes of its view."""
        name = self._history.name
        view = snapshots.read_or_spare(self._backend, name, with_trials=False)
        if view is None or view.log != self._history.log.key:
            if not optuna_encoding.is_vacant(name, snapshots.read(self._backend, name)):
                raise RunError(f"another study has taken the name '{name}' in {self._backend}; `mbotune list` has more")
            _log.warning("study '%s' had gone from Optuna, and is shown again. Stop it to rename or delete it", name)
            self._studies.clear()
        if self._backend.storage() is not self._storage or None not in self._studies:
            self._studies.clear()
            self._open(None)

    def _writes(self) -> Iterator[None]:
        """Makes the writes that are due, and yields after each trial."""
        for key, value in self.status.items():
            if self._shown_status.get(key) != value:
                self._backend.storage().set_study_user_attr(self._studies[None].id, key, value)
                self._shown_status[key] = value
        for group in (None, *self._history.header.groups):
            trials = self._history.trials(group)
            if trials and group not in self._studies:
                self._open(group)
            while trials and self._studies[group].trials < len(trials):
                self._create_trial(trials[self._studies[group].trials])
                yield
            if trials:
                self._show_search(group)
        while self._unshown:
            self._change_trial(*next(iter(self._unshown)))
            yield

    def _show_search(self, group: str | None) -> None:
        """Shows a search's leader, and what its values are."""
        study = self._studies[group]
        wanted = optuna_encoding.leader_attribute(self._history, group)
        wanted[METRIC_NAMES] = optuna_encoding.value_titles(self._history)
        for key, value in wanted.items():
            if study.system_attrs.get(key) != value:
                self._backend.storage().set_study_system_attr(study.id, key, value)
        study.system_attrs = wanted

    def _create_trial(self, trial: Trial) -> None:
        storage, study = self._backend.storage(), self._studies[trial.group]
        trial_id = storage.create_new_trial(study.id, self._as_shown(trial, None))
        study.trials += 1
        if storage.get_trial_number_from_id(trial_id) != trial.number:  # a queued trial took its number
            self._lay_out(trial.group, snapshots.read(self._backend, optuna_name(self._history.name, trial.group)))

    def _change_trial(self, group: str | None, number: int) -> None:
        storage, standing = self._backend.storage(), self._unshown.pop((group, number))
        trial_id = storage.get_trial_id_from_study_id_trial_number(self._studies[group].id, number)
        with contextlib.suppress(UpdateFinishedTrialError):
            for key, figure in self._attributes(standing).items():
                storage.set_trial_user_attr(trial_id, key, figure)
            if standing.over:
                if compliance := self._compliance(standing):
                    storage.set_trial_user_attr(trial_id, CONSTRAINTS, compliance.words)
                    storage.set_trial_system_attr(trial_id, CONSTRAINTS, compliance.for_optuna)
                storage.set_trial_state_values(trial_id, *self._ending(standing))
            elif standing.estimate is not None:
                storage.set_trial_intermediate_value(trial_id, standing.tally.runs, standing.estimate)

    def _ending(self, standing: Standing) -> Shown:
        """Returns the state and the values of a trial that is over."""
        values = shown_trials.values_of(self._history.header.objective, standing.estimate, standing.level)
        return shown_trials.ended(standing.tally, values)

    def _attributes(self, standing: Standing) -> dict[str, Any]:
        shown = self._ending(standing) if standing.over else shown_trials.RUNNING
        return shown_trials.estimate_attributes(self._objective, standing.tally, shown)

    def _compliance(self, standing: Standing) -> Compliance | None:
        """A mean beyond the bound speaks against a trial. One within it does not yet speak for it."""
        means = standing.tally.metrics
        for constraint in self._history.header.objective.bounds:
            if constraint.metric in means and constraint.excess_of_means([means[constraint.metric]])[0] > 0:
                return LIKELY_BROKEN
        return None

    def _as_shown(self, trial: Trial, before: FrozenTrial | None) -> FrozenTrial:
        """Returns a trial as it has ended `before`, or else as it stands."""
        if before and before.state.is_finished():
            kept = {key: value for key, value in before.user_attrs.items() if shown_trials.is_of_runs(key)}
            ending = Shown(before.state, before.values)
            return as_optuna_trial(trial, self._distributions, ending, kept, shown_trials.compliance_of(before))
        if (standing := self._unshown.get((trial.group, trial.number))) and standing.over:
            del self._unshown[trial.group, trial.number]
            ending, attributes = self._ending(standing), self._attributes(standing)
            return as_optuna_trial(trial, self._distributions, ending, attributes, self._compliance(standing))
        return as_optuna_trial(trial, self._distributions)

    def queued(self) -> list[FrozenTrial]:
        """Returns the trials that someone added through Optuna."""
        if study := self._studies.get(None):
            with self._backend.reporting_faults():
                try:
                    self._backend.storage().get_trial_id_from_study_id_trial_number(study.id, study.trials)
                except KeyError:
                    return []
        return optuna_encoding.queued_trials(snapshots.read_or_spare(self._backend, self._history.name))

    def unqueue(self, numbers: Sequence[int | None]) -> None:
        """Makes the first queued trials ours. `numbers` has each one's number as ours, or None if it is refused."""
        with self._backend.writing():
            old = snapshots.read_or_spare(self._backend, self._history.name) or snapshots.Snapshot()
            for trial, number in zip(optuna_encoding.queued_trials(old), numbers, strict=False):
                if number is None:
                    old.trials.remove(trial)
                else:
                    trial.system_attrs, trial.state = trial.system_attrs | {NUMBER: number}, TrialState.RUNNING
            self._lay_out(None, old)

    def _open(self, group: str | None) -> None:
        name = optuna_name(self._history.name, group)
        old = snapshots.read_or_spare(self._backend, name)
        if old and group is None and self._can_go_on(old):
            snapshots.delete(self._backend, name + SPARE)
            self._attach(group, old)
        else:
            self._lay_out(group, old)

    def _can_go_on(self, old: snapshots.Snapshot) -> bool:
        """Returns whether it shows this very study running, with the first of its trials and no others."""
        live = old.log == self._history.log.key and not old.is_spare and old.user_attrs.get(PHASE) != FINISHED
        numbers = list(map(number_of, old.trials))
        return live and numbers == [trial.number for trial in self._history.trials()[: len(numbers)]]

    def _lay_out(self, group: str | None, old: snapshots.Snapshot | None) -> None:
        name, history = optuna_name(self._history.name, group), self._history
        self._distributions = self._new_distributions()
        before = {number_of(trial): trial for trial in old.trials} if old and group is None else {}
        trials = [self._as_shown(trial, before.get(trial.number)) for trial in history.trials(group)]
        attributes = self.status if group is None else {snapshots.VIEW_OF: history.name}
        optuna_encoding.rewrite(self._backend, name, old, optuna_encoding.laid_out(old, trials, attributes, history))
        self._attach(group, snapshots.read(self._backend, name) or snapshots.Snapshot())

    def _attach(self, group: str | None, shown: snapshots.Snapshot) -> None:
        self._studies[group] = _OptunaStudy(shown.id, len(shown.trials) - len(optuna_encoding.queued_trials(shown)))
        self._storage = self._backend.storage()
        if group is None:
            self._shown_status = dict(shown.user_attrs)
