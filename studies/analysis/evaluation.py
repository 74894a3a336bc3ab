"""An evaluation as numbers: each configuration or group against each other one, on the same instances and seeds."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mbotune.studies.analysis.statistics import Estimate, from_parts, on_these_instances, wins_ties_losses
from mbotune.studies.analysis.validated import UNSEEN, Comparison, Entry, Gain, Validated
from mbotune.tuning.definition.profile import Named
from mbotune.tuning.objective import Objective
from mbotune.tuning.objective.constraint_checks import are_broken
from mbotune.tuning.records.history import History

ALL_PAIRS_UP_TO = 12  # entries; of more, each is compared with the standard and with the best


class Pair(NamedTuple):
    """The gain of one entry over another, on the tuning or the unseen instances."""

    where: str
    entry: Entry
    over: Entry
    gain: Gain  # over new instances like these, if there are enough to tell
    on_these: Gain | None  # over these instances alone, if that is another figure


class Evaluation(Validated):
    """The gains of pairs of `entries`, corrected for their number. The standard is the first entry."""

    def __init__(self, history: History, objective: Objective | None = None) -> None:
        super().__init__(history, objective)
        self.pairs = self._tested_pairs()

    @cached_property
    def entries(self) -> list[Entry]:
        by_name: dict[str, list[Named]] = {}
        for named in self.header.baselines:
            by_name.setdefault(named.name if named.group is None else named.group, []).append(named)
        return [
            Entry(
                name,
                members=[member.configuration for member in members],
                is_group=members[0].group is not None,
                origins=[member.origin for member in members if member.origin],
            )
            for name, members in by_name.items()
        ]

    def comparisons(self) -> list[Comparison]:
        return [Comparison(pair.where, pair.entry, pair.over, pair.gain) for pair in self.pairs]

    def _tested_pairs(self) -> list[Pair]:
        pairs = [pair for where in self.sets for pair in self._pairs(where)]
        self.correct([pair.gain for pair in pairs])
        self.correct([pair.on_these for pair in pairs if pair.on_these])
        return pairs

    @property
    def _needs_all_pairs(self) -> bool:
        return len(self.entries) <= ALL_PAIRS_UP_TO

    @property
    def has_all_pairs(self) -> bool:
        return len(self.pairs) == len(self.sets) * math.comb(len(self.entries), 2)

    @property
    def first_set(self) -> tuple[int, ...]:
        """The tuning instances, or the unseen ones if it has only those."""
        return next(iter(self.sets.values()))

    @cached_property
    def decisive_set(self) -> str:
        """The set that has the last word. That is the unseen one, unless it is too small to give an interval."""
        if any(pair.where == UNSEEN and pair.gain.estimate.interval for pair in self.pairs):
            return UNSEEN
        return next(iter(self.sets))

    @cached_property
    def best(self) -> Entry | None:
        """The entry with the highest gain over the standard, among those that may be used. There may be none."""
        standard = self.entries[0]
        gains = {standard.name: 0.0}
        for pair in self.pairs:
            if pair.where == self.decisive_set and pair.over is standard:
                gains[pair.entry.name] = pair.gain.estimate.value
        return max(filter(self._may_be_used, self.entries), key=lambda entry: gains[entry.name], default=None)

    def _may_be_used(self, entry: Entry) -> bool:
        """It may unless it breaks a constraint, or has solved no run."""
        sets = self.sets.values()
        if any(are_broken(self.checks(member, instances)) for member in entry.members for instances in sets):
            return False
        return not all(self.unsolved(member, instances).all() for member in entry.members for instances in sets)

    def _pairs(self, where: str) -> list[Pair]:
        if self._needs_all_pairs:
            return [self._pair(where, entry, over) for over, entry in itertools.combinations(self.entries, 2)]
        standard, *others = self.entries
        pairs = [self._pair(where, entry, standard) for entry in others]
        best = max(pairs, key=lambda pair: pair.gain.estimate.value).entry
        for over in others:
            if over is not best:
                pairs.append(pair := self._pair(where, best, over))
                # These very runs have picked the best, so it pays for all the pairs, on each set, that it stands for.
                for gain in filter(None, (pair.gain, pair.on_these)):
                    gain.choices *= len(self.sets) * math.comb(len(self.entries), 2)
        return pairs

    def _pair(self, where: str, entry: Entry, over: Entry) -> Pair:
        instances = self.sets[where]
        gain = self.entry_gain(entry, over, instances)
        on_these = None
        if gain.is_over_instances and self._seeds_give_interval(entry, over, instances):
            on_these = self._gain_of(entry, over, instances, as_sample=False)
        return Pair(where, entry, over, gain, on_these)

    def _seeds_give_interval(self, entry: Entry, over: Entry, instances: Sequence[int]) -> bool:
        return self.runs(instances) > 1 and not self.are_deterministic(*entry.members, *over.members)

    def entry_gain(self, entry: Entry, over: Entry, instances: Sequence[int]) -> Gain:
        """It speaks for new instances like these, unless they are too few to tell."""
        if len(set(self.units(instances))) == 1 and self._seeds_give_interval(entry, over, instances):
            return self._gain_of(entry, over, instances, as_sample=False)
        gain = self._gain_of(entry, over, instances, as_sample=True)
        names = {self.header.instances[at].problem_name for at in instances}
        choosing = [origin for origin in (*entry.origins, *over.origins) if not names.isdisjoint(origin.instances)]
        gain.choices = max((origin.trials for origin in choosing), default=1)
        return gain

    def _gain_of(self, entry: Entry, over: Entry, instances: Sequence[int], as_sample: bool) -> Gain:
        if entry.is_group or over.is_group:
            gain = self._gain_over_members(entry, over, instances, as_sample)
            basis = self.basis(instances, *entry.members, *over.members)
            return replace(gain, wilcoxon=self.wilcoxon(entry, over, instances), basis=basis)
        return self.gain(entry.members[0], over.members[0], instances, as_sample)

    def _gain_over_members(self, entry: Entry, over: Entry, instances: Sequence[int], as_sample: bool) -> Gain:
        """Pools the gains of each of one's members over each of the other's.

        That is a two-sample U-statistic (Hoeffding 1948), whose variance has a part for each group's members. A third
        part is for the seeds or instances, which all members share. A ratio is linearised by the delta method.
        """
        ours, theirs = ([self.scores(member, instances) for member in each.members] for each in (entry, over))
        gains, base = np.zeros_like(ours[0]), np.zeros_like(ours[0])
        means = np.zeros((2, len(ours), len(theirs)))  # of each pair's gains, and of their base
        for (row, our), (column, their) in itertools.product(enumerate(ours), enumerate(theirs)):
            own_gains, own_base = (
                self.objective.gains(their, our, instances),
                self.objective.base(their, our, instances),
            )
            own_base = np.ones_like(our) if own_base is None else own_base
            gains, base = gains + own_gains, base + own_base
            means[:, row, column] = own_gains.mean(), own_base.mean()
        record = wins_ties_losses(gains)
        if not base.any():
            return Gain(Estimate(0.0, 0.0, 0), record, as_sample)
        value = float(gains.sum() / base.sum())
        estimator = self.over_instances(instances) if as_sample else on_these_instances
        shared = estimator((gains - value * base) / base.mean())
        rests = (means[0] - value * means[1]) / means[1].mean()
        samples = [rests.mean(axis=axis) for axis, each in ((1, entry), (0, over)) if each.is_group]
        if not shared.freedom or min(map(len, samples)) < 2:
            return Gain(Estimate(value, 0.0, 0), record, as_sample)
        variances = [shared.error**2, *(each.var(ddof=1) / len(each) for each in samples)]
        freedoms = [shared.freedom, *(len(each) - 1 for each in samples)]
        return Gain(from_parts(value, np.array(variances), np.array(freedoms)), record, as_sample)
