"""The objectives on simulated solvers: whether intervals hold on heavy tails, and what capping gains."""

import argparse
import logging
import multiprocessing
import sys
from pathlib import Path

import numpy as np
from scoring import with_margin

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.heavy_tails import KINDS, covers, judged, says_better
from support.simulated import orders_of_magnitude, simulate


def coverage(pool, seeds, runs):
    """Whole studies in which x = 1 saves half of an ordinary run's cost, or nothing."""
    print("| solver | intervals that hold the truth | no interval | better, and truly so | better, but not so |")
    print("|---|---:|---:|---:|---:|")
    for name, kind in KINDS.items():
        results = pool.starmap(judged, [(kind, slope, seed, runs) for slope in (0.5, 0) for seed in seeds])
        bounded = [each for each in results if each[0]["gain_interval"]]
        rightly, wrongly = ([says_better(each) for each, truth in results if (truth > 1e-6) == so] for so in (1, 0))
        shares = [np.mean([covers(*each) for each in bounded]), 1 - len(bounded) / len(results)]
        print(f"| {name} |", *(f"{share:.1%} |" for share in (*shares, np.mean(rightly), np.mean(wrongly))), flush=True)


def capped_study(default, budget, cutoff, capping, seed):
    space = {name: {"min": 0.0, "max": 1.0, "default": default} for name in "abcd"}
    objective = {"measure": "reported-time", "cutoff": cutoff, "capping": capping}
    study = simulate(orders_of_magnitude, 30, space=space, time_budget=budget, seed=seed, objective=objective)
    seconds = study.runs().groupby("phase").seconds.sum()
    tuning = seconds.reindex(["search", "final"]).sum()
    winner = np.mean([orders_of_magnitude(study.winner, number) for number in range(1, 31)])
    return study.export()["trials"], winner, tuning / budget, seconds.sum() / tuning - 1


def capping(pool, seeds, _):
    """Four parameters that move the time by a factor of 1,000, on 30 instances that move it by one of 30."""
    print("| defaults, budget, cutoff | capping | trials | the winner's mean time | most spent | most on top |")
    print("|---|---|---:|---:|---:|---:|")
    for setting in ((0.6, 1000, 100), (0.6, 3000, 100), (0.6, 30_000, 100), (0.9, 6000, 60)):
        for capped in (True, False):
            trials, times, spent, on_top = np.array(
                pool.starmap(capped_study, [(*setting, capped, s) for s in seeds])
            ).T
            figures = f"{trials.mean():.0f} | {with_margin(times)} | {spent.max():.0%} | {on_top.max():.0%}"
            print(f"| {setting} | {capped} | {figures} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coverage, capping)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--first-seed", type=int, default=1001, help="try ideas on seeds below 1,000")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--runs", type=int, default=300, help="of a study, for coverage")
    options = parser.parse_args()
    logging.disable()
    with multiprocessing.Pool() as processes:
        parts[options.part](processes, range(options.first_seed, options.first_seed + options.seeds), options.runs)
