"""Wilcoxon's signed-rank test (1945), by which papers compare two algorithms over a set of instances."""

import math
from typing import NamedTuple

import numpy as np

from mbotune.studies.analysis.statistics import Floats

_EXACT_UP_TO = 50  # differences; of more, the sum of ranks is as good as normal
_DIGITS = 11  # differences that agree in so many digits of the largest are ties, as the rest is rounding


class SignedRanks(NamedTuple):
    """The test of some differences. It leaves out those that are zero, and gives tied ones their mean rank."""

    size: int  # the number of differences that are not zero
    positive: float  # the sum of the ranks of the positive ones, which papers call R+
    negative: float
    p_value: float  # two-sided


def signed_rank_test(differences: Floats) -> SignedRanks:
    """Tests whether the differences lie evenly around zero."""
    rounded = np.round(differences / (np.abs(differences).max() or 1), _DIGITS).astype(np.float64)
    differences = rounded[rounded != 0]
    ranks = _mean_ranks(np.abs(differences))
    positive = float(ranks[differences > 0].sum())
    negative = float(ranks[differences < 0].sum())
    chance_of_at_most = _exact_chance if len(ranks) <= _EXACT_UP_TO else _normal_chance
    one_sided = chance_of_at_most(min(positive, negative), ranks)
    return SignedRanks(len(ranks), positive, negative, min(2 * one_sided, 1.0))


def _mean_ranks(values: Floats) -> Floats:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    highest = np.cumsum(counts)
    return np.asarray((highest - (counts - 1) / 2)[places])


def _exact_chance(total: float, ranks: Floats) -> float:
    """Returns the chance that the ranks which get a plus by the toss of a coin add up to at most `total`."""
    chances = np.ones(1)  # of each sum, counted in halves, as a mean rank may end in one
    for halves in (2 * ranks).astype(int):
        room = np.zeros(halves)
        chances = (np.concatenate([chances, room]) + np.concatenate([room, chances])) / 2
    return float(chances[: int(2 * total) + 1].sum())


def _normal_chance(total: float, ranks: Floats) -> float:
    mean, variance = ranks.sum() / 2, (ranks**2).sum() / 4
    return math.erfc((mean - total) / math.sqrt(2 * variance)) / 2
