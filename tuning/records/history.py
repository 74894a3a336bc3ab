"""A study in memory. It is the sum of the records in its log."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from mbotune import FORMAT_VERSION
from mbotune.base.errors import InputError
from mbotune.base.seeds import derive_seed
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.schema import Limits
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records import turns
from mbotune.tuning.records.asked import Asked
from mbotune.tuning.records.encoding import KINDS, Encoding
from mbotune.tuning.records.events import Best, Decision, Leaders, Outcome, Trace, Trial
from mbotune.tuning.records.log import StudyLog
from mbotune.tuning.records.migrated import GivenFigures, Migration
from mbotune.tuning.records.output_room import OutputRoom
from mbotune.tuning.records.phases import FINAL, REFERENCE, SEARCH, VALIDATION, VERDICT_PHASES, Phase
from mbotune.tuning.records.run_table import RunTable
from mbotune.tuning.records.runs import Run, RunBlock, RunKey, Withdrawal


def check_format(name: str, version: int) -> None:
    """Raises InputError for a study of a later release."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"study '{name}' has format version {version}, and this mbotune reads up to {FORMAT_VERSION}; "
            "upgrade mbotune"
        )


class _Extent(NamedTuple):
    """All that can change when a study grows."""

    limits: Limits
    finishing: turns.Finishing | None
    validation: dict[str, int]
    trials: int
    instances: int
    baselines: int


