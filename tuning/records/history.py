"""A study in memory. It is the sum of the records in its log."""

import math
import sys
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from mbotune import FORMAT_VERSION
from mbotune.base.errors import InputError
from mbotune.tuning.definition.header import Header, phase_kind, phase_name
from mbotune.tuning.definition.results import COST, SECONDS, Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.events import Best, Decision, Leaders, Outcome, Trace, Trial
from mbotune.tuning.records.failures import Failure
from mbotune.tuning.records.log import Damaged, Line, StudyLog, checked_lines
from mbotune.tuning.records.runs import Run, RunBlock, Withdrawal

Floats = NDArray[np.float64]
Record = BaseModel | Run | RunBlock | Withdrawal

_RUN_KINDS: dict[str, Any] = {"run": Run, "block": RunBlock, "withdrawal": Withdrawal}
_KINDS = _RUN_KINDS | {
    "header": Header,
    "trial": Trial,
    "best": Best,
    "trace": Trace,
    "outcome": Outcome,
    "decision": Decision,
    "leaders": Leaders,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}
# A run's output is kept while the study holds fewer characters of output than this. So the runs that explain the most
# still find room when the others do not.
_ROOM_FOR_VALIDATION, _ROOM_FOR_UNSOLVED, _ROOM_FOR_OTHERS = 20_000_000, 15_000_000, 10_000_000


class StoredRuns(NamedTuple):
    """Consecutive runs on one instance. Those of a solver that runs in blocks have no seconds and no status."""

    instance: int
    first: int  # the number of the first run
    costs: Sequence[float]
    endings: Sequence[tuple[float, Status]] = ()  # each run's seconds and status
    metrics: Sequence[Mapping[str, float]] = ()  # of each run, if any run of the study has one

    def numbers(self) -> Iterator[dict[str, float]]:
        """Yields what each run tells of its configuration's metrics, with its seconds and its cost among them.

        A run that was stopped tells only that it takes at least so many seconds, and one that failed tells nothing.
        """
        for step, (seconds, status) in enumerate(self.endings):
            numbers = {**(self.metrics[step] if self.metrics else {}), COST: self.costs[step]}
            numbers.setdefault(SECONDS, seconds)
            if status is Status.OK:
                yield numbers
            elif status in (Status.TIMED_OUT, Status.CAPPED):
                yield {SECONDS: numbers[SECONDS]}
            else:
                yield {}


