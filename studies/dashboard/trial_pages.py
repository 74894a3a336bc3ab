"""Our own pages beside the dashboard's: the verdict, the trials that meet a condition, a trial's runs, and one run."""

from pathlib import Path
from typing import Any

from optuna.trial import FrozenTrial

from mbotune.base.errors import InputError
from mbotune.base.expressions import Expression
from mbotune.studies.analysis.run_table import run_rows
from mbotune.studies.pages.style import rendered
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import phase_named
from mbotune.tuning.storage.remarks import CONSTRAINTS, MEASURED, METRIC

_MOST_RUNS = 5000  # on a page
_ATTRIBUTES = (MEASURED, "runs", "failed runs", "gain", "role", CONSTRAINTS)
_RUN_COLUMNS = ("id", "phase", "instance", "seed", "node", "started", "seconds", "status", "cost")


def _page(address: int, title: str, **content: Any) -> str:
    return rendered("listing.html.jinja", Path(__file__).parent, address=address, title=title, **content)


def verdict_page(address: int, name: str, verdict_html: str) -> str:
    return _page(address, f"The verdict of {name}", html=verdict_html)


def trials_page(address: int, name: str, trials: list[FrozenTrial], where: str) -> str:
    """Returns the trials that meet the condition `where`, which is written as in a study file; all for none."""
    parameters = list(dict.fromkeys(parameter for trial in trials for parameter in trial.params))
    example = f"A condition, such as active({parameters[0]}) and {parameters[0]} <= 7" if parameters else ""
    content: dict[str, Any] = {"where": where, "example": example}
    try:
        condition = Expression(where, parameters, "The condition") if where.strip() else None
        chosen = [trial for trial in trials if condition is None or condition(trial.params)]
    except InputError as error:
        return _page(address, f"The trials of {name}", summary=str(error), **content)
    attributes = [key for key in _ATTRIBUTES if any(key in trial.user_attrs for trial in trials)]
    attributes += sorted({key for trial in trials for key in trial.user_attrs if key.startswith(METRIC)})
    values = ["value", "trade-off"][: max((len(trial.values or ()) for trial in trials), default=0) or 1]
    rows = [
        (
            f"/mbotune/studies/{address}/trials/{trial.number}",
            [
                trial.number,
                trial.state.name.lower(),
                *(trial.values or [None] * len(values)),
                *map(trial.user_attrs.get, attributes),
                *map(trial.params.get, parameters),
            ],
        )
        for trial in chosen
    ]
    summary = f"{len(chosen):,} of {len(trials):,} trials. A trial's number leads to its runs."
    columns = ["trial", "state", *values, *attributes, *parameters]
    return _page(address, f"The trials of {name}", summary=summary, columns=columns, rows=rows, **content)


def runs_page(address: int, history: History, group: str | None, number: int) -> str:
    """Returns the runs of a trial of the search over a `group`, or over all instances."""
    table = run_rows(history)
    columns = [*_RUN_COLUMNS, *table.metrics]
    trial, phase, *shown = map(table.columns.index, ("trial", "phase", *columns))
    own = [row for row in table.rows if row[trial] == number and phase_named(row[phase]).group == group]
    rows = [(f"/mbotune/studies/{address}/runs/{row[0]}", [row[at] for at in shown]) for row in own[:_MOST_RUNS]]
    summary = f"{len(own):,} runs. A run's id leads to its command and its output."
    if len(own) > _MOST_RUNS:
        summary += f" These are the first {_MOST_RUNS:,}; `mbotune runs` has all."
    trials = history.trials(group)
    label = f": {history.header.label(trials[number].configuration)}" if number < len(trials) else ""
    return _page(address, f"Trial {number} of {history.name}{label}", summary=summary, columns=columns, rows=rows)


def run_page(address: int, name: str, run: int, description: str) -> str:
    """Returns the page of one run."""
    return _page(address, f"Run {run} of {name}", text=description)
