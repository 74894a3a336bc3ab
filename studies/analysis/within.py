"""Picking the best point of a front within a bound, such as "seconds<=2"."""

import logging
import re

from mbotune.base.errors import InputError, suggestion
from mbotune.base.figure import Figure
from mbotune.studies.analysis.front import Front, front_of
from mbotune.studies.analysis.metrics import metric_names, summary_of
from mbotune.studies.analysis.validated import TUNING
from mbotune.studies.analysis.verdict import Verdict
from mbotune.tuning.definition.constraints import Constraint, parse_constraint
from mbotune.tuning.records.events import Trial

_log = logging.getLogger(__name__)
_PLAIN = re.compile(r"(?P<metric>[^<>=()]+)(?P<rest>[<>].*)")


def verdict_within(verdict: Verdict, text: str) -> Verdict:
    """Returns the verdict on the best point within a bound, as if that were the winner. Raises InputError.

    Within a bound on the objective itself, the best point is the one with the best level.
    """
    name = verdict.history.name
    if (front := front_of(verdict)) is None:
        raise InputError(f"within: study '{name}' has no front; set trade_off under [objective] to get one")
    bound = _parsed(text)
    points = front.points if _is_objective(verdict, bound) else front.points[::-1]
    figures = [(point, figure) for point in points if (figure := _bounded_figure(front, point, bound))]
    if not figures:
        raise InputError(f"within: no point of the front of study '{name}' has a figure for {bound.metric}")
    for point, figure in figures:
        if bound.excess_of_means([figure.value])[0] <= 0:
            if figure.interval and bound.excess_of_means(figure.interval).max() > 0:
                _log.warning("the point may lie beyond %s: its 95%% interval is %s", text, figure.range)
            return Verdict(verdict.history, picked=point.number)
    nearest = min((figure for _, figure in figures), key=lambda figure: bound.sign * figure.value)
    raise InputError(f"within: no point of the front of study '{name}' has {text}; the nearest has {nearest}")


def _parsed(text: str) -> Constraint:
    """A metric's name alone stands for its mean."""
    plain = _PLAIN.fullmatch(text)
    try:
        return parse_constraint(f"mean({plain['metric']}){plain['rest']}" if plain else text)
    except ValueError:
        raise InputError(f'within: write one bound, such as "seconds<=2" or "recall>=0.9", not {text!r}') from None


def _objective_names(verdict: Verdict) -> list[str]:
    objective = verdict.objective
    return list(dict.fromkeys([objective.name, objective.noun, *objective.measure.other_names]))


def _is_objective(verdict: Verdict, bound: Constraint) -> bool:
    return bound.metric in _objective_names(verdict)


def _bounded_figure(front: Front, point: Trial, bound: Constraint) -> Figure | None:
    """Returns the figure of a point's validation on the tuning instances that a bound is about."""
    verdict, configuration = front.verdict, point.configuration
    instances, known = verdict.sets[TUNING], [*metric_names(verdict.history), *_objective_names(verdict)]
    if bound.metric not in known:
        hint = suggestion(bound.metric, known)
        raise InputError(f"within: the study measures {', '.join(dict.fromkeys(known))}, not '{bound.metric}'.{hint}")
    if _is_objective(verdict, bound):
        if not bound.is_worst_case:
            return front.place(configuration).score
        return Figure(bound.sign * float((bound.sign * verdict.scores(configuration, instances)).max()))
    if bound.metric == front.trade_off.metric and not bound.is_worst_case:
        return front.place(configuration).level
    summary = summary_of(verdict, configuration, bound.metric, instances)
    return None if summary is None else Figure(getattr(summary, bound.statistic))