def check_format(name: str, version: int) -> None:
    """Raises InputError for a study of a later release."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"study '{name}' has format version {version}, and this mbotune reads up to {FORMAT_VERSION}; "
            "upgrade mbotune"
        )


class RunHistory:
    """A study's header, trials and runs, and its outcome once it has one. All that is added goes into its `log`."""

    header: Header

    def __init__(self, name: str, header: Header | None) -> None:
        """Begins a study, or without a `header`, an empty history to replay a log into."""
        self.name, self.log = name, StudyLog()
        self.format = FORMAT_VERSION  # that its log was last written in
        self.outcome: Outcome | None = None
        self.outcome_header: Header | None = None  # what the study was by then
        self.verdict_count = 0  # the verdicts that it has had on different runs, also withdrawn ones
        self.failures: list[Failure] = []
        self.below_reference: dict[int, Best] = {}
        self.traces: dict[tuple[Assignment, int], Trace] = {}
        # By phase and configuration, then by instance, then by run. An unsolved run is NaN, and a missing one None.
        self.runs: dict[tuple[str, Assignment], dict[int, list[float | None]]] = {}
        self.endings: dict[tuple[str, Assignment, int, int], tuple[float, Status]] = {}  # also by instance and run
        self.metrics: dict[tuple[str, Assignment, int, int], Mapping[str, float]] = {}  # of the runs that have any
        self.decisions: dict[str, Decision] = {}  # those that still hold, by phase
        self.leaders: dict[str | None, Leaders] = {}  # by group
        self.withdrawn: set[tuple[str, Assignment, int, int]] = set()  # the places of runs that were taken back
        self.of_earlier_version: set[tuple[str, Assignment, int, int]] = set()  # and of runs of other solver files
        self.damaged_line: int | None = None  # of the stored log, which was read up to there
        self._trials: dict[str | None, list[Trial]] = {}
        self._configurations: list[Assignment] = []  # the log names them by their places here
        self._places: dict[Assignment, int] = {}
        self._output_characters = 0
        self._call_seconds: dict[tuple[Assignment, int], float] = {}  # of a deterministic solver's last calls
        if header:
            self.record_name(name)
            self.add(header)

    @classmethod
    def replayed(cls, name: str | None, texts: Iterable[bytes], with_runs: bool = True) -> "RunHistory | None":
        """Returns the study in a log's lines as far as they are whole, or None if not even its header is.

        For None as its `name`, it has the last that the log gives. One without its runs must not be written.
        """
        history = cls("", None)
        try:
            for line in checked_lines(texts):
                if with_runs:
                    history.log.data += line.text
                if with_runs or line.kind not in _RUN_KINDS:
                    history._replay(line)
        except Damaged as damage:
            history.damaged_line = damage.args[0]
        history.log.stored = len(history.log.data)
        history.name = history.name if name is None else name
        return history if hasattr(history, "header") else None

    def _replay(self, line: Line) -> None:
        match line.kind:
            case "run":  # nearly all lines are, so they take the shortest way
                self._put_run(self._decoded("run", line.fields))
            case "study":
                self.name, self.format = line.fields["name"], line.fields["format"]
                check_format(self.name, self.format)
            case "configuration":
                self._remember(Assignment(line.fields))
            case kind:
                self._put(self._decoded(kind, line.fields))

    def _decoded(self, kind: str, fields: dict[str, Any]) -> Any:
        if kind in _RUN_KINDS:
            fields["configuration"] = self._configurations[fields["configuration"]]
        if "status" in fields:
            fields["status"] = Status(fields["status"])
        return _KINDS[kind](**fields)

    def records(self, kinds: Container[type]) -> Iterator[Record]:
        """Yields the log's records of these kinds, in their order."""
        for line in self.log.lines():
            if _KINDS.get(line.kind) in kinds:
                yield self._decoded(line.kind, line.fields)

    def counting_records(self) -> list[Run | RunBlock]:
        """Returns the records of the runs that count, in the order in which they came."""
        records: dict[tuple[object, ...], Run | RunBlock] = {}
        for record in self.records((Run, RunBlock, Withdrawal)):
            if isinstance(record, Withdrawal):
                records.pop(record[:4], None)
            elif isinstance(record, RunBlock) or (isinstance(record, Run) and record.counts):
                records[record[:4]] = record
        return list(records.values())

    @property
    def finished(self) -> bool:
        """Whether it has an outcome, and has not grown since."""
        if self.outcome is None or self.outcome_header is None or self.outcome_header.extent != self.header.extent:
            return False
        return (self.outcome.limit, self.outcome.trials) == (self.header.trials, len(self.trials()))

    def trials(self, group: str | None = None) -> list[Trial]:
        return self._trials.setdefault(group, [])

    def record_name(self, name: str) -> None:
        """Gives the study this name from here on."""
        self.name, self.format = name, FORMAT_VERSION
        self.log.append("study", {"format": FORMAT_VERSION, "name": name})

    def add(self, record: Record) -> None:
        """Adds a record. A header, an outcome, a best and a trial of the same number replace the one before."""
        if isinstance(record, Run):
            record = self._within_room(record)
        self._put(record)
        if isinstance(record, BaseModel):
            fields = record.model_dump()
        else:
            usual = record._field_defaults.items()
            fields = record._asdict() | {"configuration": self._place_of(record.configuration)}
            for key in [key for key, default in usual if fields[key] == default]:
                del fields[key]
        self.log.append(_NAMES[type(record)], fields)

    def _within_room(self, run: Run) -> Run:
        room = _ROOM_FOR_OTHERS if run.error is None else _ROOM_FOR_UNSOLVED
        if run.phase == "validation" and run.counts:
            room = _ROOM_FOR_VALIDATION
        if self._output_characters + _characters(run) <= room or not _characters(run):
            return run
        return run._replace(call="", output=None, error_output="")

    def _place_of(self, configuration: Assignment) -> int:
        if configuration not in self._places:
            self._remember(configuration)
            self.log.append("configuration", dict(configuration))
        return self._places[configuration]

    def _remember(self, configuration: Assignment) -> None:
        self._places[configuration] = len(self._configurations)
        self._configurations.append(configuration)

    def change_header(self, **fields: Any) -> None:
        self.add(Header(**({key: getattr(self.header, key) for key in Header.model_fields} | fields)))

    def _put(self, record: Record) -> None:
        match record:
            case Run():
                self._put_run(record)
            case RunBlock():
                self._put_costs(record, record.costs)
            case Withdrawal():
                self._put_withdrawal(record)
            case Header():
                self._put_header(record)
            case Decision():
                self.decisions[record.phase] = record
            case Leaders():
                self.leaders[record.group] = record
            case Outcome():
                self.outcome, self.outcome_header = record, self.header
                self.verdict_count = record.verdict_number or self.verdict_count + 1
            case Trial():
                if record.number == len(self.trials(record.group)):
                    for phase in ("search", "final"):
                        self.decisions.pop(phase_name(phase, record.group), None)
                self.trials(record.group)[record.number : record.number + 1] = [record]
            case Best():
                self.below_reference[record.instance] = record
            case Trace():
                held = self.traces.get(key := (record.configuration, record.instance))
                self.traces[key] = record if held is None else _joined(held, record)

    def _put_header(self, header: Header) -> None:
        if before := getattr(self, "header", None):
            if (header.trials, header.limits) != (before.trials, before.limits):
                self.decisions = {phase: each for phase, each in self.decisions.items() if phase == "validation"}
            if header.profile.is_other_version_than(before.profile) or header.solver_revision > before.solver_revision:
                self.of_earlier_version = set(self.places())
        self.header = header

    def _put_withdrawal(self, withdrawal: Withdrawal) -> None:
        place = withdrawal[:4]
        self._put_costs(withdrawal, [None])
        self.withdrawn.add(place)
        self.metrics.pop(place, None)
        self.of_earlier_version.discard(place)
        if self.endings.pop(place, (0, Status.FAILED))[1] not in (Status.OK, Status.CAPPED):
            self.failures = [each for each in self.failures if each[:4] != place]
        self.outcome = None
        if phase_kind(withdrawal.phase) not in ("validation", "ablation"):
            self.decisions = {phase: each for phase, each in self.decisions.items() if phase_kind(phase) != "final"}

    def places(self, phases: Container[str] | None = None) -> list[tuple[str, Assignment, int, int]]:
        """Returns the phase, configuration, instance and number of each run that counts, or of each in these phases."""
        return [
            (phase, configuration, instance, number)
            for (phase, configuration), held in self.runs.items()
            if phases is None or phase in phases
            for instance, costs in held.items()
            for number, cost in enumerate(costs)
            if cost is not None
        ]

    def withdraw(self, places: Iterable[tuple[str, Assignment, int, int]], reason: str) -> None:
        """Takes back the runs at these places, so that they are made again. The study's outcome goes with them."""
        for place in list(places):
            self.add(Withdrawal(*place, reason))

    def _put_run(self, run: Run) -> None:
        self._output_characters += _characters(run)
        if not run.counts:
            return
        place = (sys.intern(run.phase), run.configuration, run.instance, run.number)
        self._put_costs(run, [math.nan if run.cost is None else run.cost])
        if run.seconds is not None:
            self.endings[place] = run.seconds, run.status
        if metrics := self._metrics_of(run):
            self.metrics[place] = metrics
        if run.error is not None:
            call = [f"the run was: {run.call}"] if run.call else []
            error = "\n".join([run.error, *call, *run.ends_of_output])
            self.failures.append(Failure(*place, error, run.rejects, run.status is Status.TIMED_OUT))

    def _metrics_of(self, run: Run) -> Mapping[str, float] | None:
        """Returns a run's metrics. A copy spent no seconds, so as a metric it has those of the call that it copies."""
        if run.seconds is None or not self.header.profile.deterministic:
            return run.metrics
        if not run.reused:
            self._call_seconds[run.configuration, run.instance] = run.seconds
            return run.metrics
        return {**(run.metrics or {}), SECONDS: self._call_seconds.get((run.configuration, run.instance), 0.0)}

    def _put_costs(self, first: Run | RunBlock | Withdrawal, costs: Sequence[float | None]) -> None:
        held = self.runs.setdefault((first.phase, first.configuration), {}).setdefault(first.instance, [])
        held += [None] * (first.number - len(held))
        held[first.number : first.number + len(costs)] = costs

    def missing(self, phase: str, configuration: Assignment, instance: int, runs: range) -> list[range]:
        """Returns those of `runs` that are not held, as ranges."""
        held = self.runs.get((phase, configuration), {}).get(instance, [])[runs.start : runs.stop]
        if None not in held:
            return [runs[len(held) :]] if len(held) < len(runs) else []
        return _stretches([cost is None for cost in held] + [True] * (len(runs) - len(held)), runs.start)

    def spans(self, phase: str, configuration: Assignment) -> dict[int, range]:
        """Returns the numbers from a configuration's first run to its last, by instance. Some may be missing."""
        held = self.runs.get((phase, configuration), {})
        numbers = {
            at: [
                run
                for run, cost in enumerate(costs)
                if cost is not None or (phase, configuration, at, run) in self.withdrawn
            ]
            for at, costs in held.items()
        }
        return {instance: range(runs[0], runs[-1] + 1) for instance, runs in numbers.items() if runs}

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
        places = [(phase, configuration, instance, run) for run in runs] if self.endings else []
        endings = [self.endings[place] for place in places if place in self.endings]
        if len(endings) < len(runs):
            return StoredRuns(instance, runs.start, costs)
        metrics = [self.metrics.get(place, {}) for place in places] if self.metrics else []
        return StoredRuns(instance, runs.start, costs, endings, metrics)

    @property
    def has_only_failures(self) -> bool:
        """Whether runs were made and all failed outright, so that the solver may not work at all."""
        failed = bool(self.endings) and all(status is Status.FAILED for _, status in self.endings.values())
        return failed and len(self.endings) == sum(self.run_count(*key) for key in self.runs)

    @property
    def lacking_metric(self) -> str | None:
        """A bounded metric that no run has given although some were solved, so that its name may be wrong."""
        for metric in (constraint.metric for constraint in self.header.objective.bounds):
            is_given = metric in (COST, SECONDS) or any(metric in given for given in self.metrics.values())
            if not is_given and any(status is Status.OK for _, status in self.endings.values()):
                return metric
        return None

    def run_count(self, phase: str, configuration: Assignment) -> int:
        return sum(len(held) - held.count(None) for held in self.runs.get((phase, configuration), {}).values())


def _characters(run: Run) -> int:
    return len(run.call) + len(run.output or "") + len(run.error_output)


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
