"""What the tuner needs from a solver. `Solver` is required; the other protocols are optional parts."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Seeds = NDArray[np.uint64]


class RunFailure(Exception):
    """A run gave no cost, which counts against its configuration. Any other error is a fault of the worker."""


class StartError(Exception):
    """The solver could not even be started. That is no fault of the configuration, so the study stops."""


class Solver(Protocol):
    """It is pickled for the workers, and run from several threads at once."""

    def profile(self) -> Mapping[str, Any]:
        """Its parameters with their defaults, and how to speak of it: the fields of `records.Profile`."""

    def instances(self) -> Sequence[tuple[Mapping[str, Any], Any]]:
        """For each, the fields of `records.InstanceRecord`, and the object that `run` takes. The unseen come last."""

    def run(self, configuration: Mapping[str, Any], instance: Any, seeds: Seeds) -> ArrayLike:
        """A cost for each seed, to be minimised. `configuration` holds the active parameters."""


@runtime_checkable
class ParsesConfigurations(Protocol):
    def configuration(self, entry: str | Mapping[str, Any]) -> Mapping[str, Any]:
        """The checked values of all active parameters, from a preset's name or a table in the solver's own terms."""

    def parameter_name(self, name: str) -> str:
        """The name that `profile` uses for one that a user wrote."""


@runtime_checkable
class HasCostModel(Protocol):
    """Runs are short and never fail, so many of them go to a worker in one call."""

    def expected_seconds(self, configuration: Mapping[str, Any], instance: Any) -> float:
        """Of one run, roughly."""


@runtime_checkable
class ComparesAtEqualTime(Protocol):
    """Its budget is no measure of time, so some baselines are also run for as long as the winner."""

    def at_equal_time(self, baseline: Mapping[str, Any], winner: Mapping[str, Any]) -> Mapping[str, Any] | None: ...


@runtime_checkable
class Tracing(Protocol):
    def trace(self, configuration: Mapping[str, Any], instance: Any, seeds: Seeds) -> tuple[Any, list[int], list[int]]:
        """The costs of `run`; the best cost so far at even steps of a run, summed over the runs; the best solution."""

    def illustrate(self, instance: Any, solution: list[int]) -> list[Any]:
        """The rows from which a report draws the solution."""


@runtime_checkable
class Prepared(Protocol):
    def prepare(self, instance: Any) -> None:
        """Called once where it will run. An error here means that this machine cannot run it."""

    def close(self) -> None:
        """Ends what it started, also runs under way."""


@runtime_checkable
class Portable(Protocol):
    def with_files(self) -> Solver:
        """A copy that carries the files that it needs on another machine."""
