"""Means and gains as the cells of a table."""

import numpy as np

from mbotune.studies.analysis.gains import GainEstimate
from mbotune.studies.analysis.statistics import Floats
from mbotune.studies.analysis.validated import Gain, Validated
from mbotune.studies.pages.table import Cell, Cost, PValue

WILCOXON = "p (Wilcoxon)"
INTERVAL_COLUMNS = ("gain", "95% low", "95% high")
GAIN_COLUMNS = (*INTERVAL_COLUMNS, "p (Holm)", WILCOXON, "win/tie/loss")


def interval_cells(estimate: GainEstimate) -> list[Cell]:
    """Returns the cells under `INTERVAL_COLUMNS`."""
    return [estimate.value, *(estimate.interval or (None, None))]


def gain_cells(gain: Gain) -> list[Cell]:
    """Returns the cells under `GAIN_COLUMNS`."""
    holm = "<0.001" if gain.p_value < 0.001 else f"{gain.p_value:.3f}"
    wilcoxon = None if gain.wilcoxon is None else PValue(gain.wilcoxon.p_value)
    return [*interval_cells(gain.estimate), holm, wilcoxon, "/".join(map(str, gain.record))]


def gain_unit(result: Validated) -> str:
    objective = result.objective
    return objective.gain_unit.strip() if objective.gain_unit else objective.gain_scale


def mean_cell(result: Validated, scores: Floats | float) -> float:
    """Returns the mean of some scores, to be shown with the digits that suit the objective."""
    mean = float(np.mean(scores))
    return mean if result.objective.decimals else Cost(mean)
