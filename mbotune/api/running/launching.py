"""Running studies. Here the solver, the tuner and the reports meet."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from mbotune.api.defining.definition import StudyDefinition, as_definition, plan_of
from mbotune.api.reading.study import Study, stored_study
from mbotune.api.repeating.recipe import states_passed
from mbotune.api.repeating.recording import note_asked
from mbotune.api.running.progress_bar import progress_display
from mbotune.api.storing import outputs, renaming, repository, upkeep
from mbotune.base import checks
from mbotune.base.cores import local_cores
from mbotune.base.errors import InputError, RunError
from mbotune.base.seeds import derive_seed
from mbotune.solver.formats.overview import summary, what_was_read
from mbotune.solver.tunable.instances import BudgetedShop
from mbotune.studies.dashboard.stored_view import show_finished
from mbotune.studies.pages.cautions import solver_warnings
from mbotune.tuning.budget.deadline import TimeAllowed
from mbotune.tuning.definition.exponents import warn_of_equal_features
from mbotune.tuning.definition.plan import Plan, SamplerFactory
from mbotune.tuning.driver.forecast import planned_spending
from mbotune.tuning.driver.loop import drive
from mbotune.tuning.driver.queued_trials import admit_queued
from mbotune.tuning.driver.reopening.continuation import continue_from
from mbotune.tuning.driver.reopening.growth import explain_standstill, in_stored_order, with_stored_budgets
from mbotune.tuning.driver.reopening.migrated import as_first_meant
from mbotune.tuning.driver.reopening.reopen import Wishes, opened, settle_stored_runs
from mbotune.tuning.driver.reopening.repeater import Repeater
from mbotune.tuning.records.history import History
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.catalogue import logs_begun_as
from mbotune.tuning.storage.study_writer import StudyWriter
from mbotune.tuning.workers import MAX_WORKERS, WAIT_SECONDS
from mbotune.tuning.workers.on_ray.session import ray_pool
from mbotune.tuning.workers.packages import check_installed, packages_of
from mbotune.tuning.workers.pool import Pool
from mbotune.tuning.workers.room import local_runs
from mbotune.tuning.workers.thread_pool import ThreadPool

_log = logging.getLogger(__name__)
_FILES_SHOWN = 5
PoolOpener = Callable[[Plan], contextlib.AbstractContextManager[Pool]]


@dataclass(frozen=True)
class Launch:
    """Where and how a study is run, with the arguments of `run`. A bad one raises InputError."""

    backend: Backend
    workers: int | None = None
    address: str | None = None
    wait: float = WAIT_SECONDS
    progress: bool = False
    redo_failed: bool = False
    finish: int | None = None

    def __post_init__(self) -> None:
        checked = {
            "wait": checks.seconds("wait", self.wait),
            "progress": checks.flag("progress", self.progress),
            "redo_failed": checks.flag("redo_failed", self.redo_failed),
        }
        if self.address is not None:
            checks.text("address", self.address)
        if self.workers is not None:
            checked["workers"] = checks.whole("workers", self.workers, 1 if self.address else 0, MAX_WORKERS)
        if self.finish is not None:
            checked["finish"] = checks.whole("finish", self.finish, 1, checks.MAX_RUNS)
        vars(self).update(checked)

    def pool(self, plan: Plan) -> contextlib.AbstractContextManager[Pool]:
        """Starts the workers for a plan, and stops them at the end of the `with` block."""
        solver, resources = plan.solver, plan.header.traits.resources
        if self.workers == 0:
            check_installed(packages_of(solver))
            runs = local_runs(resources, local_cores())
            return contextlib.closing(ThreadPool(solver, plan.instances, runs, resources.gpus))
        return ray_pool(
            solver,
            plan.instances,
            workers=self.workers,
            address=self.address,
            wait_seconds=self.wait,
            resources=resources,
        )


def run(
    study: str | Path | StudyDefinition = "joint",
    *,
    name: str | None = None,
    seed: int | None = None,
    trials: int | None = None,
    runs: int | None = None,
    sampler: str | SamplerFactory | None = None,
    workers: int | None = None,
    address: str | None = None,
    wait: float = WAIT_SECONDS,
    dir: str | Path = "results",
    storage: str | None = None,
    progress: bool = False,
    time_limit: float | None = None,
    redo_failed: bool = False,
    finish: int | None = None,
) -> Study:
    """Runs a study, or resumes the stored one of its name.

    Args:
        study: The name of a shipped study, a TOML file or a definition.
        name, seed, trials, runs, time_limit: These replace the study's keys of the same names.
        sampler: A sampler's name, or a function from a seed to an Optuna sampler.
        workers: The most cores to use; by default all. 0 uses this machine's cores without Ray.
        address: A Ray cluster's HOST:PORT, or "auto". Without it, a private Ray is started.
        wait: How many seconds a cluster may be without room for a run.
        dir: The folder for the studies and their outputs.
        storage: The URL of a SQLite or PostgreSQL database, to keep the studies in instead.
        progress: Whether to show progress, and how files were read, on standard error.
        redo_failed: Whether to make a stored study's failed runs again, after a fault of the machine is mended.
        finish: End a stored study's search now, and reach a verdict within so many more runs.

    Example:
        >>> run(StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100), trials=4, workers=0).finished
        True
    """
    definition, own = asked_for(study, sampler, name=name, seed=seed, trials=trials, runs=runs, time_limit=time_limit)
    backend = repository.backend_of(dir, storage, create=True)
    launch = Launch(backend, workers, address, wait, progress, redo_failed, finish)
    return run_study(definition, launch, launch.pool, own)


def asked_for(
    study: object, sampler: str | SamplerFactory | None, **keys: object
) -> tuple[StudyDefinition, SamplerFactory | None]:
    """Returns a study with the keys that a caller gave, and the sampler if that was given as a function."""
    named, own = (sampler, None) if isinstance(sampler, str) else (None, sampler)
    return as_definition(study).replace(sampler=named, **keys), own


def run_study(
    definition: StudyDefinition, launch: Launch, open_pool: PoolOpener, sampler: SamplerFactory | None = None
) -> Study:
    """Runs a study to its verdict on the workers from `open_pool`, unless it has that already."""
    allowed = None if definition.time_limit is None else TimeAllowed(definition.time_limit, time.monotonic())
    backend, plan = launch.backend, _checked_plan(definition, launch, sampler)
    _run_forerunners(definition, launch, sampler)
    outputs.check_room_for_export(backend.outputs(definition.name))
    upkeep.settle_names(backend)
    with backend.claim(definition.name) as still_claimed:
        stored = renaming.settle_and_read(backend, definition.name)
        before = (stored.limits, len(stored.trials())) if stored and stored.finished else None
        plan, history = _opened(definition, plan, stored, launch)
        writer = StudyWriter(backend, history, list(plan.first_trials), still_claimed)
        if stored:
            repository.store_log(backend, history)
            admit_queued(plan, writer)
            if not history.finished:  # shown at once, as the workers' start and the control runs may take long
                writer.save()
        _bring_to_verdict(definition, plan, writer, launch, open_pool, allowed)
        if before:
            explain_standstill(history, *before, plan.header.settings.limits)
        finished = _publish(history, backend)
    upkeep.tidy(backend)
    return finished


def _run_forerunners(definition: StudyDefinition, launch: Launch, sampler: SamplerFactory | None) -> None:
    """Runs a definition's earlier studies and its own earlier states, as far as the storage lacks their verdicts."""
    studies, states = definition.studies_before(), definition.states_before()
    whole = replace(launch, redo_failed=False, finish=None)

    def stored(name: str) -> History | None:
        return repository.find(launch.backend, name) if launch.backend.exists else None

    for study in studies:
        if not (history := stored(study.name)) or history.outcome is None:
            run_study(study, whole, whole.pool)
    if states:
        history = stored(definition.name)
        for state in states[states_passed(history) if history else 0 :]:
            run_study(state, whole, whole.pool, sampler)


