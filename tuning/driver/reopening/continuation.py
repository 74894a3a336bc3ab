"""Starting a study with the runs of earlier ones.

The runs that tuned them teach the new search, in a phase of their own. Their other runs keep their phase, so that none
that a search has seen is ever a validation run.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from mbotune.base.errors import InputError
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.profile import Named
from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.driver.reopening.repeater import Repeater, repeatable
from mbotune.tuning.driver.reopening.same_runs import NotTheSame, SameRuns
from mbotune.tuning.driver.reopening.solver_changes import Repeats, own_runs, what_repeats_show
from mbotune.tuning.model.leaders import leaders_of
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import CHOOSING_PHASES, EARLIER, REFERENCE, VALIDATION, Phase
from mbotune.tuning.records.runs import Run, RunBlock
from mbotune.tuning.records.turns import Continuation

_log = logging.getLogger(__name__)
_MOST_LEADERS = 8  # of each earlier study


def continue_from(plan: Plan, history: History, earlier: Sequence[History], repeater: Repeater | None) -> None:
    """Adds the runs of `earlier` studies that still hold to a new study, and says how many those are.

    The `repeater` first makes a few of them again. A dry run has none, and takes the solver to be the same.
    """
    taker, tuned_on, generation = _Taker(plan, history, repeater), set[str](), 0
    for study in earlier:
        taker.take(study)
        tuned_on.update(study.header.instances[index].fingerprint for index in study.header.tuning)
        if before := study.continuation:
            tuned_on.update(before.tuned_on)
            generation = max(generation, before.generation)
    # Last, as it tells a resume that all is there.
    history.add(
        Continuation(
            generation=generation + 1,
            trials=len(history.trials()),
            runs=history.runs.total(),
            tuned_on=sorted(tuned_on),
            leaders=[leader for study in earlier for leader in _untried_leaders(study, history)],
            verdicts=taker.verdicts,
        )
    )
    if seen := history.unseen_before_tuned_on:
        _log.warning(
            "continue_from: an earlier study was tuned on %d of the unseen instances, which flatters them", seen
        )


def _untried_leaders(study: History, history: History) -> list[Named]:
    """Returns the best configurations of an earlier study that are none of the new study's trials yet."""
    numbers = study.outcome.ranking if study.outcome else []
    if study.trials() and not study.header.is_evaluation:
        numbers = [*numbers, *(leader.trial for leader in leaders_of(study))]
    space, tried = history.header.space, {trial.configuration for trial in history.trials()}
    leaders = []
    for number in list(dict.fromkeys(numbers))[:_MOST_LEADERS]:
        values = study.trials()[number].configuration
        with suppress(InputError):  # a value may be of another kind now
            configuration = space.completed({name: values[name] for name in values if name in space.parameters})
            if configuration in space and configuration not in tried:
                leaders.append(Named(name=study.name, configuration=configuration))
    return leaders


