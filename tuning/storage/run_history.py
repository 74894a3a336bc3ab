"""A study in memory. It is the sum of its events, which are what the storage holds."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records import Best, Failure, Header, Outcome, Trace, Trial
from mbotune.tuning.results import Status

Floats = NDArray[np.float64]
Event = tuple[str, Any]

_KINDS: dict[str, type[BaseModel]] = {
    "header": Header,
    "trial": Trial,
    "failure": Failure,
    "best": Best,
    "trace": Trace,
    "outcome": Outcome,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}


class StoredRuns(NamedTuple):
    """Consecutive runs on one instance. Those of a solver that runs in blocks have no seconds and no status."""

    instance: int
    first: int  # the number of the first run
    costs: Sequence[float]
    endings: Sequence[tuple[float, Status]] = ()  # each run's seconds and status


class RunHistory:
    """A study's header, trials and runs, and its outcome once it has one. It also keeps what is not yet saved."""

    def __init__(self, name: str, header: Header) -> None:
        self.name, self.header = name, header
        self.outcome: Outcome | None = None
        self.failures: list[Failure] = []
        self.below_reference: dict[int, Best] = {}
        self.traces: dict[tuple[Assignment, int], Trace] = {}
        # By phase and configuration, then by instance, then by run. An unsolved run is NaN, and a missing one None.
        self.runs: dict[tuple[str, Assignment], dict[int, list[float | None]]] = {}
        self.endings: dict[tuple[str, Assignment, int, int], tuple[float, Status]] = {}  # also by instance and run
        self._trials: dict[str | None, list[Trial]] = {}
        self._unsaved: list[BaseModel] = []
        self._unsaved_runs: dict[tuple[str, Assignment], list[StoredRuns]] = {}

    @classmethod
    def from_events(cls, name: str, events: Iterable[Event]) -> "RunHistory":
        """Replays events of the present format, of which the first is a header."""
        (_, header), *rest = events
        history = cls(name, Header(**header))
        for kind, fields in rest:
            if kind == "runs":
                configuration = Assignment(fields["configuration"])
                for instance, first, costs, *endings in fields["pieces"]:
                    ended = [(seconds, Status(status)) for seconds, status in endings]
                    costs = [math.nan if cost is None else cost for cost in costs]
                    history._put_runs(fields["phase"], configuration, StoredRuns(instance, first, costs, ended))
            else:
                history._put(_KINDS[kind](**fields))
        return history

    @property
    def finished(self) -> bool:
        outcome = self.outcome
        return outcome is not None and (outcome.limit, outcome.trials) == (self.header.trials, len(self.trials()))

    def trials(self, group: str | None = None) -> list[Trial]:
        return self._trials.setdefault(group, [])

    def add(self, record: BaseModel) -> None:
        """Adds a record. A header, an outcome, a best and a trial of the same number replace the one before."""
        self._put(record)
        self._unsaved.append(record)

    def add_runs(self, phase: str, configuration: Assignment, piece: StoredRuns) -> None:
        self._put_runs(phase, configuration, piece)
        self._unsaved_runs.setdefault((phase, configuration), []).append(piece)

    def change_header(self, **fields: Any) -> None:
        self.add(Header(**({key: getattr(self.header, key) for key in Header.model_fields} | fields)))

    def _put(self, record: BaseModel) -> None:
        match record:
            case Header():
                self.header = record
            case Outcome():
                self.outcome = record
            case Trial():
                self.trials(record.group)[record.number : record.number + 1] = [record]
            case Failure():
                self.failures.append(record)
            case Best():
                self.below_reference[record.instance] = record
            case Trace():
                held = self.traces.get(key := (record.configuration, record.instance))
                self.traces[key] = record if held is None else _joined(held, record)

    def _put_runs(self, phase: str, configuration: Assignment, piece: StoredRuns) -> None:
        instance, first, costs, endings = piece
        self.endings |= {(phase, configuration, instance, run): each for run, each in enumerate(endings, first)}
        held = self.runs.setdefault((phase, configuration), {}).setdefault(instance, [])
        held += [None] * (first - len(held))
        held[first : first + len(costs)] = costs

    def missing(self, phase: str, configuration: Assignment, instance: int, runs: range) -> list[range]:
        """Returns those of `runs` that are not held, as ranges."""
        held = self.runs.get((phase, configuration), {}).get(instance, [])[runs.start : runs.stop]
        if None not in held:
            return [runs[len(held) :]] if len(held) < len(runs) else []
        return _stretches([cost is None for cost in held] + [True] * (len(runs) - len(held)), runs.start)

    def costs(self, phase: str, configuration: Assignment, instances: Sequence[int], runs: int) -> Floats:
        """Returns the costs of the first `runs` runs, by [instance][run]."""
        held = self.runs[phase, configuration]
        return np.array([held[instance][:runs] for instance in instances], np.float64)

    def pieces(self, phase: str, configuration: Assignment) -> Iterator[StoredRuns]:
        """Yields all runs of a configuration in a phase, by instance."""
        for instance, held in sorted(self.runs.get((phase, configuration), {}).items()):
            stretches = _stretches([cost is not None for cost in held], 0)
            if self.endings:  # a study that began in format 2 has runs without them, which must be pieces of their own
                stretches = [range(run, run + 1) for each in stretches for run in each]
            for runs in stretches:
                yield self.stored_runs(phase, configuration, instance, runs)

    def stored_runs(self, phase: str, configuration: Assignment, instance: int, runs: range) -> StoredRuns:
        """Returns these runs, which must be held."""
        costs: Any = self.runs[phase, configuration][instance][runs.start : runs.stop]
        endings = [self.endings.get((phase, configuration, instance, run)) for run in runs] if self.endings else []
        return StoredRuns(instance, runs.start, costs, endings if all(endings) else ())  # type: ignore[arg-type]

    @property
    def has_only_failures(self) -> bool:
        """Whether runs were made and all failed outright, so that the solver may not work at all."""
        failed = bool(self.endings) and all(status is Status.FAILED for _, status in self.endings.values())
        return failed and len(self.endings) == sum(self.run_count(*key) for key in self.runs)

    def run_count(self, phase: str, configuration: Assignment) -> int:
        return sum(len(held) - held.count(None) for held in self.runs.get((phase, configuration), {}).values())

    def take_new_events(self) -> list[Event]:
        """Returns what was added since events were last taken."""
        events = [*map(_event, self._unsaved), *(_runs_event(*key, new) for key, new in self._unsaved_runs.items())]
        self._unsaved, self._unsaved_runs = [], {}
        return events

    def take_all_events(self) -> list[Event]:
        """Returns the whole study as the fewest events."""
        self.take_new_events()
        trials = [trial for group in self._trials.values() for trial in group]
        records = [self.header, *trials, *self.failures, *self.below_reference.values(), *self.traces.values()]
        events = [_event(record) for record in (*records, self.outcome) if record is not None]
        return events + [_runs_event(*key, self.pieces(*key)) for key in self.runs]


