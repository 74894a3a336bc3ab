"""A front in sentences and tables."""

from mbotune.base.figure import times
from mbotune.studies.analysis.front import Front
from mbotune.studies.analysis.validated import TUNING
from mbotune.studies.pages.cells import interval_cells
from mbotune.studies.pages.table import Cell, Table
from mbotune.tuning.definition.results import SECONDS, WORK
from mbotune.tuning.definition.space import Assignment

_SAME = 0.01  # how far a ratio of levels may be from 1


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
    return (
        [*lines, "Rank 1 is the winner, and the export's --within picks another point."]
        if len(front.points) > 1
        else lines
    )


def _metric(front: Front) -> str:
    return front.trade_off.metric


def _winners_level(front: Front) -> str:
    verdict, title = front.verdict, front.verdict.header.wording.standard_title
    if front.place(verdict.standard).level is None:
        return f"The winner is the best point of the front, as the runs of {title} give no {_metric(front)} to keep to."
    if front.is_worse_than_standard(verdict.winner, TUNING):
        opening = f"No point of the front matches {title} in {_metric(front)}, and the winner is the nearest."
    else:
        opening = f"The winner is the best point that is no worse than {title} in {_metric(front)}."
    if verdict.winner == verdict.standard:
        return opening
    return f"{opening} {_against_standard(front, verdict.winner)}."


def _at_standards_score(front: Front) -> str:
    verdict, point = front.verdict, front.as_good_as_standard
    title, noun = verdict.header.wording.standard_title, verdict.objective.noun
    if point is None or point.configuration == verdict.standard:
        return f"No point matches {title} in {noun} and is better in {_metric(front)}."
    gain = verdict.figure(verdict.gains[TUNING, point.configuration, verdict.standard])
    return (
        f"Of the points that match {title} in {noun}, rank {front.rank(point)} is best in {_metric(front)}. "
        f"{_against_standard(front, point.configuration)}. Its gain is {gain.with_interval}."
    )


def _against_standard(front: Front, configuration: Assignment) -> str:
    ours, theirs = (front.place(each).level for each in (configuration, front.verdict.standard))
    if ours is None or theirs is None:
        return f"Its runs give no {_metric(front)}"
    if (ratio := front.level_ratio(configuration)) is None:
        return f"It has a {level_title(front)} of {ours} against {theirs}"
    if abs(ratio.value - 1) < _SAME:
        return f"Its {_metric(front)} is the same"
    if _metric(front) in (SECONDS, WORK) and ratio.value < 1:
        interval = ratio.interval and (1 / ratio.interval[1], 1 / ratio.interval[0])
        return f"It is {times(1 / ratio.value, interval, ' times as quick').with_interval}"
    return f"Its {_metric(front)} is {times(ratio.value, ratio.interval, ' times as much').with_interval}"


def short_front_table(front: Front) -> Table | None:
    """Returns the two means of each point and of the standard, or None if the front is empty."""
    verdict = front.verdict
    if not front.points:
        return None
    named = [(str(front.rank(point)), point.configuration) for point in front.points]
    named.append((verdict.header.baselines[0].name, verdict.standard))
    rows: list[list[Cell]] = [[name, *front.place(configuration)] for name, configuration in named]
    return Table("The front on the tuning instances", ("rank", level_title(front), verdict.objective.column), rows)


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
        row: list[Cell] = [name, *interval_cells(level), *interval_cells(score)]
        row += interval_cells(verdict.figure(gain) if gain else None)
        rows.append([*row, *[failures] * any(failed), verdict.label(configuration)])

    columns = ["rank", level_title(front), f"{metric} low", f"{metric} high"]
    columns += [objective.column, f"{objective.name} low", f"{objective.name} high", "gain", "gain low", "gain high"]
    columns += [f"{objective.measure.unsolved} runs"] * any(failed)
    standard = verdict.header.wording.standard_title
    title = f"The front on the {where} instances, with 95% intervals and each point's gain over {standard}"
    return Table(title, [*columns, "configuration"], rows)
