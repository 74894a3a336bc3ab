"""Copying the runs of other studies into a history."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.events import Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import EARLIER
from mbotune.tuning.records.runs import Run, RunBlock


def calls_in(record: Run | RunBlock) -> int:
    """Returns how often the solver was called for a record."""
    if isinstance(record, RunBlock):
        return len(record.costs)
    return 0 if record.reused else 1


def in_fixed_order(study: History) -> list[Run | RunBlock]:
    """Returns a study's runs that count, in an order that timing has not decided."""
    places: dict[Assignment, int] = {}
    for group in (None, *study.header.groups):
        for trial in study.trials(group):
            places.setdefault(trial.configuration, len(places))

    def place(record: Run | RunBlock) -> tuple[int, bool, str, int, int]:
        is_copy = not calls_in(record)  # which must not stand in for the call that it repeats
        return places.get(record.configuration, len(places)), is_copy, str(record.phase), record.instance, record.number

    return sorted(study.counting_records(), key=place)


class RunCopier:
    """Skips the runs that are there, so it can go on after a kill.

    `given` has the configurations that the study tries anyway, each with where it comes from.
    """

    def __init__(self, history: History, given: Mapping[Assignment, str]) -> None:
        self._history = history
        self._space = history.header.space
        self._given = given
        self._trials = {trial.configuration for trial in history.trials()}
        # By instance, the number of each seed. Runs with one seed share it, which pairs them in the model.
        self._numbers: defaultdict[int, dict[int, int]] = defaultdict(dict)

    def can_be_trial(self, configuration: Assignment) -> bool:
        return configuration in self._trials or configuration in self._given or configuration in self._space

    def copy(self, record: Run | RunBlock, study: str) -> int:
        """Adds the runs of a record from this study that the history lacks, and returns how many those are."""
        if record.phase == EARLIER:
            self._add_trial(record.configuration, study)
        numbers = self._numbers_of(record)
        lacking = [
            step for step, number in enumerate(numbers) if record.key._replace(number=number) not in self._history.runs
        ]
        if isinstance(record, RunBlock):
            for steps in _consecutive(lacking, numbers):
                self._history.add(_part_of(record, steps)._replace(number=numbers[steps.start]))
        elif lacking:
            self._history.add(record._replace(number=numbers[0]))
        return len(lacking)

    def _numbers_of(self, record: Run | RunBlock) -> Sequence[int]:
        """Returns the numbers that a record's runs get. Those that tuned a study are numbered by their seeds."""
        count = len(record.costs) if isinstance(record, RunBlock) else 1
        if record.phase != EARLIER:
            return range(record.number, record.number + count)
        seeds = map(self._history.header.traits.effective_seed, range(record.seed, record.seed + count))
        known = self._numbers[record.instance]
        return [known.setdefault(seed, len(known)) for seed in seeds]

    def _add_trial(self, configuration: Assignment, study: str) -> None:
        if configuration in self._trials:
            return
        self._trials.add(configuration)
        trial = Trial(
            number=len(self._history.trials()),
            configuration=configuration,
            point=self._space.point_of(configuration) if configuration in self._space else None,
            origin=self._given.get(configuration, f"from {study}"),
        )
        self._history.add(trial)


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
