"""Running and opening studies. Here the solver, the tuner and the reports meet."""

import contextlib
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from mbotune.errors import InputError, RunError
from mbotune.files import write_atomically
from mbotune.solver.limits import check_whole
from mbotune.studies.analysis.verdict import Verdict
from mbotune.study import Study
from mbotune.tuning.definition.keys import StudyDefinition, as_definition
from mbotune.tuning.search.samplers import SamplerFactory
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.ledger import Ledger, study_names
from mbotune.tuning.workers import MAX_WORKERS, WAIT_SECONDS

if TYPE_CHECKING:
    from mbotune.tuning.search.driver import OpenPool
    from mbotune.tuning.search.progress import Display

_log = logging.getLogger(__name__)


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
) -> Study:
    """Runs a study, or resumes the stored one of its name.

    `study` is a shipped name, a TOML file or a definition; `name` to `sampler` override its keys. `sampler` may be
    a function from a seed to an Optuna sampler. Without `address`, Ray is embedded; `workers=0` solves in this
    process, without Ray. `wait` is how many seconds a cluster may be without a free CPU.
    """
    from mbotune.progress_bar import progress_display
    from mbotune.studies.pages.dashboard_notes import publish
    from mbotune.tuning.definition.plan import make_plan
    from mbotune.tuning.search.driver import drive

    named, own = (sampler, None) if isinstance(sampler, str) else (None, sampler)
    definition = as_definition(study).replace(name=name, seed=seed, trials=trials, runs=runs, sampler=named)
    open_pool = _pool_opener(workers, address, wait)
    store = Backend(dir, storage, create=True)
    plan = make_plan(definition, own)
    with store.claim(definition.name) as still_claimed:
        stored = Ledger.begin(store, definition.name, plan.header, still_claimed)
        display: Display | None
        with progress_display() if progress and not stored.finished else contextlib.nullcontext() as display:
            drive(plan, stored, open_pool, display)
        publish(Verdict(stored))
        finished = Study(stored)
        try:
            write_atomically(store.outputs(stored.name) / "export.json", finished.export_text())
        except InputError as error:
            raise RunError(f"{error}. The study itself is finished and stored") from None
    return finished


def _pool_opener(workers: int | None, address: str | None, wait: float) -> "OpenPool":
    from mbotune.tuning.workers.pool import InProcessPool
    from mbotune.tuning.workers.ray_session import ray_pool

    if workers is not None:
        check_whole("workers", workers, 1 if address else 0, MAX_WORKERS)
    if not wait > 0:
        raise InputError(f"wait must be a positive number of seconds, not {wait}")
    if workers == 0:
        return lambda instances: contextlib.nullcontext(InProcessPool(instances))
    return partial(ray_pool, workers=workers, address=address, wait_seconds=wait)


def load_study(name: str, *, dir: str | Path = "results", storage: str | None = None) -> Study:
    return Study(Ledger(Backend(dir, storage), name))


def list_studies(*, dir: str | Path = "results", storage: str | None = None) -> list[Study]:
    """A study that this release cannot open is left out, with a notice."""
    store, studies = Backend(dir, storage), []
    for name in study_names(store):
        try:
            studies.append(Study(Ledger(store, name)))
        except InputError as error:
            _log.warning("%s", error)
    return studies


def dashboard(
    *,
    dir: str | Path = "results",
    storage: str | None = None,
    host: str = "127.0.0.1",
    port: int = 8080,
    allow_remote: bool = False,
    on_ready: Callable[[str], None] = print,
) -> None:
    """Serves optuna-dashboard until interrupted. `on_ready` gets its URL; port 0 takes a free one."""
    from mbotune.studies.pages.dashboard import serve

    # Created if need be, so that the dashboard can be opened before the first study starts.
    serve(Backend(dir, storage, create=True), host, port, allow_remote, on_ready)
