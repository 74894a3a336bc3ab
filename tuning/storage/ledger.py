"""One study in an Optuna storage. Every write is one record, so a crash leaves nothing half done."""

import json
import logging
import platform
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from importlib.metadata import version
from typing import Any, Self

import numpy as np
import optuna
from numpy.typing import NDArray
from optuna.trial import TrialState

from mbotune import FORMAT_VERSION, __version__
from mbotune.errors import InputError, RunError, suggestion
from mbotune.seeds import derive_seed
from mbotune.solver.configuration import Algorithm
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.changes import changes_between
from mbotune.tuning.storage.distributions import distributions_for
from mbotune.tuning.storage.records import Header, NewBest, Numbers, Outcome, RunSet, Trial

_log = logging.getLogger(__name__)
_HEADER, _OUTCOME, _GROUP_OF = "mbotune:header", "mbotune:outcome", "mbotune:group_of"
_TRIAL, _RUNS, _BEST = "mbotune:trial", "mbotune:runs:", "mbotune:best:"


def study_names(store: Backend) -> list[str]:
    """Of mbotune's studies; a storage may hold others."""
    if not store.exists:
        return []
    with store.reporting_faults():
        return [study.study_name for study in store.storage.get_all_studies() if _HEADER in study.system_attrs]


def _find(store: Backend, name: str) -> int | None:
    try:
        return store.storage.get_study_id_from_name(name)
    except KeyError:
        return None


def _adopt(store: Backend, name: str, mark: str) -> tuple[int, Any]:
    """The study of this name, made if need be, and its `mark`. An empty one is what a crash left."""
    study_id = _find(store, name)
    if study_id is None:
        study_id = store.storage.create_new_study([optuna.study.StudyDirection.MINIMIZE], name)
    attributes = store.storage.get_study_system_attrs(study_id)
    if mark not in attributes and (attributes or store.storage.get_n_trials(study_id)):
        raise InputError(f"{store} has another kind of study called '{name}'; choose another --name")
    return study_id, attributes.get(mark)


