"""Solving one instance in this process, on one thread."""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mbotune import checks
from mbotune.files import printable
from mbotune.seeds import run_seeds
from mbotune.solver.benchmark import best_known
from mbotune.solver.configuration import PAPER_BUDGET, PAPER_CHOICE, Algorithm
from mbotune.solver.engine import Engine
from mbotune.solver.instance import Instance
from mbotune.solver.limits import MAX_BUDGET
from mbotune.solver.presets import as_algorithm
from mbotune.solver.schedule import Operation, schedule
from mbotune.solver.showing import what_was_read
from mbotune.solver.sources import load_instance

_log = logging.getLogger(__name__)
# Ctrl-C is noticed only between calls of the kernel.
_OPERATIONS_A_CALL = 10**9


@dataclass(frozen=True)
class Solution:
    """What `solve` found. It prints as `mbotune solve` does.

    Attributes:
        instance, configuration: What was solved, and with what.
        makespan, sequence: Of the best run. Jobs are numbered from 1.
        makespans: Of every run.
        evaluations, seconds_per_run: What a run took.
        best_known: The benchmark's makespan, if the instance is one of it.

    Example:
        >>> solution = solve(Instance("two", [[3, 1], [2, 4]]))
        >>> solution.makespan, solution.sequence, solution.schedule()[0].job
        (7, [2, 1], '2')
    """

    instance: Instance
    configuration: Algorithm
    makespan: int | float
    sequence: list[int]
    makespans: list[int | float]
    evaluations: int
    best_known: int | None
    seconds_per_run: float

    def schedule(self) -> list[Operation]:
        return schedule(self.instance, self.sequence)

    def as_json(self) -> dict[str, Any]:
        return {
            "instance": self.instance.name,
            "parameters": self.configuration.parameters(),
            "makespan": self.makespan,
            "unit": self.instance.unit,
            "sequence": self.sequence,
            "job_names": self._job_names(),
            "makespans": self.makespans,
            "evaluations": self.evaluations,
            "best_known": self.best_known,
            "seconds_per_run": self.seconds_per_run,
        }

    def _job_names(self) -> list[str]:
        return [self.instance.job_names[job - 1] for job in self.sequence]

    def _against_best_known(self, makespan: float) -> str:
        return f" ({100 * (makespan / self.best_known - 1):+.2f}% against {self.best_known})" if self.best_known else ""

    def __str__(self) -> str:
        runs, mean = len(self.makespans), sum(self.makespans) / len(self.makespans)
        unit = f" {self.instance.unit}" if self.instance.unit else ""
        lines = [
            f"instance  {self.instance.name}: {self.instance.jobs} jobs × {self.instance.machines} machines",
            *what_was_read(self.instance),
            f"solver    {self.configuration}",
            f"runs      {runs:,} of {self.evaluations:,} evaluations, {1000 * self.seconds_per_run:.2f} ms each",
            f"makespan  {self.makespan}{unit}{self._against_best_known(self.makespan)}",
            *([f"mean      {mean:.2f}{unit}{self._against_best_known(mean)}"] if runs > 1 else []),
            f"sequence  {', '.join(self._job_names())}",
        ]
        return "\n".join(map(printable, lines))


def solve(
    instance: Instance | str | Path,
    configuration: Algorithm | str | Mapping[str, Any] = PAPER_CHOICE,
    *,
    budget: int = PAPER_BUDGET,
    runs: int = 1,
    seed: int = 0,
) -> Solution:
    """Solves an instance in this process.

    Args:
        instance: An `Instance`, a benchmark name or a file.
        configuration: A `Configuration`, `IteratedGreedy()`, a preset's name or a mapping of parameters.
        budget: Evaluations a run.
        runs: The best of so many is returned.
        seed: Decides the runs. More runs begin with the same ones.

    Example:
        >>> solution = solve("SDST10_ta001", {"birds": 5}, runs=3)
        >>> solution.evaluations, solution.best_known, len(solution.makespans)
        (10000, 1330, 3)
    """
    configuration = as_algorithm(configuration)
    budget = checks.whole("budget", budget, 1, MAX_BUDGET)
    runs = checks.whole("runs", runs, 1, checks.MAX_RUNS)
    seed = checks.whole("seed", seed, 0, checks.MAX_SEED)
    if not isinstance(instance, Instance):
        instance = load_instance(instance)
    solver = Engine(instance)
    solver.compile(configuration)

    at_once = min(1000, max(1, _OPERATIONS_A_CALL // (budget * instance.jobs * instance.machines)))
    makespans: list[int] = []
    started = time.perf_counter()
    for first in range(0, runs, at_once):
        seeds = run_seeds(seed, instance.fingerprint, range(first, min(first + at_once, runs)))
        done = solver.run(configuration, budget, seeds)
        if not makespans or done.makespans.min() < min(makespans):
            sequence = (done.orders[done.makespans.argmin()] + 1).tolist()
        makespans += done.makespans.tolist()
    seconds = time.perf_counter() - started

    record = best_known(instance)
    if record and min(makespans) < record:
        _log.warning(
            "%s: makespan %d is below the best known %d, with %s",
            instance.name,
            min(makespans),
            record,
            sequence,
        )
    return Solution(
        instance,
        configuration,
        instance.time(min(makespans)),
        sequence,
        [instance.time(makespan) for makespan in makespans],
        int(done.evaluations[-1]),
        record,
        seconds / runs,
    )
