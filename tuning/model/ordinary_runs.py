"""Telling rare large losses, such as timeouts and crashes, from a solver's ordinary runs."""

from typing import NamedTuple

import numpy as np

from mbotune.tuning.model.run_arrays import Flags, RunArrays, Whole
from mbotune.tuning.records.run_table import Floats

GOOD = 0.1  # the quantile of the trials whose costs are the pattern; less is nearer to the winner's, and noisier
_USUAL = 0.25  # the quantile of a trial's runs that tells its level, as most of its first few may be losses
# A run is a rare loss if it lies so many deviations above its trial's better runs, and this factor. Less would take
# ordinary noise for losses, and more would leave losses to the smooth model, which cannot follow them.
_RARE_DEVIATIONS = 6
_RARE_FACTOR = 2
# Times the mean instance's part of the objective. A loss on a slighter instance decides nothing, and would mislead the
# search where one instance makes up nearly all of a plain mean.
_SLIGHT = 0.1
_COMMON = 0.2  # of the runs on an instance; losses that strike seeds at random stay below it
_ALIKE = 0.1  # losses are of one size if half of their logarithms lie so near to the median
_FEWEST_GRADED = 3  # losses; fewer tell nothing of how their sizes spread
_LARGEST = np.finfo(float).max


class _Heights(NamedTuple):
    """How far the logarithm of each run lies above what is usual."""

    for_instance: Floats
    for_trial: Floats  # on that instance; zero if that is slight, or the trial has no solved run
    deviation: float  # of an ordinary run's height for its trial


def without_rare_losses(runs: RunArrays, logs: Floats, weights: Floats, ceiling: float) -> Floats | None:
    """Returns the logarithms with each rare loss moved to what its trial usually costs, or None if there is none.

    The `weights` are by instance. No instance needs to cost a good trial more than the `ceiling`.
    """
    matters = weights[runs.column] > _SLIGHT * weights[weights > 0].mean()
    heights = _heights(runs, logs, matters, ceiling)
    above = heights.for_trial
    is_rare = above > max(_RARE_DEVIATIONS * heights.deviation, np.log(_RARE_FACTOR))
    is_unsolved = np.isnan(runs.costs)
    if _are_graded(runs, is_rare & ~is_unsolved, heights):
        is_rare &= is_unsolved
    if not is_rare.any():
        return None
    return np.where(is_rare, logs - above + above[~is_rare].mean(), logs)


def _heights(runs: RunArrays, logs: Floats, matters: Flags, ceiling: float) -> _Heights:
    """Fits levels to the trials and the instances in turn. They are low quantiles, which losses do not move."""
    solved = np.where(np.isnan(runs.costs) | ~matters, np.nan, logs)
    of_trial = group_quantiles(runs.trial, solved, _USUAL)
    for _ in range(2):
        of_good_trial = np.nanquantile(np.append(of_trial, logs.min()), GOOD)
        of_instance = group_quantiles(runs.column, logs - of_trial, GOOD)
        of_instance = np.fmin(of_instance, np.log(ceiling) - of_good_trial)
        of_trial = group_quantiles(runs.trial, solved - of_instance, _USUAL)
    for_instance = logs - of_instance
    for_trial = np.nan_to_num(for_instance - of_trial) * matters

    # The run that sets a level has a height of zero, which tells nothing of the noise.
    steps = np.abs(for_trial[~np.isclose(for_trial, 0) & ~np.isnan(solved)])
    deviation = 2 * np.quantile(steps, 0.25) if len(steps) else 0.0  # roughly, for normal noise
    return _Heights(for_instance, for_trial, float(deviation))


def _are_graded(runs: RunArrays, is_loss: Flags, heights: _Heights) -> bool:
    """Returns whether these losses are common on their instances, and differ in cost and in both heights.

    Such costs follow the parameters as ordinary ones do, as with a method that is heavy on some instances until it is
    tuned. A region's one figure would hide the trials that lower them, and the search would leave that method.
    """
    losses = is_loss.sum()
    exposed = np.isin(runs.column, runs.column[is_loss]).sum()
    if losses < _FEWEST_GRADED or losses <= _COMMON * exposed:
        return False
    spread = min(
        _median_deviation(np.log(np.abs(runs.costs[is_loss]) + 1e-300)),
        _median_deviation(heights.for_trial[is_loss]),
        _median_deviation(heights.for_instance[is_loss]),
    )
    return spread > max(heights.deviation / 2, _ALIKE)


def _median_deviation(values: Floats) -> float:
    return float(np.median(np.abs(values - np.median(values))))


def group_quantiles(group: Whole, values: Floats, share: float) -> Floats:
    """Returns for each value the quantile of its group, rounded down to a member. NaNs count for nothing."""
    sizes = np.bincount(group)
    by_value = np.argsort(np.nan_to_num(values, nan=np.inf, posinf=_LARGEST, neginf=-np.inf))  # NaNs slow the sort
    small_numbers = group[by_value].astype(np.min_scalar_type(len(sizes)))  # numpy sorts those in linear time
    ordered = values[by_value[np.argsort(small_numbers, kind="stable")]]  # by group, each with its NaNs last
    starts = np.cumsum(sizes) - sizes
    known = np.bincount(group, ~np.isnan(values))
    places = starts + (np.maximum(known - 1, 0) * share).astype(np.int64)
    return np.asarray(ordered[places[group]])
