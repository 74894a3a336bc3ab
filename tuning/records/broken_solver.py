"""Whether a study's first runs show that its solver does not work at all, or never gives a metric that it needs."""

from mbotune.base.errors import SolverError, suggestion
from mbotune.tuning.definition.results import COST, SECONDS, Status
from mbotune.tuning.records.history import History

# So many configurations must fail, with no run that does not, before the solver is taken to be broken. More would
# start in a space with fewer working configurations, and report a broken solver later.
FAILED_CONFIGURATIONS = 12


def may_be_broken(history: History) -> bool:
    """Returns whether runs were made, and none has shown that the solver works."""
    return history.runs.has_only_failures or _lacking_metric(history) is not None


def check_solver_works(history: History, configurations: int) -> None:
    """Raises SolverError if so many configurations have run, and every run has failed or lacks a needed metric."""
    runs = history.runs
    if metric := _lacking_metric(history):
        solved = {key.configuration for key, ending in runs.endings.items() if ending.status is Status.OK}
        if len(solved) >= configurations:
            given = sorted({COST, SECONDS}.union(*runs.metrics.values()))
            role = (
                "is the trade-off" if history.header.objective.key_of(metric) == "trade_off" else "a constraint bounds"
            )
            raise SolverError(
                f"no run gave a number for {metric}, which {role}, so the study did not start. "
                f"The runs gave {', '.join(given)}.{suggestion(metric, given)}"
            )
    if runs.has_only_failures and len({run.configuration for run in runs.failures}) >= configurations:
        raise SolverError(
            f"the first run failed, as did the next {len(runs.failures) - 1}, so the study did not start: "
            + runs.failures[0].account
        )


def _lacking_metric(history: History) -> str | None:
    """Returns a needed metric that no run has given although some were solved, so that its name may be wrong."""
    for metric in history.header.objective.metrics:
        is_given = metric in (COST, SECONDS) or any(metric in given for given in history.runs.metrics.values())
        if not is_given and history.runs.has_solved_run:
            return metric
    return None