def _publish(history: History, backend: Backend) -> Study:
    """Shows a finished study in Optuna, writes its export, and returns it."""
    finished = stored_study(history, backend.outputs(history.name))
    if not history.header.is_evaluation:
        for warning in solver_warnings(finished._verdict):
            _log.warning("%s", warning)
    show_finished(backend, finished._result)
    try:
        outputs.write_export(backend.outputs(history.name), finished.export_text())
    except InputError as error:
        raise RunError(f"{error}. The study itself is finished and stored") from None
    return finished


def _bring_to_verdict(
    definition: StudyDefinition,
    plan: Plan,
    writer: StudyWriter,
    launch: Launch,
    open_pool: PoolOpener,
    allowed: TimeAllowed | None,
) -> None:
    """Decides which stored runs still hold, and makes the others. No worker starts if there is none to make."""
    history, earlier = writer.history, _earlier_studies(plan, writer.history, launch.backend)
    with contextlib.ExitStack() as stack:
        pool = cache(lambda: stack.enter_context(open_pool(plan)))
        wishes = Wishes(launch.redo_failed, launch.finish)
        settle_stored_runs(plan, history, earlier, wishes, Repeater(history, pool))
        if history.finished:
            repository.store_log(launch.backend, history)  # with any control runs that were made
            return
        note_asked(history, definition, plan, earlier)
        if launch.progress and not launch.finish:
            print(planned_spending(history), file=sys.stderr)
        with progress_display() if launch.progress else contextlib.nullcontext() as display:
            drive(plan, writer, pool(), display, allowed)
    if writer.view.queued():
        _log.warning("a queued trial came too late for the search; the same command races it")


