"""An evaluation as numbers: each configuration or group against each other one, on the same instances and seeds."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mbotune.studies.analysis.statistics import Estimate, Floats, from_parts, on_these_instances, wins_ties_losses
from mbotune.studies.analysis.validated import Gain, Validated, correct
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.storage.run_history import RunHistory


class Entry(NamedTuple):
    """What is compared as one: a configuration, or a group whose members are a sample of some way's winners."""

    name: str
    members: list[Assignment]
    is_group: bool


class Pair(NamedTuple):
    """The gain of one entry over another, on the tuning or the unseen instances."""

    where: str
    entry: Entry
    over: Entry
    gain: Gain


class Evaluation(Validated):
    """The gains of every pair of `entries`, corrected for their number. The standard is the first entry."""

    def __init__(self, history: RunHistory) -> None:
        super().__init__(history)
        entries: dict[str, Entry] = {}
        for named in self.header.baselines:
            name = named.name if named.group is None else named.group
            entries.setdefault(name, Entry(name, [], named.group is not None)).members.append(named.configuration)
        self.entries = list(entries.values())
        self.pairs = [
            Pair(where, entry, over, self._gain_of(entry, over, instances))
            for where, instances in self.sets.items()
            for over, entry in itertools.combinations(self.entries, 2)
        ]
        correct([pair.gain for pair in self.pairs])

    def mean_scores(self, entry: Entry, instances: Sequence[int]) -> Floats:
        """Returns the mean of its members' scores, by [instance][run]."""
        return np.asarray(np.mean([self.scores(member, instances) for member in entry.members], axis=0))

    def _gain_of(self, entry: Entry, over: Entry, instances: Sequence[int]) -> Gain:
        if entry.is_group or over.is_group:
            return self._gain_over_members(entry, over, instances)
        return self.gain(entry.members[0], over.members[0], instances)

    def _gain_over_members(self, entry: Entry, over: Entry, instances: Sequence[int]) -> Gain:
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
            return Gain(Estimate(0.0, 0.0, 0), record)
        value = float(gains.sum() / base.sum())
        shared = (self.over_instances(instances) or on_these_instances)((gains - value * base) / base.mean())
        rests = (means[0] - value * means[1]) / means[1].mean()
        samples = [rests.mean(axis=axis) for axis, each in ((1, entry), (0, over)) if each.is_group]
        if not shared.freedom or min(map(len, samples)) < 2:
            return Gain(Estimate(value, 0.0, 0), record)
        variances = [shared.error**2, *(each.var(ddof=1) / len(each) for each in samples)]
        freedoms = [shared.freedom, *(len(each) - 1 for each in samples)]
        return Gain(from_parts(value, np.array(variances), np.array(freedoms)), record)
