"""Stopping a study whose constraint names a metric that the solver does not give."""

from mbotune.base.errors import SolverError, suggestion
from mbotune.tuning.definition.results import COST, SECONDS, Status
from mbotune.tuning.records.history import RunHistory


def check_metrics_given(history: RunHistory, configurations: int) -> None:
    """Raises SolverError if so many configurations have solved runs, and no run has given a bounded metric."""
    if (metric := history.lacking_metric) is None:
        return
    solved = {configuration for (_, configuration, _, _), (_, status) in history.endings.items() if status is Status.OK}
    if len(solved) < configurations:
        return
    given = sorted({COST, SECONDS}.union(*history.metrics.values()))
    raise SolverError(
        f"no run gave a number for {metric}, which a constraint bounds, so the study did not start. "
        f"The runs gave {', '.join(given)}.{suggestion(metric, given)}"
    )
