"""How often a winner keeps its constraint in truth, and how near to the edge it lies."""

import argparse
import logging
import statistics
import sys
from collections import Counter
from pathlib import Path

from scoring import deviations

import mbotune
from mbotune.solver.problem.benchmark import PAPER_TESTBED

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.constrained import CASES, EDGE, HARDNESS, SPIKES, constrained_study, finding_at_rate, winner_on_a_sample
from support.simulated import simulate

MBO_SPACE = {
    "evaluations": {"min": 1000, "max": 100_000, "log": True, "default": 50_000},
    "half_flock": {"min": 1, "max": 15, "default": 5},
    "neighbors": {"min": 9, "max": 30, "default": 9},
}
MBO_BOUNDS = {"mean": 6.0, "max": 14.0}
SPIKE_RATES = (0.03, 0.015, 0.0)  # under a bound of 0.01
SAMPLE_SIZES = (5, 10, 40)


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


def on_spikes(seeds, runs):
    """Counts the findings on a mean that rare runs decide. Only at the rate of zero is "holds" true."""
    for kind in SPIKES:
        for rate in SPIKE_RATES:
            findings = Counter(finding_at_rate(kind, rate, seed, runs) for seed in seeds)
            print(f"{kind:6} at a rate of {rate:5.1%}: {dict(sorted(findings.items()))}", flush=True)


def on_new_instances(seeds, runs):
    """Counts the winners that keep a mean over all instances, of which each study has a sample."""
    for hardness in HARDNESS:
        for instances in SAMPLE_SIZES:
            places = [winner_on_a_sample(hardness, instances, seed, runs) for seed in seeds]
            print_places(f"{instances} instances, {hardness}", places)


def print_places(title, places):
    kept = len([x for x in places if x <= EDGE])
    spread = f"x is {statistics.median(places):.3f}, from {min(places):.3f} to {max(places):.3f}"
    print(f"{title:26} kept in {kept} of {len(places)} winners; {spread}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=600)
    parser.add_argument("--others", type=int, default=1, help="parameters that change only the cost")
    parser.add_argument("--default", type=float, default=0.2, help=f"of x; above {EDGE} it breaks the constraint")
    parser.add_argument("--first-seed", type=int, default=1001, help="try ideas on seeds below 1,000")
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--case", choices=CASES, action="append")
    parser.add_argument("--mbo", action="store_true", help="tune the real MBO in place of the formulas")
    parser.add_argument("--spikes", action="store_true", help="count the findings on means that rare runs decide")
    parser.add_argument("--new-instances", action="store_true", help="draw each study's instances anew")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    print(f"{given.seeds} studies of {given.runs} runs a case. The formulas' edge is at x = {EDGE}.")
    if given.mbo:
        on_mbo(seeds, given.runs)
    elif given.spikes:
        on_spikes(seeds, given.runs)
    elif given.new_instances:
        on_new_instances(seeds, given.runs)
    else:
        for case in given.case or CASES:
            winners = [constrained_study(case, seed, given.runs, given.others, given.default).winner for seed in seeds]
            print_places(case, [winner["x"] for winner in winners if winner])


if __name__ == "__main__":
    main()
