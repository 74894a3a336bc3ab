"""The order in which trials meet the instances."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mbotune.tuning.definition.header import Header

_PICKS = 640  # in all: few instances get several tries, as the last picks of a try may be forced
_MOST_TRIES = 20


class _Try(NamedTuple):
    unevenness: float
    order: list[int]


def spread_order(header: Header, instances: Sequence[int], seed: int) -> list[int]:
    """Returns the instances in a random order, any stretch of which has the classes in about their true shares."""
    rng = np.random.default_rng(seed)
    count = min(max(_PICKS // len(instances), 1), _MOST_TRIES)
    tries = [_evenly(header, rng.permutation(instances).tolist()) for _ in range(count)]
    return min(tries).order


def _evenly(header: Header, instances: list[int]) -> _Try:
    """Always takes an instance whose classes are furthest behind."""
    classes = [header.instances[index].classes for index in instances]
    kinds = [[each.get(kind, "") for each in classes] for kind in classes[0]]
    codes = [np.unique(names, return_inverse=True)[1] for names in (*kinds, list(map(str, classes)))]
    steps = [1 / np.bincount(code)[code] for code in codes]
    steps[-1] /= len(instances)  # the combination of classes only breaks ties
    # How far each instance's classes would be ahead, as parts of their sizes, if it came next.
    ahead = np.sum(steps, axis=0) / 2
    order, unevenness = [], 0.0
    for left in range(len(instances), 0, -1):
        chosen = int(ahead.round(9).argmin())
        order.append(instances[chosen])
        unevenness += left * ahead[chosen]
        for code, step in zip(codes, steps, strict=True):
            ahead += step * (code == code[chosen])
        ahead[chosen] = np.inf
    return _Try(round(unevenness, 6), order)


class RunSequence:
    """Deals one trial's runs out to the instances in `order`, from the place `start` on.

    Its n-th run on an instance has the same seed as any other trial's. If it has `made` runs before, which are counted
    by instance, the instances that are behind come first.
    """

    def __init__(self, order: Sequence[int], start: int, made: Mapping[int, int] | None = None) -> None:
        self._order = order
        self._place = start
        self.made = Counter(made)
        self.runs = self.made.total()
        self._behind: list[int] = []  # the instances of the runs that bring all to one level
        if self.runs:
            fewest = min(self.made[instance] for instance in order)
            for level in range(fewest, max(self.made.values())):
                self._behind += [instance for instance in order if self.made[instance] <= level]

    def next_runs(self, runs: int) -> dict[int, range]:
        """Returns the numbers of the next `runs` runs, by instance."""
        dealt = Counter(self._behind[:runs])
        del self._behind[:runs]
        in_turn = runs - dealt.total()
        passes, rest = divmod(in_turn, len(self._order))
        for step in range(min(in_turn, len(self._order))):
            instance = self._order[(self._place + step) % len(self._order)]
            dealt[instance] += passes + 1 if step < rest else passes
        spans = {at: range(self.made[at], self.made[at] + count) for at, count in dealt.items()}
        self.made.update(dealt)
        self._place += in_turn
        self.runs += runs
        return spans
