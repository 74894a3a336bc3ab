"""What the tuner needs from a solver: `Solver`, one of the two ways to run, and any of the optional protocols."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from mbotune.tuning.definition.profile import InstanceRecord, Profile
from mbotune.tuning.definition.results import RunResult

Seeds = NDArray[np.uint64]
_Problem = TypeVar("_Problem", covariant=True)


class LoadedInstance(NamedTuple, Generic[_Problem]):
    """An instance as the study stores it, and as the solver takes it."""

    record: InstanceRecord
    problem: _Problem


class Traced(NamedTuple):
    """What a block of runs has found."""

    costs: NDArray[Any]  # one for each seed
    curve: list[int]  # the sum of the runs' best costs so far, at even steps
    solution: list[int]  # of a run with the least cost


class StartError(Exception):
    """The solver cannot be started or is broken. That is no fault of the configuration, so the study stops."""


class Solver(Protocol):
    """A solver with its instances. It is pickled for the workers, and run from several threads at once."""

    def profile(self) -> Profile:
        """Returns its parameters, its objective, and how to speak of it."""

    def instances(self) -> Sequence[LoadedInstance[Any]]:
        """Returns its instances, the unseen ones last."""


@runtime_checkable
class RunsSingly(Protocol):
    """The usual way to run: one run a call, which may fail."""

    def run(
        self,
        configuration: Mapping[str, Any],
        instance: Any,
        seed: int,
        cap: float | None,
        gpus: Sequence[str],
        time_limit: float | None,
    ) -> RunResult:
        """Runs the active parameters on an instance, with these `gpus`, for at most `cap` seconds if there is one.

        After `time_limit` seconds of wall time, it ends the run as timed out.
        """


@runtime_checkable
class RunsInBlocks(Protocol):
    """The way to run for a solver whose runs are brief and never fail: many runs a call, as arrays."""

    def trace(self, configuration: Mapping[str, Any], instance: Any, seeds: Seeds) -> Traced:
        """Makes a run for each seed."""

    def illustrate(self, instance: Any, solution: list[int]) -> list[Any]:
        """Returns the rows from which a report draws the solution."""


@runtime_checkable
class ParsesConfigurations(Protocol):
    """A solver with presets, short names for its parameters, and checks of its own."""

    def configuration(self, entry: str | Mapping[str, Any]) -> Mapping[str, Any]:
        """Returns the checked values of all active parameters, from a preset's name or a user's table."""

    def parameter_name(self, name: str) -> str:
        """Returns the name that `profile` uses for one that a user wrote."""


@runtime_checkable
class HasCostModel(Protocol):
    """A solver that can tell how long a run will take, so that many short runs can go to a worker together."""

    def expected_seconds(self, configuration: Mapping[str, Any], instance: Any) -> float:
        """Returns the rough time of one run."""


@runtime_checkable
class ComparesAtEqualTime(Protocol):
    """A solver whose budget does not fix a run's time, so that some baselines are also given the winner's time."""

    def at_equal_time(self, baseline: Mapping[str, Any], winner: Mapping[str, Any]) -> Mapping[str, Any] | None:
        """Returns the baseline with the winner's time as its budget, or None if that would add nothing."""


@runtime_checkable
class Prepared(Protocol):
    """A solver that has something to set up on each computer, and to end afterwards."""

    def prepare(self, instance: Any) -> None:
        """Sets the solver up, once, where it will run. An error here means that this machine cannot run it."""

    def close(self) -> None:
        """Ends what it started, also runs under way."""


@runtime_checkable
class Portable(Protocol):
    """A solver that needs files."""

    def with_files(self) -> Solver:
        """Returns a copy that carries the files that it needs on another machine."""


@runtime_checkable
class NeedsPackages(Protocol):
    """A solver that needs Python packages on each computer."""

    @property
    def packages(self) -> Sequence[str | Path]:
        """Requirements as pip reads them, and the files of wheels."""
