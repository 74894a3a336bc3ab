"""Solving one instance in this process."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mbotune.base import checks
from mbotune.base.cores import local_cores
from mbotune.base.errors import InputError
from mbotune.base.seeds import derive_seed
from mbotune.solver.budgets import Evaluations
from mbotune.solver.configuration import PAPER_CHOICE, Algorithm, fitted
from mbotune.solver.cost_model import MAX_MILLISECONDS, Work, evaluations_for, milliseconds_of, start_evaluations
from mbotune.solver.engine import Engine
from mbotune.solver.features import Features, features_of
from mbotune.solver.formats.sources import load_instance
from mbotune.solver.problem.benchmark import best_known
from mbotune.solver.problem.instance import Instance
from mbotune.solver.solving.batch import Batch
from mbotune.solver.solving.loaded_export import LoadedExport
from mbotune.solver.solving.presets import as_loaded_export
from mbotune.solver.solving.progress_line import progress_line
from mbotune.solver.solving.solution import Interrupted, Solution

_log = logging.getLogger(__name__)
_PILOT_SHARE = 0.04
_LONGEST_PILOT = 20.0  # seconds
_OVERRUN, GRACE_SECONDS = 1.5, 0.5  # runs are cut off after this multiple of a time, and this much more
_MOST_WORKERS = 4096


def solve(
    instance: Instance | str | Path,
    configuration: Algorithm | str | Path | Mapping[str, Any] | LoadedExport = PAPER_CHOICE,
    *,
    budget: int | str | None = None,
    runs: int = 1,
    seed: int = 0,
    work: float | str | None = None,
    seconds: float | None = None,
    workers: int | None = None,
    progress: bool = False,
    run_seed: int | None = None,
) -> Solution:
    """Solves an instance in this process. After Ctrl-C, the KeyboardInterrupt has the best so far as `.solution`.

    Args:
        instance: An `Instance`, a benchmark name or a file.
        configuration: A `Configuration`, `IteratedGreedy()`, a `Rule`, a preset's name, an export's Path or a mapping.
        budget: Evaluations a run, or a formula such as "200 * n". By default the most that an export was tuned for, or
            else 10,000. Of an export's groups by budget, the nearest is used.
        runs: The best of so many is returned.
        seed: Decides the runs. More runs begin with the same ones.
        work: In place of `budget`: milliseconds a run by a fixed cost model, such as 20 or "2.5 * n * m".
        seconds: In place of `budget`: about the time for all runs together. The solution's `work` repeats them.
        workers: Threads, or 0 for one on each core. By default one, and with `seconds` one on each core.
        progress: Show it on standard error.
        run_seed: In place of `seed`: the first run's own seed, as `Study.runs(details=True)` lists it.

    Example:
        >>> solution = solve("SDST10_ta001", {"birds": 5}, runs=3)
        >>> solution.evaluations, solution.best_known, len(solution.makespans)
        (10000, 1330, 3)
    """
    if sum(each is not None for each in (budget, work, seconds)) > 1:
        raise InputError("give one of a budget, work and a time, not several")
    tuned = as_loaded_export(configuration, timed=work is not None or seconds is not None)
    if seconds is not None:
        seconds = checks.seconds("the time", seconds)
        if seconds > MAX_MILLISECONDS / 1000:
            raise checks.refuse("the time", f"at most {MAX_MILLISECONDS / 1000:,.0f} seconds", seconds)
    runs = checks.whole("runs", runs, 1, checks.MAX_RUNS)
    seed = checks.whole("seed", seed, 0, checks.MAX_SEED)
    if workers is None:
        workers = 1 if seconds is None else 0
    threads = min(checks.whole("workers", workers, 0, _MOST_WORKERS) or local_cores(), runs)
    progress = checks.flag("progress", progress)
    shop = instance if isinstance(instance, Instance) else load_instance(instance)
    first_seed = derive_seed(seed, shop.fingerprint)
    if run_seed is not None:
        first_seed = checks.whole("run_seed", run_seed, 0, checks.MAX_SEED)

    features = features_of(shop)
    engine = Engine(shop)
    record = best_known(shop)
    turns = math.ceil(runs / threads)
    if budget is not None:
        limit: int | Work = Evaluations.of(budget).on(shop.jobs, shop.machines)
    elif work is not None:
        limit = Work.of(work)
    elif seconds is not None:
        limit = Work(
            1000 * seconds / turns
        )  # near enough to choose the algorithm, until a pilot has timed this machine
    else:
        limit = tuned.usual_limit(features)
    algorithm, choice = _algorithm_for(tuned, features, limit)
    engine.compile(algorithm)
    started = time.monotonic()
    paid: float | None = None  # the milliseconds of work for each run, if work or a time is the limit

    def solution_of(batch: Batch) -> Solution:
        makespans = [shop.time(makespan) for makespan in batch.makespans]
        return Solution(
            instance=shop,
            configuration=algorithm,
            makespan=min(makespans),
            sequence=batch.sequence,
            makespans=makespans,
            evaluations=batch.evaluations,
            best_known=record,
            seconds_per_run=batch.seconds / len(makespans),
            choice=choice,
            work=None if batch.stopped else paid,
            cut_short=batch.stopped,
        )

    def run(batch: Batch, show: Callable[[Batch], None] | None) -> Batch:
        def look() -> None:
            if show:
                show(batch)
            if seconds and not batch.stopped and time.monotonic() - started > _OVERRUN * seconds + GRACE_SECONDS:
                batch.stop()

        try:
            batch.run(first_seed, look)
        except KeyboardInterrupt:
            if not batch.makespans:
                raise
            raise Interrupted(solution_of(batch)) from None
        return batch

    def pilot(evaluations: int) -> Batch:
        return run(Batch(engine, algorithm, evaluations, threads, threads), None)

    if seconds:
        limit = _work_for(seconds, turns, algorithm, features, pilot)
        algorithm, choice = _algorithm_for(tuned, features, limit)  # as a repeat with this work would choose
        engine.compile(algorithm)
    if isinstance(limit, Work):
        paid = limit.on(features)
        limit = evaluations_for(algorithm, features, paid)
    tuned.warn_if_far(shop.name, features, limit, milliseconds_of(algorithm, features, limit))
    if (start := start_evaluations(algorithm, features.jobs, limit)) > limit / 2:
        advice = "give it more, or use the preset auto"
        _log.warning("%s: the start takes %s of the %s evaluations; %s", shop.name, f"{start:,}", f"{limit:,}", advice)

    with progress_line(shop) if progress else contextlib.nullcontext() as show:
        found = solution_of(run(Batch(engine, algorithm, limit, runs, threads), show))
    if found.cut_short:
        _log.warning("%s: the runs overran the time and were cut off, so they cannot be repeated", shop.name)
    if record and found.makespan < record:
        _log.warning("%s: makespan %d improves on the 2021 table's best known %d", shop.name, found.makespan, record)
    return found


def _algorithm_for(tuned: LoadedExport, features: Features, limit: int | Work) -> tuple[Algorithm, str | None]:
    """Returns the algorithm for a run on an instance, and how it was chosen if there was a choice."""
    given, choice = tuned.choose(features, limit)
    algorithm = fitted(given, features)
    if algorithm != given:
        source = choice or tuned.name or "the configuration"
        choice = f"{source}, scaled for {features.size} and a setup ratio of {features.setup_ratio:.2f}"
    return algorithm, choice


def _work_for(
    seconds: float, turns: int, algorithm: Algorithm, features: Features, run_with: Callable[[int], Batch]
) -> Work:
    """Returns the work for each of `turns` runs in a row. A short pilot run tells how fast this machine is now."""
    started = time.monotonic()
    pilot = run_with(evaluations_for(algorithm, features, 1000 * min(_PILOT_SHARE * seconds, _LONGEST_PILOT)))
    speed = milliseconds_of(algorithm, features, pilot.evaluations) / (pilot.seconds / len(pilot.makespans))
    left = max(seconds - (time.monotonic() - started), _PILOT_SHARE * seconds)
    milliseconds = min(max(speed * left / turns, 1e-6), MAX_MILLISECONDS)
    return Work(float(f"{milliseconds:.3g}"))  # short, so that a user can type it to repeat the runs
