"""The validation runs of a finished study, and what they say of any two configurations that had them."""

import math
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from mbotune.base.errors import InputError
from mbotune.base.figure import Basis, Figure
from mbotune.studies.analysis.gains import GainEstimate, Paired, gain_estimator
from mbotune.studies.analysis.ratios import Ratio
from mbotune.studies.analysis.statistics import (
    LEVEL,
    Estimate,
    Floats,
    holm,
    on_such_instances,
    on_these_instances,
    wins_ties_losses,
)
from mbotune.studies.analysis.wilcoxon import SignedRanks, signed_rank_test
from mbotune.tuning.definition.profile import TIME_OF, Origin
from mbotune.tuning.definition.results import SECONDS, Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.objective import Objective, objective_of
from mbotune.tuning.objective.constraint_checks import Check, Validating, checks
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import ABLATION, VALIDATION, Phase
from mbotune.tuning.records.runs import RunKey

TUNING, UNSEEN = "tuning", "unseen"


@dataclass
class Gain:
    """A contender's gain in the objective's terms, which is positive where the contender is better."""

    estimate: GainEstimate
    record: tuple[int, int, int]  # wins, ties and losses by instance
    is_over_instances: bool = False  # whether it speaks for new instances too, and not only for new seeds
    choices: int = 1  # among how many it was picked for how it does on these very instances
    p_value: float = 1.0  # corrected
    wilcoxon: SignedRanks | None = None  # None for a single instance, and in a verdict that an earlier release gave
    basis: Basis = Basis.MEASURED

    @property
    def shown(self) -> bool:
        """Whether the difference is significant, after all corrections."""
        return self.p_value < LEVEL

    @property
    def is_shown_gain(self) -> bool:
        return self.shown and self.estimate.value > 0

    @property
    def is_shown_loss(self) -> bool:
        return self.shown and self.estimate.value < 0

    @property
    def is_loss(self) -> bool:
        """Whether its interval lies below zero. A warning needs no correction, as it is safe to heed."""
        return self.estimate.interval is not None and self.estimate.interval[1] < 0


class Entry(NamedTuple):
    """What is compared as one: a configuration, or a group whose members are a sample of some way's winners."""

    name: str
    members: list[Assignment]
    is_group: bool = False
    origins: Sequence[Origin] = ()  # the studies that chose its members


class Comparison(NamedTuple):
    """The tested gain of one entry over another, on the tuning or the unseen instances."""

    where: str
    entry: Entry
    over: Entry
    gain: Gain


# Gives figures of a configuration's validation runs on some instances, with a row for each instance.
Figures = Callable[[Assignment, Sequence[int]], Floats]


