"""Any sampler of Optuna's, on a study of its own in memory. It is asked and told as in Optuna's ask-and-tell loop."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import optuna
from optuna.exceptions import ExperimentalWarning
from optuna.study import StudyDirection
from optuna.trial import TrialState

from mbotune.base.errors import InputError
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.plan import SamplerFactory
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.model.ranking import Ranking
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.run_table import Floats
from mbotune.tuning.samplers.optuna_space import suggested, value_of
from mbotune.tuning.samplers.untried import Proposal, Untried

_SEEDS = 2**32  # numpy's old generator, which Optuna uses, takes no more


class _Result(NamedTuple):
    """What Optuna is told of a configuration."""

    values: list[float]  # for each objective
    constraints: dict[str, float]  # each is kept at zero or below


class _Asked(NamedTuple):
    configuration: Assignment
    trial: optuna.Trial


class _Study(optuna.Study):
    """A sampler that is used up calls `stop`, which Optuna's own study allows only inside `optimize`."""

    is_stopped = False

    def stop(self) -> None:
        self.is_stopped = True


class OptunaSampler:
    """Proposes what the sampler from `factory` suggests, and nothing else, as that may be a grid or have fixed values.

    A finished trial of Optuna's cannot change, so each is told once, as soon as the race has seen its first runs.
    """

    remembers_proposals = True
    most_misses = 300  # suggestions in a row that are repeats or not allowed, after which the sampler is used up

    def __init__(self, header: Header, seed: int, factory: SamplerFactory) -> None:
        self._space = header.space
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        storage = optuna.storages.InMemoryStorage()
        directions = [StudyDirection[each.upper()] for each in header.objective.directions]
        name = optuna.create_study(storage=storage, directions=directions).study_name
        with _samplers_code():
            self.sampler = factory(seed % _SEEDS)
        if not isinstance(self.sampler, optuna.samplers.BaseSampler):
            raise InputError(f"sampler: the function must return an Optuna sampler, and it returns {self.sampler!r}")
        self._study = _Study(name, storage, self.sampler, optuna.pruners.NopPruner())
        self._suggested: set[Assignment] = set()
        self._proposed: _Asked | None = None  # until it is added
        self._running: dict[int, optuna.Trial] = {}  # by our number
        self._results: dict[Assignment, _Result] = {}
        self._told: dict[int, list[float]] = {}  # the values, by our number

    @property
    def last_values(self) -> dict[str, Any]:
        """What the sampler has suggested last, for a message."""
        trial = self._study.get_trials(deepcopy=False)[-1]
        return {name: value_of(suggestion) for name, suggestion in trial.params.items()}

    def propose(self, number: int, untried: Untried) -> Proposal | None:
        misses = 0
        with _samplers_code():
            while misses < self.most_misses and not self._study.is_stopped:
                trial = self._study.ask()
                configuration = suggested(trial, self._space)
                if configuration is None or self._space.forbids(configuration):
                    self._study.tell(trial, state=TrialState.PRUNED)
                    misses += 1
                    continue
                # A resumed sampler may first go through all that was tried, which does not show that it is used up.
                misses += configuration in self._suggested
                self._suggested.add(configuration)
                if configuration in untried and self._agrees_with_forced_values():
                    self._proposed = _Asked(configuration, trial)
                    return Proposal(configuration, self._space.point_of(configuration))
                self._tell(trial, self._results.get(configuration))
        return None

    def _agrees_with_forced_values(self) -> bool:
        """Where other parameters leave one a single value, Optuna takes that unasked, even against a fixed value."""
        trial = self._study.get_trials(deepcopy=False)[-1]
        return all(
            self.sampler.sample_independent(self._study, trial, name, distribution) == trial.params[name]
            for name, distribution in trial.distributions.items()
            if distribution.single()
        )

    def add(self, number: int, proposal: Proposal) -> None:
        proposed, self._proposed = self._proposed, None
        if proposed and proposed.configuration == proposal.configuration:
            self._running[number] = proposed.trial
            return
        with _samplers_code():
            if proposed:  # the trial is not what was proposed, as when its rule was refitted
                self._tell(proposed.trial, None)
            self._study.enqueue_trial(dict(proposal.configuration))
            self._running[number] = self._study.ask()
            suggested(self._running[number], self._space)

    def learn(self, ranking: Ranking, trials: Sequence[Trial]) -> None:
        arrived = [number for number in self._running if ranking.estimates.runs[number]]
        if not arrived:
            return
        by_objective = [
            _as_told_before(means[arrived], means[list(self._told)], [told[at] for told in self._told.values()])
            for at, means in enumerate(ranking.estimated_means())
        ]
        with _samplers_code():
            for number, values in zip(arrived, np.transpose(by_objective).tolist(), strict=True):
                constraints = {bound.text: -model.margins[number] for bound, model in ranking.feasibilities.items()}
                self._told[number] = values
                self._results[trials[number].configuration] = _Result(values, constraints)
                self._tell(self._running.pop(number), self._results[trials[number].configuration])

    def _tell(self, trial: optuna.Trial, result: _Result | None) -> None:
        """Ends a trial of Optuna's. Without a result it fails, so that a sampler learns nothing from it."""
        if result is None:
            self._study.tell(trial, state=TrialState.FAIL)
            return
        for text, excess in result.constraints.items():
            trial.set_constraint(text, excess)
        self._study.tell(trial, result.values)


class RoamingSampler(OptunaSampler):
    """For a sampler that may go anywhere. When it suggests nothing new, an untried configuration nearby stands in."""

    most_misses = 3  # more would cost the driver much time once a sampler has closed in on whole numbers

    def propose(self, number: int, untried: Untried) -> Proposal | None:
        if proposal := super().propose(number, untried):
            return proposal
        return untried.near(self._space.point_of(self.last_values), number)


def _as_told_before(new: Floats, earlier: Floats, told: list[float]) -> Floats:
    """Returns `new` estimates on the scale of the `told` values, which today's estimates put at `earlier`.

    All estimates shift as the race meets more instances. So a new trial gets the value that has its rank.
    """
    if not told:
        return new.round(12)
    beyond = new - new.clip(earlier.min(), earlier.max())
    return np.asarray((np.interp(new, np.sort(earlier), np.sort(told)) + beyond).round(12))


@contextlib.contextmanager
def _samplers_code() -> Iterator[None]:
    """Turns whatever a sampler raises into one message, and hides the warnings about cases that we handle."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExperimentalWarning)
            warnings.filterwarnings("ignore", ".*is out of range")
            warnings.filterwarnings("ignore", "Choices for a categorical distribution")
            yield
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise missing_package(str(error.name)) from None
    except Exception as error:
        raise InputError(f"sampler: it raised {type(error).__name__}: {error}") from error


def missing_package(module: str) -> InputError:
    """Returns the refusal of a sampler that cannot import this module."""
    package = module.partition(".")[0]
    return InputError(f"sampler: it needs the package {package}. Install that with `pip install {package}`")
