"""A front in sentences and tables."""

from mbotune.studies.analysis.front import Front, Mean
from mbotune.studies.analysis.validated import TUNING
from mbotune.studies.pages.table import Cell, Cost, Table
from mbotune.tuning.definition.results import SECONDS, WORK
from mbotune.tuning.definition.space import Assignment


def level_title(front: Front) -> str:
    """Returns what to call a mean of the metric that is traded off."""
    is_modelled = bool(front.verdict.history.runs.modelled)
    return f"mean {front.trade_off.metric}{' (ms)' if is_modelled else ''}"


def front_sentences(front: Front) -> list[str]:
    """Returns how far the front reaches, and where the standard lies against it in each objective."""
    verdict = front.verdict
    if not front.points:
        return [f"There is no front, as no validated configuration both can be used and gives its {_metric(front)}."]
    lines = [_winners_level(front)]
    if front.place(verdict.standard).level:
        lines.append(_at_standards_score(front))
    return [*lines, _extent(front)]


def _metric(front: Front) -> str:
    return front.trade_off.metric


def _winners_level(front: Front) -> str:
    verdict, title = front.verdict, front.verdict.header.wording.standard_title
    if front.place(verdict.standard).level is None:
        return f"The winner is the best point of the front, as the runs of {title} give no {_metric(front)} to keep to."
    if front.is_worse_than_standard(verdict.winner, TUNING):
        opening = f"Warning: no point of the front matches {title} in {_metric(front)}. The winner is the nearest"
    else:
        opening = f"The winner is the best point of the front that is no worse than {title} in {_metric(front)}"
    if verdict.winner == verdict.standard:
        return f"{opening}."
    return f"{opening}: {_against_standard(front, verdict.winner)}."


def _at_standards_score(front: Front) -> str:
    verdict, point = front.verdict, front.as_good_as_standard
    title, noun = verdict.header.wording.standard_title, verdict.objective.noun
    if point is None or point.configuration == verdict.standard:
        return f"No point matches {title} in {noun} and is better in {_metric(front)}."
    gain, spec = verdict.gains[TUNING, point.configuration, verdict.standard].estimate, verdict.objective.gain_format
    figures = f"Its gain is {gain.value:{spec}}{verdict.objective.gain_unit}"
    if gain.interval:
        figures += f", 95% interval {gain.interval[0]:{spec}} to {gain.interval[1]:{spec}}"
    return (
        f"Of the points that match {title} in {noun}, rank {front.rank(point)} is best in {_metric(front)}: "
        f"{_against_standard(front, point.configuration)}. {figures}."
    )


def _against_standard(front: Front, configuration: Assignment) -> str:
    ours, theirs = (front.place(each).level for each in (configuration, front.verdict.standard))
    if ours is None or theirs is None:
        return f"its runs give no {_metric(front)}"
    figures = f"{level_title(front)} {ours.value:z.4g} against {theirs.value:z.4g}"
    if (ratio := front.level_ratio(configuration)) is None:
        return figures
    words = "times as much"
    if _metric(front) in (SECONDS, WORK) and ratio.value < 1:
        words = "times as quick"
        ratio = Mean(1 / ratio.value, ratio.interval and (1 / ratio.interval[1], 1 / ratio.interval[0]))
    figures += f", which is {ratio.value:.3g} {words}"
    if ratio.interval and ratio.interval[0] < ratio.interval[1]:
        figures += f" (95% interval {ratio.interval[0]:.3g} to {ratio.interval[1]:.3g})"
    return figures


def _extent(front: Front) -> str:
    objective = front.verdict.objective

    def end(configuration: Assignment) -> str:
        level, score = front.place(configuration)
        assert level is not None
        return f"{objective.mean_prefix}{objective.text(score.value)} at {_metric(front)} {level.value:z.4g}"

    if len(front.points) == 1:
        return "The front has one point, which no other validated configuration beats in either objective."
    first, last = (end(point.configuration) for point in (front.points[0], front.points[-1]))
    return f"The front has {len(front.points)} points, from {first} to {last}. The export's --within picks one."


def front_notes(front: Front) -> list[str]:
    """Returns a sentence on the validated ranks that are no points of the front, if there are any."""
    if not front.points or not (others := len(front.verdict.ranking) - len(front.points)):
        return []
    return [
        f"The front leaves out {others} of the search's points. On fresh seeds, such a point was beaten in both "
        "objectives, missed a constraint, or left most runs unsolved."
    ]


def front_table(front: Front, where: str) -> Table:
    """Returns the points and the baselines on one set of instances."""
    verdict, instances = front.verdict, front.verdict.sets[where]
    objective, metric = verdict.objective, _metric(front)
    entries = [(str(front.rank(point)), point.configuration) for point in front.points]
    entries += verdict.baselines.items()
    failed = [verdict.failed_runs(configuration, instances) for _, configuration in entries]

    rows: list[list[Cell]] = []
    for (name, configuration), failures in zip(entries, failed, strict=True):
        level, score = front.place(configuration, where)
        gain = verdict.gains.get((where, configuration, verdict.standard))
        row: list[Cell] = [name, *_cells(level, Cost), *_cells(score, float if objective.decimals else Cost)]
        row += _cells(Mean(gain.estimate.value, gain.estimate.interval) if gain else None, float)
        rows.append([*row, *[failures] * any(failed), verdict.label(configuration)])

    columns = ["rank", level_title(front), f"{metric} low", f"{metric} high"]
    columns += [objective.column, f"{objective.name} low", f"{objective.name} high", "gain", "gain low", "gain high"]
    columns += [f"{objective.measure.unsolved} runs"] * any(failed)
    standard = verdict.header.wording.standard_title
    title = f"The front on the {where} instances, with 95% intervals and each point's gain over {standard}"
    return Table(title, [*columns, "configuration"], rows)


def _cells(mean: Mean | None, kind: type[float]) -> list[Cell]:
    if mean is None:
        return [None] * 3
    return [kind(mean.value), *(map(kind, mean.interval) if mean.interval else (None, None))]