def _event(record: BaseModel) -> Event:
    return _NAMES[type(record)], record.model_dump()


def _runs_event(phase: str, configuration: Assignment, pieces: Iterable[StoredRuns]) -> Event:
    spelled = [
        [instance, first, [None if c != c else c for c in costs], *([s, status.value] for s, status in endings)]
        for instance, first, costs, endings in pieces
    ]
    return "runs", {"phase": phase, "configuration": dict(configuration), "pieces": spelled}


def _stretches(marks: list[bool], start: int) -> list[range]:
    """Returns the ranges in which `marks` is true, counted from `start`."""
    if all(marks):
        return [range(start, start + len(marks))]
    edges = (np.flatnonzero(np.diff([False, *marks, False])) + start).tolist()
    return list(map(range, edges[::2], edges[1::2]))


def better(one: Best, other: Best | None) -> Best:
    """Returns the one with the lower cost. Ties go by the solution, so that the order of arrival decides nothing."""
    return one if other is None or (one.cost, one.solution) < (other.cost, other.solution) else other


def _joined(one: Trace, other: Trace) -> Trace:
    return Trace(
        configuration=one.configuration,
        instance=one.instance,
        runs=one.runs + other.runs,
        curve=[first + second for first, second in zip(one.curve, other.curve, strict=True)],
        best=better(one.best, other.best) if one.best else other.best,
    )
