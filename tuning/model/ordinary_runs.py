"""Telling rare large losses, such as timeouts and crashes, from a solver's ordinary runs."""

import numpy as np
from numpy.typing import NDArray

from mbotune.tuning.model.two_way_fit import RunTable, Whole
from mbotune.tuning.records.run_table import Floats

GOOD = 0.1  # the quantile of the trials whose costs are the pattern; less is nearer to the winner's, and noisier
_SLIGHT = 0.1  # times the mean instance's part of the objective; a loss on a slighter instance decides nothing
# A run is a rare loss if it lies so many deviations above its trial's better runs, and this factor. Less would take
# ordinary noise for losses, and more would leave losses to the smooth model, which cannot follow them.
_RARE_DEVIATIONS, _RARE_FACTOR = 6, 2
_COMMON = 0.2  # of the runs on an instance; losses that strike seeds at random stay below it
_ALIKE = 0.1  # losses are of one size if half of their logarithms lie so near to the median
_FEWEST_GRADED = 3  # losses; fewer tell nothing of how their sizes spread


def without_rare_losses(table: RunTable, logs: Floats, weights: Floats, ceiling: float) -> Floats | None:
    """Returns the logarithms with each rare loss moved to what its trial usually costs, or None if there is none.

    Trials and instances get their levels from low quantiles, as most of a trial's first few runs may be losses.
    """
    trial, column = table.trial, table.column
    matters = weights[column] > _SLIGHT * weights[weights > 0].mean()
    solved = np.where(np.isnan(table.costs) | ~matters, np.nan, logs)
    of_trial = group_quantiles(trial, solved, 0.25)
    for _ in range(2):
        of_instance = group_quantiles(column, logs - of_trial, GOOD)
        of_instance = np.fmin(of_instance, np.log(ceiling) - np.nanquantile(np.r_[of_trial, logs.min()], GOOD))
        of_trial = group_quantiles(trial, solved - of_instance, 0.25)
    above = np.nan_to_num(logs - of_instance - of_trial) * matters
    steps = np.abs(above[~np.isclose(above, 0) & ~np.isnan(solved)])
    deviation = 2 * np.quantile(steps, 0.25) if len(steps) else 0.0  # roughly, for normal noise
    rare = above > max(_RARE_DEVIATIONS * deviation, np.log(_RARE_FACTOR))
    for_instance = logs - of_instance
    if _are_graded(table, rare & ~np.isnan(table.costs), above, for_instance, deviation):
        rare &= np.isnan(table.costs)
    return np.where(rare, logs - above + above[~rare].mean(), logs) if rare.any() else None


def _are_graded(
    table: RunTable, losses: NDArray[np.bool_], for_trial: Floats, for_instance: Floats, deviation: float
) -> bool:
    """Returns whether these runs are common on their instances, and differ in size.

    They must differ in cost, and in the logarithm of their ratio to what is usual `for_trial` and `for_instance`.
    Such costs follow the parameters as ordinary ones do. A region's one figure would hide the trials that lower them.
    """
    exposed = np.isin(table.column, table.column[losses])
    if losses.sum() < _FEWEST_GRADED or losses.sum() <= _COMMON * exposed.sum():
        return False
    sizes = np.log(np.abs(table.costs[losses]) + 1e-300), for_trial[losses], for_instance[losses]
    spread = min(np.median(np.abs(each - np.median(each))) for each in sizes)
    return bool(spread > max(deviation / 2, _ALIKE))


def group_quantiles(group: Whole, values: Floats, share: float) -> Floats:
    """Returns for each value the quantile of its group, rounded down to a member. NaNs count for nothing."""
    sizes, known = np.bincount(group), np.bincount(group, ~np.isnan(values))
    places = np.cumsum(sizes) - sizes + (np.maximum(known - 1, 0) * share).astype(np.int64)
    return np.asarray(values[np.lexsort((values, group))][places[group]])
