"""Figures and gains as the cells of a table."""

from mbotune.base.figure import Figure
from mbotune.studies.analysis.validated import Gain, Validated
from mbotune.studies.pages.table import Cell, PValue

WILCOXON = "p (Wilcoxon)"
INTERVAL_COLUMNS = ("gain", "95% low", "95% high")
GAIN_COLUMNS = (*INTERVAL_COLUMNS, "p (Holm)", WILCOXON, "win/tie/loss")


def interval_cells(figure: Figure | None) -> list[Cell]:
    """Returns a figure and the two ends of its interval."""
    if figure is None or figure.interval is None:
        return [figure, None, None]
    return [figure, *map(figure.alike, figure.interval)]


def margin_cells(figure: Figure | None) -> list[Cell]:
    """Returns a figure and its margin."""
    if figure is None or figure.margin is None:
        return [figure, None]
    return [figure, figure.alike(figure.margin)]


def gain_cells(result: Validated, gain: Gain) -> list[Cell]:
    """Returns the cells under `GAIN_COLUMNS`."""
    holm = "<0.001" if gain.p_value < 0.001 else f"{gain.p_value:.3f}"
    wilcoxon = None if gain.wilcoxon is None else PValue(gain.wilcoxon.p_value)
    return [*interval_cells(result.figure(gain)), holm, wilcoxon, "/".join(map(str, gain.record))]


def milliseconds(time: float) -> Figure:
    """Returns the time of a run by the solver's cost model."""
    return Figure(time, " ms", resolution=time / 100)


def gain_unit(result: Validated) -> str:
    objective = result.objective
    return objective.gain_unit.strip() if objective.gain_unit else objective.gain_scale