def rehearsed(
    definition: StudyDefinition, launch: Launch, sampler: SamplerFactory | None = None
) -> tuple[Plan, History]:
    """Returns the plan and the history that a run would start from, or raises its InputError. It writes nothing."""
    stored = repository.find(launch.backend, definition.name) if launch.backend.exists else None
    plan, history = _opened(definition, _checked_plan(definition, launch, sampler), stored, launch)
    to_be_run = {each.name for each in definition.studies_before()}
    definition.states_before()  # for their checks
    if not to_be_run and (earlier := _earlier_studies(plan, history, launch.backend)):
        continue_from(plan, history, earlier, None)
    return plan, history


def _checked_plan(definition: StudyDefinition, launch: Launch, sampler: SamplerFactory | None) -> Plan:
    if definition.evaluation and launch.finish:
        raise InputError("an evaluation has no search that --finish could end; give it fewer runs")
    plan = plan_of(definition, sampler)
    if not definition.evaluation:
        warn_of_equal_features(plan.header.space)
        _warn_of_idle_moves(plan)
    if launch.progress:
        _show_files(plan)
    return plan


def _warn_of_idle_moves(plan: Plan) -> None:
    header = plan.header
    for name in header.profile.home.moves:
        given = [*plan.first_trials, *(named.configuration for named in header.baselines)]
        mixtures = [*(header.space.parameters["move"].values or ()), *(each.get("move", "") for each in given)]
        if not any(name in mixture.split("+") for mixture in mixtures):
            _log.warning("no run will use the move '%s'; list it among the values of move under [space]", name)


def _opened(definition: StudyDefinition, plan: Plan, stored: History | None, launch: Launch) -> tuple[Plan, History]:
    """Returns the plan to follow and the history to go on with, which is the `stored` one if there is any."""
    if stored:
        plan = _plan_to_go_on(definition, plan, stored)
    elif launch.finish:
        raise repository.no_such_study(launch.backend, definition.name)
    if definition.evaluation and not stored:
        namesakes = logs_begun_as(launch.backend, definition.name)  # which have been renamed since
        seed = definition.evaluation.seed or derive_seed(definition.seed, "evaluation", definition.name, namesakes)
        plan = plan.with_header(evaluation_seed=seed)
    return plan, opened(definition.name, plan.header, stored, ends_early=bool(launch.finish))


def _earlier_studies(plan: Plan, history: History, backend: Backend) -> list[History]:
    """Returns the studies under `continue_from`, unless their runs have been taken already."""
    names = [] if history.continuation else plan.header.settings.continue_from or []
    try:
        if history.name in names:
            raise InputError(f"'{history.name}' is this study's own name; give it another with --name")
        return [repository.read(backend, name) for name in names]
    except InputError as error:
        raise InputError(f"continue_from: {error}") from None


def _plan_to_go_on(definition: StudyDefinition, plan: Plan, stored: History) -> Plan:
    """Returns a definition's `plan` with all that the stored study keeps."""
    kept = as_first_meant(with_stored_budgets(definition, stored), stored)
    if kept is not definition:
        plan = plan_of(kept, plan.sampler)
    return in_stored_order(plan, stored.header)


def _show_files(plan: Plan) -> None:
    distinct = dict.fromkeys(each.shop for each in plan.instances if isinstance(each, BudgetedShop))
    shops = [shop for shop in distinct if shop.reading]
    for shop in shops[:_FILES_SHOWN]:
        print(summary(shop), *what_was_read(shop), sep="\n  ", file=sys.stderr)
    if len(shops) > _FILES_SHOWN:
        print(f"`mbotune instance` shows how the other {len(shops) - _FILES_SHOWN} were read", file=sys.stderr)
