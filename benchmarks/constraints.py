"""How often a winner keeps its constraint in truth, and how near to the edge it lies."""

import argparse
import logging
import statistics
import sys
from pathlib import Path

from scoring import deviations

import mbotune
from mbotune.solver.problem.benchmark import PAPER_TESTBED

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.constrained import CASES, EDGE, constrained_study
from support.simulated import simulate

MBO_SPACE = {
    "evaluations": {"min": 1000, "max": 100_000, "log": True, "default": 50_000},
    "half_flock": {"min": 1, "max": 15, "default": 5},
    "neighbors": {"min": 9, "max": 30, "default": 9},
}
MBO_BOUNDS = {"mean": 6.0, "max": 14.0}


def mbo_deviations(values, stream, runs, names=PAPER_TESTBED):
    configuration = mbotune.Configuration(2 * values["half_flock"] + 1, values["neighbors"], 1, 4)
    return deviations(configuration, stream, runs, names, values["evaluations"])


def mbo_run(values, instance, rng):
    (deviation,) = mbo_deviations(values, rng.random(), 1, [PAPER_TESTBED[instance - 1]]).flat
    return {"cost": values["evaluations"], "deviation": deviation}


def on_mbo(seeds, runs):
    """Seeks the fewest evaluations that keep MBO's deviation within a bound, and runs each winner afresh."""
    for statistic, bound in MBO_BOUNDS.items():
        objective = {"constraints": [f"{statistic}(deviation) <= {bound}"]}
        studies = [simulate(mbo_run, 16, space=MBO_SPACE, seed=seed, runs=runs, objective=objective) for seed in seeds]
        fresh = [mbo_deviations(study.winner, "fresh", 200) for study in studies if study.winner]
        if statistic == "mean":
            means = sorted(each.mean() for each in fresh)
            kept = len([mean for mean in means if mean <= bound])
            found = (
                f"kept in {kept}; the mean is {statistics.median(means):.2f}, from {means[0]:.2f} to {means[-1]:.2f}"
            )
        else:
            shares = sorted((each > bound).mean() for each in fresh)
            found = f"{statistics.median(shares):.2%} of fresh runs break it, and at most {shares[-1]:.2%}"
        print(f"MBO, {objective['constraints'][0]}, {len(fresh)} winners: {found}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=600)
    parser.add_argument("--others", type=int, default=1, help="parameters that change only the cost")
    parser.add_argument("--default", type=float, default=0.2, help=f"of x; above {EDGE} it breaks the constraint")
    parser.add_argument("--first-seed", type=int, default=1001, help="try ideas on seeds below 1,000")
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--case", choices=CASES, action="append")
    parser.add_argument("--mbo", action="store_true", help="tune the real MBO in place of the formulas")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    if given.mbo:
        on_mbo(seeds, given.runs)
        return
    print(f"{given.seeds} studies of {given.runs} runs a case. The edge is at x = {EDGE}.")
    for case in given.case or CASES:
        winners = [constrained_study(case, seed, given.runs, given.others, given.default).winner for seed in seeds]
        places = sorted(winner["x"] for winner in winners if winner)
        kept = len([x for x in places if x <= EDGE])
        spread = f"x is {statistics.median(places):.3f}, from {places[0]:.3f} to {places[-1]:.3f}"
        print(f"{case:22} kept in {kept} of {len(places)} winners; {spread}", flush=True)


if __name__ == "__main__":
    main()
