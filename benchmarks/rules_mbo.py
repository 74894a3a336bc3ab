"""The shipped study `rules` at several seeds, against the same study without scales_with.

A winner is scored by its gain over the paper's choice on ten unseen shops, in points, from runs of its own.
"""

import argparse
import tempfile

import numpy as np
from scoring import deviations, with_margin
from threadpoolctl import threadpool_limits

import mbotune

SCORING_RUNS = 100  # on each unseen instance, at each budget
UNSEEN = ("SDST50_ta0[01346]3", "SDST125_ta0[01346]3")  # the next instance of each that is tuned on
SEARCH_ONLY = {"unseen": [], "validation": {"top": 1, "runs": 2, "instances": 1, "ablation_runs": 0}}


def unseen_deviation(definition, configuration_for):
    """Returns the mean deviation, where `configuration_for` takes a budget and a number of jobs."""
    shops = [shop for pattern in UNSEEN for shop in mbotune.load_instances(pattern)]
    return np.mean(
        [
            deviations(configuration_for(budget, shop.jobs), "rules", SCORING_RUNS, [shop.name], budget)
            for shop in shops
            for budget in definition.budget
        ]
    )


def tuned(definition, seed):
    with tempfile.TemporaryDirectory() as folder:
        return mbotune.run(definition.replace(**SEARCH_ONLY), seed=seed, workers=0, dir=folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1001, help="try ideas on seeds below 100")
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--only-rules", action="store_true")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    rules = mbotune.load_definition("rules")
    constants = rules.replace(space=mbotune.load_definition("joint").space)
    of_paper = unseen_deviation(rules, lambda *_: mbotune.Configuration())

    gains = []
    for seed in seeds:
        study = tuned(rules, seed)
        own = unseen_deviation(rules, lambda budget, jobs, study=study: study.winner_for(budget=budget, jobs=jobs))
        gains.append(of_paper - own)
        print(f"seed {seed}: {study.winner} gains {gains[-1]:.3f}", flush=True)
    print(f"rules: {with_margin(gains)}", flush=True)

    if not options.only_rules:
        winners = [tuned(constants, seed).winner for seed in seeds]
        gains = [of_paper - unseen_deviation(rules, lambda *_, winner=winner: winner) for winner in winners]
        print(f"constants: {with_margin(gains)}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
