"""The paper's experiment, run again beside its published figures."""

import math
import statistics
from dataclasses import dataclass
from typing import Any

import numpy as np

from mbotune.base import checks
from mbotune.solver import paper
from mbotune.solver.configuration import PAPER_BUDGET, PAPER_CHOICE
from mbotune.solver.problem import benchmark
from mbotune.solver.solving.solve import solve
from mbotune.studies.analysis.statistics import Floats, on_these_instances
from mbotune.studies.pages.table import Cell, Table


@dataclass(frozen=True)
class Reproduction:
    """The paper's tables beside ours. It prints as text, and `as_json` gives it as data."""

    _deviations: Table
    _times: Table

    def __str__(self) -> str:
        note = f"The paper gives no errors; those shown are what our spread implies for its {paper.RUNS} runs."
        return f"{self._deviations}\n{note}\n\n{self._times}"

    def as_json(self) -> dict[str, Any]:
        deviation_keys = ("instance", "budget", "published", "published_error", "ours", "standard_error")
        time_keys = ("instance", "published_seconds", "milliseconds", "standard_error")
        return {
            "deviations": [dict(zip(deviation_keys, row, strict=True)) for row in self._deviations.rows],
            "times": [dict(zip(time_keys, row, strict=True)) for row in self._times.rows],
        }


def reproduce(*, runs: int = 200, seed: int = 0) -> Reproduction:
    """Runs the paper's experiment, and returns its Tables 2 and 3 beside ours. Print that, or call `as_json()`.

    Args:
        runs: On each of the 16 instances, in this process.
        seed: Decides the runs.

    Example:
        >>> reproduce(runs=2).as_json()["deviations"][0]["published"]
        1.26
    """
    runs = checks.whole("runs", runs, 2, checks.MAX_RUNS)
    names = benchmark.PAPER_TESTBED
    best = np.array([[benchmark.best_known_makespans()[name]] for name in names])
    full, short = (
        [solve(benchmark.generate(name), budget=budget, runs=runs, seed=seed) for name in names]
        for budget in (PAPER_BUDGET, paper.SHORT_BUDGET)
    )
    at_full, at_short = (100 * (np.array([each.makespans for each in solved]) / best - 1) for solved in (full, short))

    def row(name: str, budget: int, published: float, deviations: Floats) -> list[Cell]:
        ours = on_these_instances(deviations)
        return [name, budget, published, ours.error * math.sqrt(runs / paper.RUNS), ours.value, ours.error]

    rows = [row(name, PAPER_BUDGET, paper.DEVIATIONS[name], at_full[[index]]) for index, name in enumerate(names)]
    rows.append(row("mean", PAPER_BUDGET, paper.MEAN_DEVIATION, at_full))
    rows.append(row("mean", paper.SHORT_BUDGET, paper.MEAN_DEVIATION_AT_SHORT_BUDGET, at_short))
    times: list[list[Cell]] = []
    for base, seconds in paper.SECONDS.items():
        ours = [1000 * each.seconds_per_run for each in full if each.instance.name.endswith(base)]
        times.append([base, seconds, statistics.mean(ours), statistics.stdev(ours) / math.sqrt(len(ours))])
    return Reproduction(
        Table(
            f"Table 2: mean deviation in % of {PAPER_CHOICE}; ours from {runs:,} runs an instance",
            ("instance", "evaluations", "paper", "std. error", "ours", "std. error"),
            rows,
        ),
        Table(
            "Table 3: time a run; the paper's in C++ on a laptop of 2013, ours here over the four sets",
            ("instance", "paper (s)", "ours (ms)", "std. error"),
            times,
        ),
    )
