"""A swap that is written as a user's move against the built-in one: in turns, on one thread, and in CPU time."""

import argparse
import time
from statistics import geometric_mean, median

import numpy as np

from mbotune import Configuration
from mbotune.solver.configuration import PAPER_BUDGET
from mbotune.solver.engine import Engine
from mbotune.solver.problem.benchmark import PAPER_TESTBED, best_known, generate

LARGER = ("SDST50_ta061", "SDST50_ta071", "SDST50_ta101", "SDST50_ta111")


def swap(order, processing, setup):
    first = np.random.randint(len(order))
    second = np.random.randint(len(order) - 1)
    if second >= first:
        second += 1
    order[first], order[second] = order[second], order[first]


BUILT_IN = Configuration(move="swap")
OWN = Configuration(move="my_swap", moves={"my_swap": swap})


def measured(instance, rounds, runs):
    """Returns the built-in swap's and then the user's: deviations by run, and nanoseconds an evaluation by round."""
    engine, best = Engine(instance), best_known(instance)
    deviations, nanoseconds = ([], []), ([], [])
    for configuration in (BUILT_IN, OWN):
        engine.compile(configuration)
    for turn in range(rounds):
        seeds = np.arange(turn * runs, (turn + 1) * runs, dtype=np.uint64)
        for side, configuration in enumerate((BUILT_IN, OWN)):
            started = time.thread_time()
            makespans = engine.run(configuration, PAPER_BUDGET, seeds).makespans
            nanoseconds[side].append((time.thread_time() - started) * 1e9 / (runs * PAPER_BUDGET))
            deviations[side].extend(100 * (makespans / best - 1))
    return np.array(deviations), np.array(nanoseconds)


def row(title, results):
    deviations = np.array([each[0] for each in results])  # [instance][side][run]
    differences = deviations[:, 1] - deviations[:, 0]
    error = np.sqrt(differences.var(axis=1, ddof=1).mean() / differences.size)
    scores = " | ".join(f"{mean:.2f}" for mean in deviations.mean(axis=(0, 2)))
    times = " / ".join(f"{geometric_mean(median(each[1][side]) for each in results):.0f}" for side in (0, 1))
    speed = geometric_mean(median(each[1][0] / each[1][1]) for each in results)
    return f"| {title} | {scores} | {differences.mean():+.2f} ± {1.96 * error:.2f} | {times} | {speed:.2f} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=20)
    parser.add_argument("--runs", type=int, default=25, help="in each round; a fifth as many from 100 jobs on")
    options = parser.parse_args()
    rows = {"the paper's 16": []}
    for name in (*PAPER_TESTBED, *LARGER):
        instance = generate(name)
        result = measured(instance, options.rounds, max(options.runs // 5, 1) if name in LARGER else options.runs)
        rows.setdefault(f"{instance.jobs}×{instance.machines}", []).append(result)
        if name in PAPER_TESTBED:
            rows["the paper's 16"].append(result)
    print("| instances | built-in | own | difference | ns an evaluation | speed |\n|---|---|---|---|---|---|")
    for title, results in rows.items():
        print(row(title, results))


if __name__ == "__main__":
    main()