class Validated(ABC):
    """Reads the runs that a study's last outcome rests on. Raises InputError if it has none.

    It judges them by the study's objective, unless it is given another.
    """

    def __init__(self, history: History, objective: Objective | None = None) -> None:
        if history.outcome is None or history.outcome_header is None:
            leaders = "" if history.header.is_evaluation else ", and `export --provisional` gives its leaders"
            raise InputError(
                f"study '{history.name}' has not finished; the command that started it resumes it{leaders}"
            )
        self.history, self.outcome, self.header = history, history.outcome, history.outcome_header
        self.standard, self.objective = self.header.standard, objective or objective_of(history)
        self.estimator = gain_estimator(history, self.objective)
        # The instances that were validated on, which may be samples.
        self.sets: dict[str, tuple[int, ...]] = {}
        if self.header.tuning:
            self.sets[TUNING] = tuple(self.outcome.validation_instances or self.header.tuning)
        if self.header.unseen:
            self.sets[UNSEEN] = tuple(self.outcome.unseen_instances or self.header.unseen)
        self.sampled = len(self.sets.get(TUNING, ())) < len(self.header.tuning)
        self._ignores_seed = cache(self._has_one_cost_each)

    @property
    @abstractmethod
    def entries(self) -> list[Entry]:
        """All that has run on every validated instance, with the names that tables give it."""

    @abstractmethod
    def comparisons(self) -> list[Comparison]:
        """Returns the gains that it has tested."""

    @abstractmethod
    def entry_gain(self, entry: Entry, over: Entry, instances: Sequence[int]) -> Gain:
        """Returns one entry's gain over another on some instances, with a p-value that is yet to be corrected."""

    @property
    def standard_entry(self) -> Entry:
        return Entry(self.header.baselines[0].name, [self.standard])

    @property
    def distinct_entries(self) -> list[Entry]:
        """The entries, with one for all that are the same, such as a rank that is also a group's winner."""
        distinct: dict[tuple[Assignment, ...], Entry] = {}
        for entry in self.entries:
            distinct.setdefault(tuple(entry.members), entry)
        return list(distinct.values())

    def all_names(self, entry: Entry) -> str:
        """Returns an entry's name together with those of the entries that are the same."""
        return " = ".join(other.name for other in self.entries if other.members == entry.members)

    def label(self, configuration: Assignment) -> str:
        """Returns a configuration's parameters in words, or the name of a rival that has the winner's time."""
        paced = (named for named in self.outcome.rivals if TIME_OF in named.configuration)
        names = (named.name for named in paced if named.configuration == configuration)
        return next(names, None) or self.header.label(configuration)

    def entry_label(self, entry: Entry) -> str:
        return f"a group of {len(entry.members)}" if entry.is_group else self.label(entry.members[0])

    @property
    def verdict_number(self) -> int:
        """Its place among the study's verdicts, as far as its p-values allow for those."""
        return self.outcome.verdict_number

    @property
    def states_objective(self) -> bool:
        """Whether the keys of `[objective]` describe its gains, so that an export gives them."""
        return self.objective.is_stated or bool(self.header.objective.metrics)

    def runs(self, instances: Sequence[int], phase: Phase = VALIDATION) -> int:
        """Returns a configuration's runs on each of these instances."""
        if phase == ABLATION:
            return self.outcome.ablation_runs
        return self.outcome.unseen_runs if self.header.instances[instances[0]].unseen else self.outcome.validation_runs

    def scores(self, configuration: Assignment, instances: Sequence[int], phase: Phase = VALIDATION) -> Floats:
        """Returns a configuration's scores in the objective's unit, by [instance][run]."""
        costs = self.history.runs.costs(phase, configuration, instances, self.runs(instances, phase))
        return self.objective.scores(costs, instances)

    def mean_scores(self, entry: Entry, instances: Sequence[int]) -> Floats:
        """Returns the mean of its members' scores, by [instance][run]."""
        return _mean_over_members(self.scores, entry, instances)

    def unsolved(self, configuration: Assignment, instances: Sequence[int], phase: Phase = VALIDATION) -> Floats:
        """Returns 1 for each of a configuration's runs that is unsolved and 0 for any other, by [instance][run]."""
        costs = self.history.runs.costs(phase, configuration, instances, self.runs(instances, phase))
        return np.isnan(costs).astype(float)

    def basis(self, instances: Sequence[int], *configurations: Assignment, phase: Phase = VALIDATION) -> Basis:
        """Returns what a figure of these configurations' runs rests on."""
        return basis_of(*(self.unsolved(each, instances, phase) for each in configurations))

    def basis_of_metric(self, metric: str, configuration: Assignment, instances: Sequence[int]) -> Basis:
        """Returns what a metric's mean rests on. A run that was stopped counts with the seconds that it had."""
        if metric == SECONDS and self.statuses(configuration, instances)[Status.TIMED_OUT]:
            return Basis.LOWER_BOUND
        return Basis.MEASURED

    def mean(self, instances: Sequence[int], *members: Assignment) -> Figure:
        """Returns the mean score of a configuration, or of the members of a group."""
        scores = np.mean([self.scores(member, instances) for member in members], axis=0)
        return self.mean_of(scores, self.basis(instances, *members))

    def mean_of(self, scores: Floats, basis: Basis) -> Figure:
        """Returns the mean of a table of scores."""
        error = 0.0 if self.header.traits.deterministic else on_these_instances(scores).error
        return self.objective.figure(float(scores.mean()), basis, error)

    def figure(self, gain: Gain) -> Figure:
        return self.objective.gain_figure(gain.estimate.value, gain.estimate.interval, gain.basis)

    def of_each_entry(self, where: str, figures: Figures) -> dict[str, Floats]:
        """Returns each entry's `figures` on a set of instances, by its name. A group has the mean of its members'."""
        return {entry.name: _mean_over_members(figures, entry, self.sets[where]) for entry in self.entries}

    def wilcoxon(self, entry: Entry, over: Entry, instances: Sequence[int]) -> SignedRanks | None:
        """Returns Wilcoxon's test of one entry's gains over another's, or None if there is a single instance."""
        ours, theirs = ([self.scores(member, instances) for member in each.members] for each in (entry, over))
        gains = sum(self.objective.gains(their, our, instances) for our in ours for their in theirs)
        return self._signed_ranks(np.asarray(gains), instances)

    def _signed_ranks(self, gains: Floats, instances: Sequence[int]) -> SignedRanks | None:
        """Takes each instance's mean gain as one observation. One that has run with several budgets is one too."""
        by_problem = defaultdict(list)
        for index, gain in zip(instances, gains.mean(axis=1).tolist(), strict=True):
            by_problem[self.header.instances[index].problem_name].append(gain)
        if len(by_problem) < 2:
            return None
        return signed_rank_test(np.array([sum(own) / len(own) for own in by_problem.values()]))

    def failed_runs(self, configuration: Assignment, instances: Sequence[int]) -> int:
        return int(self.unsolved(configuration, instances).sum())

    def gain(self, contender: Assignment, over: Assignment, instances: Sequence[int], as_sample: bool) -> Gain:
        """Returns one configuration's gain over another, with a p-value that is yet to be corrected.

        With `as_sample`, it takes the instances as a sample of others like them. Without, only the seeds are one.
        """
        theirs = self.scores(over, instances)
        if contender == over and self.objective.base(theirs, theirs, instances) is not None:
            wilcoxon = self._signed_ranks(np.zeros_like(theirs), instances)
            return Gain(Ratio(0.0, (0.0, 0.0), 1.0), (0, len(instances), 0), as_sample, wilcoxon=wilcoxon)
        others = [
            Paired(self.scores(over, each), self.scores(contender, each), each)
            for each in self.sets.values()
            if instances[0] not in each
        ]
        gain = self._compared(theirs, self.scores(contender, instances), instances, as_sample, others)
        gain.basis = self.basis(instances, contender, over)
        return gain

    def _compared(
        self,
        theirs: Floats,
        ours: Floats,
        instances: Sequence[int],
        as_sample: bool,
        others: Sequence[Paired] = (),
    ) -> Gain:
        over_instances = self.over_instances(instances) if as_sample else None
        estimate = self.estimator.estimate(Paired(theirs, ours, instances), over_instances, others)
        gains = self.objective.gains(theirs, ours, instances)
        return Gain(estimate, wins_ties_losses(gains), as_sample, wilcoxon=self._signed_ranks(gains, instances))

    def correct(self, tests: Sequence[Gain]) -> None:
        """Gives each gain its p-value, corrected for all of them, for its `choices`, and for earlier verdicts.

        A first verdict calls a loser better at most half as often as the level says, as its test has two sides. The
        k-th may use 1 / (k (k − 1)) of the level. Those shares add up to one, so all verdicts together keep the level.
        """
        for_earlier = max(self.verdict_number * (self.verdict_number - 1), 1)
        for gain, p_value in zip(tests, holm([gain.estimate.p_value for gain in tests]), strict=True):
            gain.p_value = min(max(p_value, gain.estimate.p_value * gain.choices) * for_earlier, 1.0)

    def over_instances(self, instances: Sequence[int]) -> Callable[[Floats], Estimate]:
        """Returns the estimator of a table's mean that takes these instances as a sample."""
        strata = self._strata(instances, self.fixed_kinds(instances))
        return partial(on_such_instances, strata=strata, units=self.units(instances))

    def needs_sample(self, instances: Sequence[int], *compared: Assignment) -> bool:
        """Returns whether no interval can rest on the seeds alone, or the instances stand for others anyway."""
        return self.validating(instances).is_sample or self.runs(instances) == 1 or self.are_deterministic(*compared)

    def are_deterministic(self, *compared: Assignment) -> bool:
        """Returns whether the solver is declared so, or no seed has changed a cost of these configurations."""
        return self.header.traits.deterministic or self.look_deterministic(*compared)

    def look_deterministic(self, *compared: Assignment) -> bool:
        """Returns whether no seed has changed a cost of these configurations, though the solver is not declared so."""
        return not self.header.traits.deterministic and all(map(self._ignores_seed, compared))

    def _has_one_cost_each(self, configuration: Assignment) -> bool:
        history, costs = self.history, defaultdict[int, list[float]](list)
        outdated = history.runs.of_earlier_version
        for phase in self._phases[configuration]:
            for instance, held in history.runs.by_instance(phase, configuration).items():
                for number, cost in enumerate(held):
                    is_current = not outdated or RunKey(phase, configuration, instance, number) not in outdated
                    if cost is not None and not math.isnan(cost) and is_current:
                        costs[instance].append(cost)
        repeated = [own for own in costs.values() if len(own) > 1]
        return bool(repeated) and all(min(own) == max(own) for own in repeated)

    @cached_property
    def _phases(self) -> defaultdict[Assignment, list[Phase]]:
        phases = defaultdict(list)
        for phase, configuration in self.history.runs.series():
            phases[configuration].append(phase)
        return phases

    def validating(self, instances: Sequence[int]) -> Validating:
        """Returns the validation's runs on these instances."""
        return Validating(instances, self.runs(instances), self.sampled or self.header.instances[instances[0]].unseen)

    def checks(self, configuration: Assignment, instances: Sequence[int]) -> list[Check]:
        """Returns what a configuration's runs on these instances say of each constraint."""
        return checks(self.history, configuration, self.validating(instances))

    def statuses(self, configuration: Assignment, instances: Sequence[int]) -> Counter[Status]:
        """Returns how many of a configuration's validation runs ended in each way."""
        runs = range(self.runs(instances))
        stored = (self.history.runs.stretch(VALIDATION, configuration, index, runs) for index in instances)
        return Counter(status for each in stored for _, status in each.endings)

    def units(self, instances: Sequence[int]) -> list[str]:
        """Returns each instance's unit of sampling: instances that share data are one."""
        return [self.header.instances[index].family or self.header.instances[index].name for index in instances]

    def _strata(self, instances: Sequence[int], kinds: Sequence[str]) -> list[tuple[str, ...]]:
        return [tuple(self.header.instances[index].classes[kind] for kind in kinds) for index in instances]

    def _varying_kinds(self, instances: Sequence[int]) -> list[str]:
        kinds = self.header.instances[instances[0]].classes
        return [kind for kind in kinds if len(self.header.classes(kind, tuple(instances))) > 1]

    def fixed_kinds(self, instances: Sequence[int]) -> list[str]:
        """Returns the kinds of class that are strata: as many as leave two units in each, to give a spread."""
        kinds, units = self._varying_kinds(instances), self.units(instances)
        for chosen in (kinds, *([kind] for kind in kinds)):
            members = Counter(stratum for stratum, _ in set(zip(self._strata(instances, chosen), units, strict=True)))
            if min(members.values()) > 1:
                return chosen
        return []


def basis_of(*unsolved: Floats) -> Basis:
    """Returns what a mean rests on, from tables that are not zero where a run is unsolved."""
    return Basis.PENALISED if any(table.any() for table in unsolved) else Basis.MEASURED


def _mean_over_members(figures: Figures, entry: Entry, instances: Sequence[int]) -> Floats:
    return np.asarray(np.mean([figures(member, instances) for member in entry.members], axis=0))
