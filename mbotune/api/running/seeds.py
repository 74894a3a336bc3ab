"""One study, repeated with several seeds."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from mbotune.api.defining.definition import StudyDefinition
from mbotune.api.reading.study import Study
from mbotune.api.running.launching import Launch, asked_for, run_study
from mbotune.api.storing import repository
from mbotune.base import checks
from mbotune.base.errors import InputError
from mbotune.tuning.definition.plan import Plan, SamplerFactory
from mbotune.tuning.workers import WAIT_SECONDS
from mbotune.tuning.workers.pool import Pool


def run_seeds(
    study: str | Path | StudyDefinition,
    seeds: Iterable[int],
    *,
    name: str | None = None,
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
) -> list[Study]:
    """Runs a study once for each seed, one after the other on the same workers, and returns the studies.

    Args:
        seeds: Such as `range(1, 11)`. The study with seed 3 is called NAME-3.
        study, name, trials, runs, sampler, time_limit, redo_failed, finish: As for `run`. They hold for each study.
        workers, address, wait, dir, storage, progress: As for `run`.

    Example:
        >>> shop = StudyDefinition(instances="SDST10_ta001", unseen=[], budget=100, trials=4)
        >>> [study.name for study in run_seeds(shop, [1, 2], workers=0)]
        ['study-1', 'study-2']
    """
    definition, own = asked_for(study, sampler, name=name, trials=trials, runs=runs, time_limit=time_limit)
    definitions = for_each_seed(definition, seeds)
    backend = repository.backend_of(dir, storage, create=True)
    launch = Launch(backend, workers, address, wait, progress, redo_failed, finish)
    pools: dict[tuple[str, ...], Pool] = {}  # the one that is open, by the order of its instances
    with contextlib.ExitStack() as stack:

        def shared_pool(plan: Plan) -> contextlib.AbstractContextManager[Pool]:
            if (order := tuple(record.name for record in plan.header.instances)) not in pools:
                stack.close()
                pools.clear()
                pools[order] = stack.enter_context(launch.pool(plan))
            return contextlib.nullcontext(pools[order])

        return [run_study(each, launch, shared_pool, own) for each in definitions]


def for_each_seed(definition: StudyDefinition, seeds: Iterable[int]) -> list[StudyDefinition]:
    """Returns the studies that these seeds make of one."""
    if definition.evaluation:
        raise InputError("an evaluation has no search to repeat with several seeds; give it more runs instead")
    if isinstance(seeds, str | bytes) or not isinstance(seeds, Iterable) or not (listed := list(seeds)):
        raise checks.refuse("seeds", "a list or a range of at least one number", seeds)
    distinct = dict.fromkeys(checks.whole("a seed", seed, 0, checks.MAX_SEED) for seed in listed)
    return [definition.replace(name=f"{definition.name}-{seed}", seed=seed) for seed in distinct]