class _Taker:
    """Copies runs into a history. It skips those that are there, so it can go on after a kill."""

    def __init__(self, plan: Plan, history: History, repeater: Repeater | None) -> None:
        self._history, self._header, self._given = history, history.header, plan.first_trials
        self._repeater = repeater
        self._repeats = Repeats.SAME  # of the study whose runs are being taken
        self.verdicts = 0  # of the studies whose validation runs were taken
        self._trials = {trial.configuration for trial in history.trials()}
        # By instance, the number of each seed. Runs with one seed share it, which pairs them in the model.
        self._numbers: defaultdict[int, dict[int, int]] = defaultdict(dict)

    def take(self, study: History) -> None:
        same, reasons, taken = SameRuns(study.header, self._header), Counter[str](), 0
        records, validated = _counting_runs(study), self._history.runs.total([VALIDATION])
        self._repeats = self._repeated(same, study)
        for record in records:
            count = _calls(record)
            try:
                if record.key in study.runs.of_earlier_version:
                    raise NotTheSame("the solver's files have changed")
                if self._repeats is Repeats.CHANGED:
                    raise NotTheSame("the solver's results have changed")
                new = min(self._add(self._moved(record, same, study), study.name), count)
            except NotTheSame as reason:
                reasons[str(reason)] += count
            else:
                taken += new
                reasons["they are there already"] += count - new
        if self._history.runs.total([VALIDATION]) > validated:
            self.verdicts += study.verdict_count
        if taken and self._history.cost_label is None and study.cost_label:
            self._history.add(study.cost_label)
        self._take_traces(study, same)
        others = "".join(f"; {count:,} are not, as {reason}" for reason, count in (+reasons).most_common())
        whole = taken + reasons.total()
        _log.warning(
            "continue_from: %s of the %s runs of study '%s' are taken%s", f"{taken:,}", f"{whole:,}", study.name, others
        )

    def _repeated(self, same: SameRuns, study: History) -> Repeats:
        """Makes a few of an earlier study's runs again, as the new study would make them."""
        if self._repeater is None:
            return Repeats.SAME
        candidates = []
        for run in own_runs(study):
            with suppress(NotTheSame):
                configuration, instance = same.configuration(run.configuration), same.instance(run.instance)
                moved = same.result(run)._replace(configuration=configuration, instance=instance)
                if configuration in self._header.space:
                    candidates.append(repeatable(moved, study.run_seed(run.phase), self._header))
        return what_repeats_show(candidates, self._header, self._repeater)

    def _moved(self, record: Run | RunBlock, same: SameRuns, study: History) -> Run | RunBlock:
        """Returns a record with the new study's phase, configuration and instance."""
        header, instance, phase = self._header, same.instance(record.instance), record.phase.kind
        configuration = same.configuration(record.configuration)
        if phase in (*CHOOSING_PHASES, EARLIER):
            phase = EARLIER
            if header.instances[instance].unseen:
                raise NotTheSame("their instances are unseen ones now")
            if not (configuration in self._trials or configuration in self._given or configuration in header.space):
                raise NotTheSame("their configurations lie outside the space")
        elif phase != REFERENCE:
            self._check_validates_here(study, phase)
        record = same.result(record) if isinstance(record, Run) else record
        if phase != EARLIER and isinstance(record, Run) and record.status is Status.CAPPED:
            raise NotTheSame("the cutoff has changed")
        return record._replace(
            phase=phase, configuration=configuration, instance=instance, origin=record.origin or study.name
        )

    def _check_validates_here(self, study: History, phase: Phase) -> None:
        if self._header.objective.is_time:
            raise NotTheSame("they validated, and times are validated side by side")
        if self._repeats is not Repeats.SAME:
            raise NotTheSame("they validated, and the solver does not repeat its results")
        if study.run_seed(phase) != self._history.run_seed(phase):
            raise NotTheSame("they validated, and this study does so on other seeds")

    def _add(self, record: Run | RunBlock, origin: str) -> int:
        """Adds the runs of a record that the history lacks, and returns how many those are."""
        count = len(record.costs) if isinstance(record, RunBlock) else 1
        numbers: Sequence[int] = range(record.number, record.number + count)
        if record.phase == EARLIER:
            self._add_trial(record.configuration, origin)
            known = self._numbers[record.instance]
            seeds = [0] if self._header.traits.deterministic else range(record.seed, record.seed + count)
            numbers = [known.setdefault(seed, len(known)) for seed in seeds]
        lacking = [step for step, at in enumerate(numbers) if record.key._replace(number=at) not in self._history.runs]
        if isinstance(record, Run):
            for step in lacking:
                self._history.add(record._replace(number=numbers[step]))
        else:
            for steps in _consecutive(lacking, numbers):
                self._history.add(_part_of(record, steps)._replace(number=numbers[steps.start]))
        return len(lacking)

    def _add_trial(self, configuration: Assignment, study: str) -> None:
        if configuration not in self._trials:
            self._trials.add(configuration)
            space, origin = self._header.space, self._given.get(configuration, f"from {study}")
            point = space.point_of(configuration) if configuration in space else None
            number = len(self._history.trials())
            self._history.add(Trial(number=number, configuration=configuration, point=point, origin=origin))

    def _take_traces(self, study: History, same: SameRuns) -> None:
        """Validation runs that are taken are not made again, so what a report draws of them comes along."""
        for trace in study.traces.values():
            with suppress(NotTheSame):
                self._check_validates_here(study, VALIDATION)
                instance, configuration = same.instance(trace.instance), same.configuration(trace.configuration)
                if (configuration, instance) not in self._history.traces:
                    self._history.add(replace(trace, instance=instance, configuration=configuration))


def _calls(record: Run | RunBlock) -> int:
    if isinstance(record, RunBlock):
        return len(record.costs)
    return 0 if record.reused else 1


def _counting_runs(study: History) -> list[Run | RunBlock]:
    """Returns a study's runs that count, in an order that timing has not decided."""
    trials = [trial for group in (None, *study.header.groups) for trial in study.trials(group)]
    places = {
        configuration: at for at, configuration in enumerate(dict.fromkeys(each.configuration for each in trials))
    }

    def place(record: Run | RunBlock) -> tuple[int, bool, str, int, int]:
        is_copy = not _calls(record)  # which must not stand in for the call that it repeats
        return places.get(record.configuration, len(places)), is_copy, str(record.phase), record.instance, record.number

    return sorted(study.counting_records(), key=place)


def _consecutive(steps: list[int], numbers: Sequence[int]) -> list[range]:
    """Returns a block's `steps` as ranges, in each of which their numbers rise by one too."""
    stretches: list[range] = []
    for step in steps:
        if stretches and stretches[-1].stop == step and numbers[step] == numbers[step - 1] + 1:
            stretches[-1] = range(stretches[-1].start, step + 1)
        else:
            stretches.append(range(step, step + 1))
    return stretches


def _part_of(block: RunBlock, steps: range) -> RunBlock:
    seconds = block.seconds and round(block.seconds * len(steps) / len(block.costs), 6)
    return block._replace(seed=block.seed + steps.start, costs=block.costs[steps.start : steps.stop], seconds=seconds)
