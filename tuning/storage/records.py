"""What a stored study consists of. Changing any of it needs a new FORMAT_VERSION and a migration."""

import base64
import zlib
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from mbotune import FORMAT_VERSION
from mbotune.seeds import derive_seed
from mbotune.solver.configuration import Algorithm, Configuration, algorithm_from

Numbers = NDArray[np.int64]


def phase_name(phase: str, group: str | None) -> str:
    return phase if group is None else f"{phase} {group}"


def phase_seed(study_seed: int, phase: str) -> int:
    """Each phase has seeds of its own, so no result rests on the luck that selected it."""
    return derive_seed(study_seed, phase)


class InstanceRecord(BaseModel):
    name: str
    fingerprint: str
    benchmark: str | None
    jobs: int
    machines: int
    decimals: int
    unseen: bool
    group: str | None
    reference: float | None  # in ticks; None until it is computed
    reference_kind: str  # best known, given or computed

    @property
    def reference_in_units(self) -> float:
        return round((self.reference or 0) / int(10**self.decimals), 9)


class Header(BaseModel):
    format_version: int = FORMAT_VERSION
    settings: dict[str, Any]
    trials: int
    instances: list[InstanceRecord]
    versions: dict[str, str] = {}

    @property
    def tuning(self) -> tuple[int, ...]:
        return tuple(index for index, record in enumerate(self.instances) if not record.unseen)

    @property
    def unseen(self) -> tuple[int, ...]:
        return tuple(index for index, record in enumerate(self.instances) if record.unseen)

    @property
    def groups(self) -> dict[str, tuple[int, ...]]:
        groups: dict[str, tuple[int, ...]] = {}
        for index in self.tuning:
            if group := self.instances[index].group:
                groups[group] = (*groups.get(group, ()), index)
        return groups

    @property
    def baselines(self) -> dict[str, Algorithm]:
        return {name: algorithm_from(parameters) for name, parameters in self.settings["baselines"]}


class Sweep(BaseModel):
    parameter: str
    trials: list[int]


class PhaseTime(BaseModel):
    """Of the process that finished the study."""

    seconds: float
    driver_seconds: float
    kernel_seconds: float
    runs: int


class NewBest(BaseModel):
    """A makespan below the instance's reference."""

    instance: int
    makespan: int
    sequence: list[int]


class Outcome(BaseModel):
    trials: int  # the limit that this outcome is for
    ranking: list[int]  # trial numbers
    group_winners: dict[str, int]
    sweeps: list[Sweep]
    validation_runs: int  # these three are for each instance
    unseen_runs: int
    ablation_runs: int
    scheduled_instance: int
    schedule: list[tuple[str, str, float, float, float]]
    times: dict[str, PhaseTime]
    runs_by_node: dict[str, int]


@dataclass(frozen=True, eq=False)
class Trial:
    number: int
    configuration: Configuration
    point: dict[str, float] | None  # where the sampler saw it; None outside the space
    makespans: Numbers  # [instance][run]
    means: dict[int, float]  # the mean deviation after so many runs
    complete: bool

    @property
    def mean(self) -> float:
        return self.means[self.makespans.size]

    def as_json(self) -> dict[str, Any]:
        return {
            "number": self.number,
            "parameters": self.configuration.parameters(),
            "point": self.point,
            "makespans": _pack(self.makespans),
            "means": list(self.means.items()),
            "complete": self.complete,
        }

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        configuration = Configuration(**record["parameters"])
        makespans = _unpack(record["makespans"])
        return cls(
            record["number"],
            configuration,
            record["point"],
            makespans,
            dict(record["means"]),
            record["complete"],
        )


@dataclass(frozen=True, eq=False)
class RunSet:
    """Runs outside the search. Validation also keeps each instance's summed curves and best sequence."""

    phase: str
    algorithm: Algorithm
    instances: tuple[int, ...]
    runs: range
    makespans: Numbers
    curves: Numbers | None
    sequences: list[list[int]] | None

    def as_json(self) -> dict[str, Any]:
        return {
            "phase": self.phase,
            "parameters": self.algorithm.parameters(),
            "instances": list(self.instances),
            "runs": [self.runs.start, self.runs.stop],
            "makespans": _pack(self.makespans),
            "curves": None if self.curves is None else _pack(self.curves),
            "sequences": self.sequences,
        }

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        return cls(
            record["phase"],
            algorithm_from(record["parameters"]),
            tuple(record["instances"]),
            range(*record["runs"]),
            _unpack(record["makespans"]),
            record["curves"] and _unpack(record["curves"]),
            record["sequences"],
        )


def _pack(table: Numbers) -> str:
    return f"{len(table)}:{base64.b64encode(zlib.compress(table.astype('<i8').tobytes(), 1)).decode()}"


def _unpack(text: str) -> Numbers:
    rows, data = text.split(":")
    return np.frombuffer(zlib.decompress(base64.b64decode(data)), "<i8").reshape(int(rows), -1)
