"""What a study would spend, without a run being made."""

from statistics import fmean

from mbotune.base.errors import InputError
from mbotune.solver.tunable.adapter import KIND
from mbotune.studies.pages.table import Cell, Table
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.driver.forecast import Calls, Forecast, Span
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import EARLIER, PHASES, REFERENCE, Phase

_HOUR = 3600


def describe_plan(plan: Plan, history: History, cores: int, run_seconds: float | None) -> str:
    """Returns a table of each phase's runs, and of their hours on so many cores if the seconds of a run are known.

    Those are `run_seconds`, or else by the solver's cost model or the stored runs. Stored runs take no time.
    """
    header = history.header
    seconds = run_seconds or _usual_seconds(plan, history, header.standard)
    if history.limits.time_budget and not seconds:
        raise InputError("the runs that a time_budget pays for depend on how long one takes; give --run-seconds")
    forecast, stored = Forecast(history, seconds), _stored_runs(history)
    at_once = max(cores // header.traits.resources.cpus, 1)
    hours_a_run = dict.fromkeys(PHASES, (seconds or 0) / at_once / _HOUR)
    if header.profile.kind == KIND and header.profile.known.reference_method:
        reference_seconds = _usual_seconds(plan, history, header.profile.known.reference_method.configuration)
        hours_a_run[REFERENCE] = (reference_seconds or 0) / at_once / _HOUR

    def row(name: str, phases: tuple[Phase, ...]) -> list[Cell]:
        cells: list[Cell] = [name, forecast.runs(*phases).text()]
        if stored:
            cells.append(sum(stored[phase] for phase in phases))
        if seconds:
            hours = (sum((case - stored)[phase] * hours_a_run[phase] for phase in phases) for case in forecast.cases)
            cells.append(Span(*sorted(map(_rounded, hours))).text(",.10g"))
        return cells

    rows = [row(phase.name, (phase,)) for phase in PHASES if forecast.runs(phase).most]
    columns = ["phase", "runs", *(["stored"] if stored else []), *([f"hours on {cores:,} cores"] if seconds else [])]
    table = Table(
        f"Study '{history.name}' is in order, and would spend about this", columns, [*rows, row("all", PHASES)]
    )
    return "\n".join([str(table), *_notes(header, seconds)])


def _rounded(hours: float) -> float:
    return float(f"{hours:.3g}")


def _usual_seconds(plan: Plan, history: History, configuration: Assignment) -> float | None:
    if plan.cost_model:
        return fmean(plan.cost_model(configuration, instance) for instance in history.header.tuning)
    return fmean(seconds for seconds, _ in history.runs.endings.values()) if history.runs.endings else None


def _stored_runs(history: History) -> Calls:
    stored = Calls()
    for series in history.runs.series():
        stored[series.phase.kind] += history.runs.count(*series)
    del stored[EARLIER]  # they are free
    return +stored


def _notes(header: Header, seconds: float | None) -> list[str]:
    notes = []
    if not header.is_evaluation:
        notes.append(
            f"A range depends on the results. If {header.wording.standard_title} should win, there is no ablation."
        )
    if seconds:
        return [*notes, f"The hours are for {seconds:.3g} s a run, with every core busy."]
    return [*notes, "With --run-seconds, the table has the hours too."]