class Ledger:
    def __init__(self, store: Backend, name: str, still_claimed: Callable[[], None] = lambda: None) -> None:
        self.store, self.name, self._still_claimed = store, name, still_claimed
        with store.reporting_faults():
            study_id = _find(store, name)
            attributes = {} if study_id is None else store.storage.get_study_system_attrs(study_id)
        if study_id is None or _HEADER not in attributes:
            raise InputError(f"there is no study '{name}' in {store}.{suggestion(name, study_names(store))}")
        if (found := attributes[_HEADER]["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"study '{name}' has format version {found}, and this mbotune reads up to {FORMAT_VERSION}; "
                "upgrade mbotune"
            )
        self._ids: dict[str | None, int] = {None: study_id}
        self.header = Header(**attributes[_HEADER])
        self.outcome = Outcome(**attributes[_OUTCOME]) if _OUTCOME in attributes else None
        self.new_bests: dict[int, NewBest] = {}
        self.run_sets: list[RunSet] = []
        self._rows: dict[tuple[str, Algorithm, int, range], tuple[RunSet, int]] = {}
        for key, record in attributes.items():
            if key.startswith(_RUNS):
                self._index(RunSet.from_json(record))
            elif key.startswith(_BEST):
                self.new_bests[record["instance"]] = NewBest(**record)
        self._distributions = distributions_for(self.header.settings["space"])

    @classmethod
    def begin(cls, store: Backend, name: str, header: Header, still_claimed: Callable[[], None]) -> Self:
        """Creates the study, or opens it to go on if `header` describes the same one."""
        versions = {package: version(package) for package in ("optuna", "ray", "numba", "numpy", "scipy")}
        versions = {"mbotune": __version__, "python": platform.python_version(), **versions}
        with store.reporting_faults():
            study_id, existing = _adopt(store, name, _HEADER)
            if existing is None:
                store.storage.set_study_system_attr(study_id, _HEADER, header.model_dump() | {"versions": versions})
            stored = cls(store, name, still_claimed)
            if changes := changes_between(stored.header, header):
                raise InputError(
                    f"study '{name}' exists, and this differs: {'; '.join(changes)}. Choose another --name"
                )
            if header.trials > stored.header.trials:
                stored._set_header(trials=header.trials)
            elif header.trials < stored.header.trials:
                _log.warning("study '%s' keeps its %s trials; a study cannot shrink", name, stored.header.trials)
            if not stored.finished and (began := stored.header.versions["optuna"]) != versions["optuna"]:
                _log.warning("study '%s' began under Optuna %s, whose sampler may differ from this one", name, began)
            for group in header.groups:
                stored._adopt_group(group)
        return stored

    def _adopt_group(self, group: str) -> None:
        """A group's study outlives a parent that is deleted in the dashboard, and must not serve another."""
        fingerprints = [record.fingerprint for record in self.header.instances]
        parent = f"{derive_seed(json.dumps(self.header.settings, sort_keys=True), fingerprints):x}"
        self._ids[group], existing = _adopt(self.store, self._optuna_name(group), _GROUP_OF)
        if existing is None:
            self.store.storage.set_study_system_attr(self._ids[group], _GROUP_OF, parent)
        elif existing != parent:
            raise InputError(
                f"'{self._optuna_name(group)}' is left from a deleted study; delete it, or choose another --name"
            )

    @property
    def finished(self) -> bool:
        return self.outcome is not None and self.outcome.trials == self.header.trials

    def optuna_study(self) -> optuna.Study:
        with self.store.reporting_faults():
            return optuna.load_study(study_name=self.name, storage=self.store.storage)

    def _optuna_name(self, group: str | None) -> str:
        return self.name if group is None else f"{self.name} [{group}]"

    def trials(self, group: str | None = None) -> list[Trial]:
        """Trials that someone added through Optuna are no part of the study."""
        with self.store.reporting_faults():
            study_id = _find(self.store, self._optuna_name(group))
            frozen = [] if study_id is None else self.store.storage.get_all_trials(study_id, deepcopy=False)
        return [Trial.from_json(record) for trial in frozen if (record := trial.system_attrs.get(_TRIAL))]

    def deviations(self, makespans: NDArray[Any], instances: Sequence[int]) -> NDArray[np.float64]:
        references = np.array([[self.header.instances[index].reference] for index in instances], np.float64)
        return np.asarray(100 * (makespans - references) / references)

    def has_runs(self, phase: str, algorithm: Algorithm, instance: int, runs: range) -> bool:
        return (phase, algorithm, instance, runs) in self._rows

    def _locate(
        self, phase: str, algorithm: Algorithm, instances: Sequence[int], runs: range
    ) -> Iterator[tuple[RunSet, int]]:
        return (self._rows[phase, algorithm, instance, runs] for instance in instances)

    def makespans(self, phase: str, algorithm: Algorithm, instances: Sequence[int], runs: range) -> Numbers:
        return np.array([found.makespans[row] for found, row in self._locate(phase, algorithm, instances, runs)])

    def curves(self, algorithm: Algorithm, instances: Sequence[int], runs: range) -> NDArray[np.float64]:
        """The validation runs' mean best makespan, by [instance][checkpoint]."""
        located = self._locate("validation", algorithm, instances, runs)
        return np.array([found.curves[row] / len(runs) for found, row in located if found.curves is not None])

    def sequence(self, algorithm: Algorithm, instance: int, runs: range) -> list[int]:
        """Of the best validation run."""
        found, row = self._rows["validation", algorithm, instance, runs]
        assert found.sequences is not None
        return found.sequences[row]

    def add_trial(self, group: str | None, trial: Trial, started: datetime) -> None:
        """A trial is written once, finished. None is ever left RUNNING."""
        values = vars(trial.configuration)
        distributions = self._distributions(trial.configuration)
        frozen = optuna.trial.create_trial(
            state=TrialState.COMPLETE if trial.complete else TrialState.PRUNED,
            value=trial.mean,
            params={name: values[name] for name in distributions},
            distributions=distributions,
            intermediate_values=trial.means,
            user_attrs={"runs": trial.makespans.size},
            system_attrs={_TRIAL: trial.as_json()},
        )
        frozen.datetime_start = started
        self._write(lambda storage: storage.create_new_trial(self._ids[group], frozen))

    def add_runs(self, runs: RunSet) -> None:
        key = derive_seed(runs.phase, runs.algorithm, runs.instances, runs.runs)
        self._set(f"{_RUNS}{key:x}", runs.as_json())
        self._index(runs)

    def offer_best(self, best: NewBest) -> None:
        held = self.new_bests.get(best.instance)
        if held is None or (best.makespan, best.sequence) < (held.makespan, held.sequence):
            self._set(f"{_BEST}{best.instance}", best.model_dump())
            self.new_bests[best.instance] = best

    def set_references(self, computed: dict[int, int]) -> None:
        self._set_header(
            instances=[
                record.model_copy(update={"reference": float(computed[index])}) if index in computed else record
                for index, record in enumerate(self.header.instances)
            ]
        )

    def finish(self, outcome: Outcome) -> None:
        self._set(_OUTCOME, outcome.model_dump())
        self.outcome = outcome

    def _index(self, runs: RunSet) -> None:
        self.run_sets.append(runs)
        for row, instance in enumerate(runs.instances):
            self._rows[runs.phase, runs.algorithm, instance, runs.runs] = (runs, row)

    def _set_header(self, **fields: Any) -> None:
        self.header = self.header.model_copy(update=fields)
        self._set(_HEADER, self.header.model_dump())

    def _set(self, key: str, value: Any) -> None:
        self._write(lambda storage: storage.set_study_system_attr(self._ids[None], key, value))

    def _write(self, write: Callable[[optuna.storages.BaseStorage], object]) -> None:
        with self.store.reporting_faults():
            self._still_claimed()
            try:
                write(self.store.storage)
            except KeyError:
                raise RunError(f"study '{self.name}' was deleted from {self.store} while it ran") from None
