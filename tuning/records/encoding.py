"""Records as the lines of a log, and back."""

from dataclasses import replace
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records import events, migrated, turns
from mbotune.tuning.records.asked import Asked
from mbotune.tuning.records.log import Line, StudyLog
from mbotune.tuning.records.phases import phase_named
from mbotune.tuning.records.runs import Run, RunBlock, Withdrawal

RUN_KINDS: dict[str, Any] = {"run": Run, "block": RunBlock, "withdrawal": Withdrawal}
KINDS = RUN_KINDS | {
    "header": Header,
    "asked": Asked,
    "trial": events.Trial,
    "leaders": events.Leaders,
    "decision": events.Decision,
    "best": events.Best,
    "trace": events.Trace,
    "outcome": events.Outcome,
    "references": turns.References,
    "short-of-time": turns.ShortOfTime,
    "time-up": turns.TimeUp,
    "stage": turns.Stage,
    "least-validation": turns.LeastValidation,
    "continuation": turns.Continuation,
    "finishing": turns.Finishing,
    "reopening": turns.Reopening,
    "cost-label": turns.CostLabel,
    "solver-change": turns.SolverChange,
    "repeat-check": turns.RepeatCheck,
    "migration": migrated.Migration,
    "given-figures": migrated.GivenFigures,
}
_NAMES = {kind: name for name, kind in KINDS.items()}


@cache
def _adapter(kind: str) -> TypeAdapter[Any]:
    return TypeAdapter(KINDS[kind])


def event_from(kind: str, fields: dict[str, Any]) -> Any:
    """Returns a record that is no run."""
    return _adapter(kind).validate_python(fields)


class Encoding:
    """Writes and reads the records of one log.

    Nearly all are runs, so those are kept short: a run leaves out the fields that have their defaults, and names its
    configuration by its place among the log's lines of the kind "configuration".
    """

    def __init__(self, log: StudyLog) -> None:
        self._log = log
        self._configurations: list[Assignment] = []
        self._places: dict[Assignment, int] = {}
        self._of_trials: dict[str, Assignment] = {}  # by their repr, which also has the order of the parameters

    def write(self, record: object) -> None:
        """Appends a record to the log."""
        kind = _NAMES[type(record)]
        if isinstance(record, Run | RunBlock | Withdrawal):
            self._log.append(kind, self._fields_of(record))
        else:
            self._log.append(kind, _adapter(kind).dump_python(record))

    def _fields_of(self, run: Run | RunBlock | Withdrawal) -> dict[str, Any]:
        if run.configuration not in self._places:
            self.remember(run.configuration)
            self._log.append("configuration", run.configuration)
        fields = run._asdict()
        fields["phase"] = str(run.phase)
        fields["configuration"] = self._places[run.configuration]
        for name, default in run._field_defaults.items():
            if fields[name] == default:
                del fields[name]
        return fields

    def remember(self, configuration: Assignment) -> None:
        """Gives a configuration the next place."""
        # A trial and its runs share one object, as looking a run up is slow with one that is merely equal.
        configuration = self._of_trials.get(repr(configuration), configuration)
        self._places[configuration] = len(self._configurations)
        self._configurations.append(configuration)

    def read(self, line: Line) -> Any:
        """Returns the record of a line whose kind is in KINDS."""
        fields = line.fields
        if line.kind == "trial":
            return self._trial(fields)
        if line.kind not in RUN_KINDS:
            return event_from(line.kind, fields)
        fields["phase"] = phase_named(fields["phase"])
        fields["configuration"] = self._configurations[fields["configuration"]]
        if "status" in fields:
            fields["status"] = Status(fields["status"])
        return RUN_KINDS[line.kind](**fields)

    def _trial(self, fields: dict[str, Any]) -> events.Trial:
        trial: events.Trial = event_from("trial", fields)
        shared = self._of_trials.setdefault(repr(trial.configuration), trial.configuration)
        return replace(trial, configuration=shared)
