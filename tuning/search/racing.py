"""When a configuration is clearly worse than another. Deviations are arrays of [instance][run]."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

Deviations = NDArray[np.float64]


def gap_to(incumbent: Deviations, challenger: Deviations) -> tuple[float, float]:
    """How much worse the challenger is, and the standard error. It has had the first of the incumbent's seeds.

    Pairing by seed is used as far as the two runs of a seed agree. Beyond that, the challenger meets the
    incumbent's mean over all its runs, so the incumbent's luck on the first seeds does not decide every race.
    """
    level = incumbent.mean(axis=1, keepdims=True)
    excess = challenger - level
    luck = incumbent[:, : challenger.shape[1]] - level
    spread = float(luck.var())
    agreement = float(((excess - excess.mean()) * luck).mean()) / spread if spread > 0 else 0.0
    agreement = min(max(agreement, 0.0), 1.0)
    gaps = excess - agreement * luck
    if gaps.size < 2:
        return float(gaps.mean()), math.inf
    variance = gaps.var(ddof=1) / gaps.size + (1 - agreement) ** 2 * (incumbent - level).var() / incumbent.size
    return float(gaps.mean()), math.sqrt(variance)


def clearly_worse(incumbent: Deviations, challenger: Deviations, confidence: float) -> bool:
    gap, error = gap_to(incumbent, challenger)
    return gap > NormalDist().inv_cdf(confidence) * error