class History:
    """A study's header, its runs, and all that has happened to it. Every record that is added goes into its `log`."""

    header: Header
    limits: Limits  # that the search has now

    def __init__(self, name: str, log: StudyLog) -> None:
        """Use `begun` or `replayed`."""
        self.name = name
        self.log = log
        self.runs = RunTable()
        self.asked: Asked | None = None  # by the last command that gave it work
        self._encoding = Encoding(log)
        self._output_room = OutputRoom()

        # What the search has decided and found.
        self._trials: dict[str | None, list[Trial]] = {}  # by group
        self.leaders: dict[str | None, Leaders] = {}  # by group
        self.decisions: dict[Phase, Decision] = {}  # until a new trial, limit or withdrawal may change them
        self.below_reference: dict[int, Best] = {}
        self.traces: dict[tuple[Assignment, int], Trace] = {}  # by configuration and instance
        self.outcome: Outcome | None = None
        self.outcome_header: Header | None = None  # what the study was by then
        self._outcome_extent: _Extent | None = None
        self.verdict_count = 0  # the verdicts that it has had on different runs, also withdrawn ones

        # The turns that it has taken; `turns` explains each.
        self.references: dict[int, float] = {}  # by instance, known or computed
        self.is_gradual = False
        self.stages: list[turns.Stage] = []
        self.least_validation: dict[str, int] = {}
        self.continuation: turns.Continuation | None = None
        self.finishing: turns.Finishing | None = None
        self.cost_label: turns.CostLabel | None = None
        self.repeats_differ = False

        # What it keeps from an earlier release.
        self.migration: Migration | None = None
        self.given_figures: GivenFigures | None = None  # of its `outcome`

    @classmethod
    def begun(cls, name: str, header: Header) -> "History":
        """Returns a new study."""
        history = cls(name, StudyLog())
        history.record_name(name)
        history.add(header)
        return history

    @classmethod
    def replayed(cls, log: StudyLog) -> "History | None":
        """Returns the study in a log of today's format, or None if the log ends before its header."""
        history = cls("", log)
        for line in log.lines():
            if line.kind == "study":
                history.name = line.fields["name"]
                check_format(history.name, line.fields["format"])
            elif line.kind == "configuration":
                history._encoding.remember(Assignment(line.fields))
            else:
                history._put(history._encoding.read(line))
        return history if hasattr(history, "header") else None

    def record_name(self, name: str) -> None:
        """Gives the study this name from here on."""
        self.name = name
        self.log.append("study", {"format": FORMAT_VERSION, "name": name})

    def add(self, record: object) -> None:
        """Adds a header, a run, an event or a turn. `_put` shows what each does to the study."""
        if isinstance(record, Run):
            record = self._output_room.fitted(record)
        self._put(record)
        self._encoding.write(record)

    def withdraw(self, keys: Iterable[RunKey], reason: str) -> None:
        """Takes back these runs, so that they are made again. The study's outcome goes with them."""
        for key in list(keys):
            self.add(Withdrawal(*key, reason))

    def trials(self, group: str | None = None) -> list[Trial]:
        """Returns the trials of the search over all instances, or over a group."""
        return self._trials.setdefault(group, [])

    def records(self, kinds: Container[type]) -> Iterator[Any]:
        """Returns the log's records of these kinds, in their order."""
        names = {name for name, kind in KINDS.items() if kind in kinds}
        return map(self._encoding.read, self.log.lines(names))

    def counting_records(self) -> list[Run | RunBlock]:
        """Returns the whole records of the runs that count, in the order in which they came."""
        records: dict[RunKey, Run | RunBlock] = {}
        for record in self.records((Run, RunBlock, Withdrawal)):
            if isinstance(record, Withdrawal):
                records.pop(record.key, None)
            elif isinstance(record, RunBlock) or record.counts:
                records[record.key] = record
        return list(records.values())

    @property
    def finished(self) -> bool:
        """Whether it has an outcome, and has not grown since."""
        return self.outcome is not None and self._outcome_extent == self._extent(self.limits, len(self.trials()))

    @property
    def earlier_trials(self) -> int:
        """The trials that it has taken from other studies. No limit counts them."""
        return self.continuation.trials if self.continuation else 0

    @property
    def unseen_before_tuned_on(self) -> int:
        """How many of its unseen instances a study that it continues from was tuned on."""
        tuned_on = set(self.continuation.tuned_on if self.continuation else ())
        return sum(self.header.instances[index].fingerprint in tuned_on for index in self.header.unseen)

    @property
    def compares_side_by_side(self) -> bool:
        """Whether no repeat can vouch for a stored run, so that configurations compare only if they ran together."""
        return self.header.objective.compares_times or self.repeats_differ

    def run_seed(self, phase: Phase) -> int:
        """Returns the seed of a phase's runs. Each has its own, so no result rests on the chance that selected it."""
        if phase == REFERENCE:  # it must be the same in every study of its instance
            return derive_seed(0, str(phase))
        seed = self.header.seed_for(str(phase))
        if phase == VALIDATION and self.header.is_evaluation:  # a validation may have picked its configurations
            return self.header.evaluation_seed or derive_seed(seed, "evaluation")
        if phase.chooses and self.continuation:
            return derive_seed(seed, self.continuation.generation)
        return seed

    def _put(self, record: object) -> None:
        """Does to the study what a record says."""
        match record:
            case Run():
                self._output_room.take(record)
                if record.counts:
                    self.runs.put_run(record)
            case RunBlock():
                self.runs.put_block(record)
            case Withdrawal():
                self._put_withdrawal(record)
            case Header():
                self._put_header(record)
            case Asked():
                self.asked = record
            case Trial():
                self._put_trial(record)
            case Leaders():
                self.leaders[record.group] = record
            case Decision():
                self.decisions[record.phase] = record
            case Best():
                self.below_reference[record.instance] = record
            case Trace():
                key = record.configuration, record.instance
                self.traces[key] = record.joined_to(self.traces.get(key))
            case Outcome():
                self.outcome = record
                self.outcome_header = self.header
                self._outcome_extent = self._extent(self.limits.with_trials(record.limit), record.trials)
                self.verdict_count = record.verdict_number
                self.given_figures = None
            case GivenFigures() if self.outcome:
                self.given_figures = record
                self.outcome = replace(self.outcome, scales=record.scales)
            case Migration():
                self.migration = record
            case _:
                self._put_turn(record)

    def _put_turn(self, turn: object) -> None:
        match turn:
            case turns.References():
                self.references |= turn.costs
            case turns.ShortOfTime():
                self.is_gradual = True
            case turns.TimeUp():
                self._put_limits(self.limits.with_trials(turn.trials))
            case turns.Stage():
                self.stages.append(turn)
            case turns.LeastValidation():
                self.least_validation = turn.keys
            case turns.Continuation():
                self.continuation = turn
            case turns.Finishing():
                self.finishing = turn
            case turns.Reopening():
                self.finishing = None
            case turns.CostLabel():
                self.cost_label = turn
            case turns.SolverChange():
                self.runs.of_earlier_version = set(self.runs.keys())
                self.cost_label = None
            case turns.RepeatCheck():
                self.repeats_differ = turn.differ

    def _put_header(self, header: Header) -> None:
        self.header = header
        self._put_limits(header.settings.limits)
        self.is_gradual |= bool(header.settings.race.gradual)
        for index, instance in enumerate(header.instances):
            if instance.reference is not None:
                self.references[index] = instance.reference

    def _put_limits(self, limits: Limits) -> None:
        if self.decisions and limits != self.limits:  # the search may go on now
            self.decisions = {phase: each for phase, each in self.decisions.items() if phase == VALIDATION}
        self.limits = limits

    def _put_trial(self, trial: Trial) -> None:
        trials = self.trials(trial.group)
        if trial.number < len(trials):
            trials[trial.number] = trial
            return
        trials.append(trial)
        self.decisions.pop(SEARCH.of(trial.group), None)
        self.decisions.pop(FINAL.of(trial.group), None)

    def _put_withdrawal(self, withdrawal: Withdrawal) -> None:
        self.runs.withdraw(withdrawal.key)
        self.outcome = self.given_figures = None
        if withdrawal.phase == VALIDATION:  # runs with a trace are only ever taken back all together
            self.traces.pop((withdrawal.configuration, withdrawal.instance), None)
        if withdrawal.phase not in VERDICT_PHASES:  # the final races rested on it
            self.decisions = {phase: each for phase, each in self.decisions.items() if phase.kind != FINAL}

    def _extent(self, limits: Limits, trials: int) -> _Extent:
        header = self.header
        validation = header.settings.validation.given()
        return _Extent(limits, self.finishing, validation, trials, len(header.instances), len(header.baselines))

    def redefine(self, **changes: Any) -> None:
        """Adds a header with these fields changed. Only the reopening of a study does that."""
        self.add(replace(self.header, **changes))
