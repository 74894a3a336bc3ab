"""A study in memory. It is the sum of its events, which are what the storage holds."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records import Best, Failure, Header, Outcome, Trace, Trial

Floats = NDArray[np.float64]
Event = tuple[str, Any]
Piece = tuple[int, int, Sequence[float]]  # an instance, the number of a run, and the costs from that run on

_KINDS: dict[str, type[BaseModel]] = {
    "header": Header,
    "trial": Trial,
    "failure": Failure,
    "best": Best,
    "trace": Trace,
    "outcome": Outcome,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}


class RunHistory:
    def __init__(self, name: str, header: Header) -> None:
        self.name, self.header = name, header
        self.outcome: Outcome | None = None
        self.failures: list[Failure] = []
        self.below_reference: dict[int, Best] = {}
        self.traces: dict[tuple[Assignment, int], Trace] = {}
        # By phase and configuration, then by instance, then by run. A failed run is NaN, and a missing one None.
        self.runs: dict[tuple[str, Assignment], dict[int, list[float | None]]] = {}
        self._trials: dict[str | None, list[Trial]] = {}
        self._unsaved: list[BaseModel] = []
        self._unsaved_runs: dict[tuple[str, Assignment], list[Piece]] = {}

    @classmethod
    def from_events(cls, name: str, events: Iterable[Event]) -> "RunHistory":
        (_, header), *rest = events
        history = cls(name, Header(**header))
        for kind, fields in rest:
            if kind == "runs":
                for instance, first, costs in fields["pieces"]:
                    costs = [math.nan if cost is None else cost for cost in costs]
                    history._put_runs(fields["phase"], Assignment(fields["configuration"]), (instance, first, costs))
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
        """A header, an outcome, a best and a trial of the same number replace the one before."""
        self._put(record)
        self._unsaved.append(record)

    def add_runs(self, phase: str, configuration: Assignment, piece: Piece) -> None:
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

    def _put_runs(self, phase: str, configuration: Assignment, piece: Piece) -> None:
        instance, first, costs = piece
        held = self.runs.setdefault((phase, configuration), {}).setdefault(instance, [])
        held += [None] * (first - len(held))
        held[first : first + len(costs)] = costs

    def missing(self, phase: str, configuration: Assignment, instance: int, runs: range) -> list[range]:
        held = self.runs.get((phase, configuration), {}).get(instance, [])[runs.start : runs.stop]
        if None not in held:
            return [runs[len(held) :]] if len(held) < len(runs) else []
        return _stretches([cost is None for cost in held] + [True] * (len(runs) - len(held)), runs.start)

    def costs(self, phase: str, configuration: Assignment, instances: Sequence[int], runs: int) -> Floats:
        """The first `runs` runs, by [instance][run]."""
        held = self.runs[phase, configuration]
        return np.array([held[instance][:runs] for instance in instances], np.float64)

    def pieces(self, phase: str, configuration: Assignment) -> Iterator[Piece]:
        for instance, held in sorted(self.runs.get((phase, configuration), {}).items()):
            for runs in _stretches([cost is not None for cost in held], 0):
                yield instance, runs.start, held[runs.start : runs.stop]  # type: ignore[misc]

    def run_count(self, phase: str, configuration: Assignment) -> int:
        return sum(len(held) - held.count(None) for held in self.runs.get((phase, configuration), {}).values())

    def deviations(self, costs: Floats, instances: Sequence[int]) -> Floats:
        references = np.array([[self.header.instances[index].reference] for index in instances], np.float64)
        return 100 * (costs - references) / references

    def take_new_events(self) -> list[Event]:
        """What was added since events were last taken."""
        events = [*map(_event, self._unsaved), *(_runs_event(*key, new) for key, new in self._unsaved_runs.items())]
        self._unsaved, self._unsaved_runs = [], {}
        return events

    def take_all_events(self) -> list[Event]:
        self.take_new_events()
        trials = [trial for group in self._trials.values() for trial in group]
        records = [self.header, *trials, *self.failures, *self.below_reference.values(), *self.traces.values()]
        events = [_event(record) for record in (*records, self.outcome) if record is not None]
        return events + [_runs_event(*key, self.pieces(*key)) for key in self.runs]


def _event(record: BaseModel) -> Event:
    return _NAMES[type(record)], record.model_dump()


def _runs_event(phase: str, configuration: Assignment, pieces: Iterable[Piece]) -> Event:
    spelled = [[instance, first, [None if c != c else c for c in costs]] for instance, first, costs in pieces]
    return "runs", {"phase": phase, "configuration": dict(configuration), "pieces": spelled}


def _stretches(marks: list[bool], start: int) -> list[range]:
    """Those in which `marks` is true, counted from `start`."""
    if all(marks):
        return [range(start, start + len(marks))]
    edges = (np.flatnonzero(np.diff([False, *marks, False])) + start).tolist()
    return list(map(range, edges[::2], edges[1::2]))


def better(one: Best, other: Best | None) -> Best:
    """Ties go by the solution, so that the order of arrival decides nothing."""
    return one if other is None or (one.cost, one.solution) < (other.cost, other.solution) else other


def _joined(one: Trace, other: Trace) -> Trace:
    return Trace(
        configuration=one.configuration,
        instance=one.instance,
        runs=one.runs + other.runs,
        curve=[first + second for first, second in zip(one.curve, other.curve, strict=True)],
        best=better(one.best, other.best) if one.best else other.best,
    )
