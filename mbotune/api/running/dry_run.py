"""What a study would spend, without a run being made."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from mbotune.api.defining.definition import StudyDefinition
from mbotune.api.running.launching import Launch, asked_for, rehearsed
from mbotune.api.running.seeds import for_each_seed
from mbotune.api.storing import repository
from mbotune.base import checks
from mbotune.base.cores import local_cores
from mbotune.base.errors import InputError
from mbotune.solver.tunable.adapter import KIND
from mbotune.studies.pages.table import Cell, Table
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.plan import Plan, SamplerFactory
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.driver.forecast import Calls, Forecast, Span
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import EARLIER, PHASES, REFERENCE, Phase

_HOUR = 3600
_LEAST_HOURS = 0.001  # that a table gives


class _Spending(NamedTuple):
    """What a dry run says of one study. It has no rows if `time_limit` is the study's only limit."""

    columns: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]
    notes: tuple[str, ...]

    def text(self, names: list[str]) -> str:
        """Says it of the studies with these names."""
        studies = f"Study '{names[0]}'"
        if len(names) > 1:
            studies = f"Each of {len(names):,} studies, from '{names[0]}' to '{names[-1]}',"
        if not self.rows:
            return "\n".join([f"{studies} is in order.", *self.notes])
        table = Table(f"{studies} is in order, and would spend about this", self.columns, list(self.rows))
        return "\n".join([str(table), *self.notes])


def dry_run(
    study: str | Path | StudyDefinition = "joint",
    *,
    name: str | None = None,
    seed: int | None = None,
    seeds: Iterable[int] | None = None,
    trials: int | None = None,
    runs: int | None = None,
    sampler: str | SamplerFactory | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    run_seconds: float | None = None,
    dir: str | Path = "results",
    storage: str | None = None,
    progress: bool = False,
) -> str:
    """Checks a study as `run` would, and returns a text with what each phase would spend. It writes nothing.

    Args:
        study, name, seed, trials, runs, sampler, time_limit, dir, storage, progress: As for `run`.
        seeds: Check each of the studies that `run_seeds` would run.
        workers: The cores to give the hours for; by default this machine's.
        run_seconds: The time of one run. By default that of the stored runs, or for MBO that of its cost model.

    Example:
        >>> print(dry_run("quick", workers=8))
        Study 'quick' is in order, and would spend about this...
    """
    if seed is not None and seeds is not None:
        raise InputError("give a seed or several seeds, not both")
    definition, own = asked_for(study, sampler, name=name, seed=seed, trials=trials, runs=runs, time_limit=time_limit)
    launch = Launch(repository.backend_of(dir, storage, create=True), workers, progress=progress)
    run_seconds = None if run_seconds is None else checks.seconds("the time of a run", run_seconds)
    cores = launch.workers or local_cores()
    names = defaultdict[_Spending, list[str]](list)
    for each in [definition] if seeds is None else for_each_seed(definition, seeds):
        plan, history = rehearsed(each, launch, own)
        names[_spending(plan, history, cores, run_seconds, each.time_limit)].append(each.name)
    return "\n\n".join(spending.text(alike) for spending, alike in names.items())


def _spending(
    plan: Plan, history: History, cores: int, run_seconds: float | None, time_limit: float | None
) -> _Spending:
    """Returns each phase's runs, and their hours on so many cores if the seconds of a run are known.

    Those are `run_seconds`, or else by the solver's cost model or the stored runs. Stored runs take no time.
    """
    header = history.header
    seconds = run_seconds or _usual_seconds(plan, history, header.standard)
    if history.limits.time_budget and not seconds:
        raise InputError("the runs that a time_budget pays for depend on how long one takes; give --run-seconds")
    at_once = max(cores // header.traits.resources.cpus, 1)
    of_clock = [_time_limit_note(time_limit, seconds, at_once)] if time_limit else []
    if time_limit and not (history.limits.trials or history.limits.runs or history.limits.time_budget):
        return _Spending((), (), tuple(of_clock))

    forecast, stored = Forecast(history, seconds), _stored_runs(history)
    hours_a_run = dict.fromkeys(PHASES, (seconds or 0) / at_once / _HOUR)
    if header.profile.kind == KIND and header.profile.known.reference_method:
        reference_seconds = _usual_seconds(plan, history, header.profile.known.reference_method.configuration)
        hours_a_run[REFERENCE] = (reference_seconds or 0) / at_once / _HOUR

    def row(name: str, phases: tuple[Phase, ...]) -> tuple[Cell, ...]:
        cells: list[Cell] = [name, forecast.runs(*phases).text()]
        if stored:
            cells.append(sum(stored[phase] for phase in phases))
        if seconds:
            hours = (sum((case - stored)[phase] * hours_a_run[phase] for phase in phases) for case in forecast.cases)
            span = Span(*sorted(map(_rounded, hours)))
            cells.append(f"under {_LEAST_HOURS}" if 0 < span.most < _LEAST_HOURS else span.text(",.10g"))
        return tuple(cells)

    rows = [row(phase.name, (phase,)) for phase in PHASES if forecast.runs(phase).most]
    columns = ["phase", "runs", *(["stored"] if stored else []), *([f"hours on {cores:,} cores"] if seconds else [])]
    return _Spending(tuple(columns), (*rows, row("all", PHASES)), (*_notes(header, seconds), *of_clock))


def _time_limit_note(time_limit: float, seconds: float | None, at_once: int) -> str:
    ending = f"The time limit ends it within {time_limit:,.10g} s"
    if not seconds:
        return f"{ending}. --run-seconds shows how many runs that allows."
    runs = time_limit / seconds * at_once
    return f"{ending}, which allows at most {runs:,.0f} runs of {seconds:.3g} s, {at_once:,} at a time."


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
    notes, title = [], header.wording.standard_title
    if not header.is_evaluation:
        notes.append(f"The ablation tests each change of the winner. If {title} should win, there is none.")
    if seconds:
        return [*notes, f"The hours are for {seconds:.3g} s a run, with every core busy."]
    return [*notes, "Give the time of one run as --run-seconds to see the hours."]
