"""What the benchmarks share: deviations on the paper's instances, and a mean with its interval."""

import functools

import numpy as np
from scipy import stats

from mbotune.base.seeds import derive_seed, run_seeds
from mbotune.solver.configuration import PAPER_BUDGET
from mbotune.solver.engine import Engine
from mbotune.solver.problem.benchmark import PAPER_TESTBED, best_known_makespans, generate


@functools.cache
def solver(name):
    return Engine(generate(name))


def deviations(algorithm, stream, runs, names=PAPER_TESTBED, budget=PAPER_BUDGET):
    """[instance][run]. Different `stream`s share no seed."""
    seed = derive_seed("benchmark", stream)
    makespans = [solver(name).run(algorithm, budget, run_seeds(seed, name, range(runs))).makespans for name in names]
    return 100 * (np.array(makespans) / [[best_known_makespans()[name]] for name in names] - 1)


def with_margin(values, decimals=3):
    margin = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return f"{np.mean(values):z.{decimals}f} ± {margin:.{decimals}f}"
