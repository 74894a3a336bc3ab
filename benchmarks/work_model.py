"""The CPU time of random configurations on every size, over the time that the cost model gives them."""

import argparse
import random

import numpy as np
from scipy.optimize import nnls

from mbotune import Configuration, IteratedGreedy
from mbotune.solver import cost_model
from mbotune.solver.engine import Engine
from mbotune.solver.features import features_of
from mbotune.solver.problem.benchmark import generate

MOVES = ["interchange", "swap", "insertion", "block", "insertion+block", "interchange+swap+insertion+block"]


def random_algorithm(rng):
    def between(low, high):
        return round(low * (high / low) ** rng.random())

    neighbors = between(2, 20)
    four = (2 * between(1, 20) + 1, neighbors, between(1, 10), rng.randint(1, neighbors - 1))
    four = (3, rng.choice([2, 3]), 1, 1) if rng.random() < 0.3 else four
    if (draw := rng.random()) < 0.25:
        return IteratedGreedy() if draw < 0.07 else Configuration(*four)
    return Configuration(
        *four,
        move=rng.choice(MOVES),
        block_length=between(2, 30),
        candidates=rng.choice([1, between(2, 50), between(2, 500)]),
        shortlist=rng.choice([1, 1, between(2, 8)]),
        rebuild=rng.choice([0, 0, between(10, 1000) / 1000]),
        rebuild_jobs=between(1, 8),
        acceptance=rng.choice(["strict", "threshold"]),
        start=rng.choice(["random", "neh", "lean-neh"]),
        vns=rng.random() < 0.2,
        restructure=rng.random() < 0.2,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--configurations", type=int, default=25, help="for each size and setup level")
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--fit", action="store_true", help="print the prices that suit this machine")
    options = parser.parse_args()
    rng, cases = random.Random(options.seed), []
    for name in (f"{level}_ta{number:03}" for level in ("SDST10", "SDST125") for number in range(1, 120, 10)):
        instance = generate(name)
        engine, shape = Engine(instance), features_of(instance)
        for algorithm in (random_algorithm(rng) for _ in range(options.configurations)):
            engine.compile(algorithm)
            cases.append((engine, algorithm, shape, cost_model.evaluations_for(algorithm, shape, 4 + shape.jobs / 10)))
    # Passes far apart, as a shared machine's speed drifts.
    seed = np.ones(1, np.uint64)
    seconds = [[engine.run(one, budget, seed).kernel_seconds for engine, one, _, budget in cases] for _ in range(5)]
    measured = 1e9 * np.median(seconds, axis=0)
    table = np.array([[cost_model.units(*case[1:])[name] for name in cost_model.PRICES] for case in cases])
    prices = np.array(list(cost_model.PRICES.values()))
    if options.fit:
        prices = nnls(table / measured[:, None], np.ones(len(cases)))[0]
        print({name: float(f"{price:.2g}") for name, price in zip(cost_model.PRICES, prices, strict=True)})
    ratios = measured / (table @ prices)
    low, middle, high = np.percentile(ratios, [5, 50, 95])
    within = np.mean(abs(np.log(ratios / middle)) < np.log(1.5))
    print(f"time over work, {len(cases)} cases: median {middle:.2f}, 5% to 95% {low:.2f} to {high:.2f}")
    print(f"{within:.1%} are within a factor of 1.5 of the median; the furthest:")
    for index in np.argsort(ratios)[[0, 1, 2, -3, -2, -1]]:
        print(f"{ratios[index]:.2f} {cases[index][2].size} {cases[index][1]}")


if __name__ == "__main__":
    main()
