"""The validation of a study as numbers: every contender against every baseline, on fresh seeds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mbotune.base.errors import InputError
from mbotune.studies.analysis.statistics import (
    LEVEL,
    Estimate,
    Floats,
    holm,
    on_such_instances,
    on_these_instances,
    wins_ties_losses,
)
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import objective_of
from mbotune.tuning.search.phases.ablation import Step, ablation_steps
from mbotune.tuning.storage.run_history import RunHistory

TUNING, UNSEEN = "tuning", "unseen"


@dataclass
class Gain:
    """Positive where the contender is better: in points of deviation, or without references in % of the cost."""

    estimate: Estimate
    record: tuple[int, int, int]  # wins, ties and losses by instance
    p_value: float = 1.0  # corrected

    @property
    def shown(self) -> bool:
        return self.p_value < LEVEL


class AblationGain(NamedTuple):
    """An estimate is None where its configuration is forbidden."""

    step: Step
    alone: Estimate | None  # gain over the standard
    so_far: Estimate | None  # likewise
    in_winner: Estimate | None  # what the winner loses without it


class Verdict:
    def __init__(self, history: RunHistory) -> None:
        if history.outcome is None:
            raise InputError(f"study '{history.name}' has not finished; the command that started it resumes it")
        self.history, self.header, self.outcome = history, history.header, history.outcome
        self.standard = self.header.standard
        self.objective = objective_of(history)
        self.trials = history.trials()[: self.outcome.trials]
        self.ranking = [self.trials[number] for number in self.outcome.ranking]
        self.winner = self.ranking[0].configuration
        self.baselines = {named.name: named.configuration for named in (*self.header.baselines, *self.outcome.rivals)}
        self.milliseconds = {each.configuration: 1000 * each.seconds for each in self.outcome.run_times}
        self.sets = {TUNING: self.header.tuning} | ({UNSEEN: self.header.unseen} if self.header.unseen else {})
        self.group_winners: dict[str, Assignment] = {}
        for group, number in self.outcome.group_winners.items():
            if number >= len(trials := history.trials(group)):
                raise InputError(
                    f"the trials of group {group} were deleted from '{history.name}'; run it under a new name"
                )
            self.group_winners[group] = trials[number].configuration

        tests: list[Gain] = []
        self.gains: dict[tuple[str, Assignment, Assignment], Gain] = {}
        for where, instances in self.sets.items():
            for contender in (trial.configuration for trial in self.ranking):
                for baseline in dict.fromkeys(self.baselines.values()):
                    self.gains[where, contender, baseline] = gain = self._gain(contender, baseline, instances)
                    tests += [gain] if contender != baseline else []
        # Each group's own configuration against the one for all; under None, the groups together.
        tables = {
            group: self.gain_table(own, self.winner, self.header.groups[group])
            for group, own in self.group_winners.items()
        }
        together = {None: np.vstack(list(tables.values()))} if tables else {}
        self.group_gains: dict[str | None, Gain] = {
            group: Gain(on_these_instances(table), wins_ties_losses(table))
            for group, table in (*tables.items(), *together.items())
        }
        tests += self.group_gains.values()
        self.tests = len(tests)
        _correct(tests)

    def label(self, configuration: Assignment) -> str:
        rivals = (named.name for named in self.outcome.rivals if named.configuration == configuration)
        return next(rivals, None) or self.header.label(configuration)

    @property
    def standard_label(self) -> str:
        """What the verdict compares with, followed by its parameters if they are short."""
        title, short = self.header.profile.standard_title, self.header.profile.leading
        return f"{title.removesuffix(' choice')} {self.header.label(self.standard)}" if short else title

    @property
    def is_published_experiment(self) -> bool:
        """Whether the solver's published figures measure the same thing."""
        profile = self.header.profile
        records = [self.header.instances[index] for index in self.header.tuning]
        known = {record.known_as if record.reference_kind == "best known" else None for record in records}
        published = profile.published or {"by_instance": {}}
        return bool(known == published["by_instance"].keys() and profile.settings == published["settings"])

    def runs(self, instances: Sequence[int], phase: str = "validation") -> int:
        """On each instance."""
        if phase == "ablation":
            return self.outcome.ablation_runs
        return self.outcome.unseen_runs if self.header.instances[instances[0]].unseen else self.outcome.validation_runs

    def scores(self, configuration: Assignment, instances: Sequence[int], phase: str = "validation") -> Floats:
        """Returns a configuration's scores in the objective's unit, by [instance][run]."""
        costs = self.history.costs(phase, configuration, instances, self.runs(instances, phase))
        return self.objective.scores(costs, instances)

    def failed_runs(self, configuration: Assignment, instances: Sequence[int]) -> int:
        return int(np.isnan(self.history.costs("validation", configuration, instances, self.runs(instances))).sum())

    def gain_table(
        self, contender: Assignment, over: Assignment, instances: Sequence[int], phase: str = "validation"
    ) -> Floats:
        ours, theirs = (self.scores(each, instances, phase) for each in (contender, over))
        return self.objective.gains(theirs, ours, instances)

    def _gain(self, contender: Assignment, over: Assignment, instances: Sequence[int]) -> Gain:
        table = self.gain_table(contender, over, instances)
        if not self.header.instances[instances[0]].unseen:
            return Gain(on_these_instances(table), wins_ties_losses(table))
        strata = self._strata(instances, self.fixed_kinds(instances))
        return Gain(on_such_instances(table, strata, self.units(instances)), wins_ties_losses(table))

    def units(self, instances: Sequence[int]) -> list[str]:
        """Instances that share data are one unit."""
        return [self.header.instances[index].family or self.header.instances[index].name for index in instances]

    def _strata(self, instances: Sequence[int], kinds: Sequence[str]) -> list[tuple[str, ...]]:
        return [tuple(self.header.instances[index].classes[kind] for kind in kinds) for index in instances]

    def _varying_kinds(self, instances: Sequence[int]) -> list[str]:
        kinds = self.header.instances[instances[0]].classes
        return [kind for kind in kinds if len(self.header.classes(kind, tuple(instances))) > 1]

    def fixed_kinds(self, instances: Sequence[int]) -> list[str]:
        """The kinds of class that are strata: as many as leave two units in each, without which there is no spread."""
        kinds, units = self._varying_kinds(instances), self.units(instances)
        for chosen in (kinds, *([kind] for kind in kinds)):
            members = Counter(stratum for stratum, _ in set(zip(self._strata(instances, chosen), units, strict=True)))
            if min(members.values()) > 1:
                return chosen
        return []

    @cached_property
    def class_gains(self) -> dict[tuple[str, str, str], Gain]:
        """The winner's over the standard, by set, kind and class. Their p-values are corrected among themselves."""
        gains = {
            (where, kind, name): self._gain(self.winner, self.standard, members)
            for where, instances in self.sets.items()
            for kind in self._varying_kinds(instances)
            for name, members in self.header.classes(kind, instances).items()
            if self.winner != self.standard
        }
        _correct(list(gains.values()))
        return gains

    def curve(self, configuration: Assignment) -> Floats | None:
        """The mean deviation of the best so far, at even steps of a validation run."""
        traces = [self.history.traces.get((configuration, index)) for index in self.header.tuning]
        if None in traces:
            return None
        costs = np.array([np.array(trace.curve) / trace.runs for trace in traces if trace])
        return np.asarray(self.objective.scores(costs, self.header.tuning).mean(axis=0))

    def ablation(self) -> list[AblationGain]:
        instances = self.outcome.ablation_instances or self.header.tuning

        def gain(contender: Assignment | None, over: Assignment | None) -> Estimate | None:
            if contender is None or over is None:
                return None
            return on_these_instances(self.gain_table(contender, over, instances, "ablation"))

        steps = ablation_steps(self.header.space, self.standard, self.winner) if self.outcome.ablation_runs else []
        return [
            AblationGain(
                step, gain(step.alone, self.standard), gain(step.so_far, self.standard), gain(self.winner, step.without)
            )
            for step in steps
        ]


def _correct(tests: Sequence[Gain]) -> None:
    for gain, p_value in zip(tests, holm([gain.estimate.p_value for gain in tests]), strict=True):
        gain.p_value = p_value
