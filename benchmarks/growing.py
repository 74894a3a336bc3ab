"""Studies that grow, or that continue on a wider range, beside fresh ones: their winners, and their intervals."""

import argparse
import functools
import logging
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from scoring import deviations, with_margin

import mbotune

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.commands import Commands

BEST = dict(zip("abcdef", (0.7, 0.3, 0.65, 0.4, 0.2, 0.8), strict=True))
WIDE = {name: {"min": 0.0, "max": 1.0, "default": 0.5} for name in BEST}
NARROW = WIDE | {name: {"min": 0.0, "max": 0.55, "default": 0.5} for name in "ac"}


def cost(values, instance=0, rng=None):
    """A bowl in six parameters, whose least mean is 1. Without `rng`, its mean."""
    mean = (1 + instance % 3) * (1 + 3 * sum((values[name] - best) ** 2 for name, best in BEST.items()))
    return mean * rng.lognormvariate(-0.045, 0.3) if rng else mean


def of_formula(folder, seed):
    """Returns how to run a study, the narrow space, and a winner's true score with its true gain."""
    commands = Commands(folder, cost, space=WIDE, seed=seed)
    return (
        commands.run,
        NARROW,
        lambda winner: (cost(winner), 100 * (1 - cost(winner) / cost(dict.fromkeys(BEST, 0.5)))),
    )


@functools.cache
def deviation(configuration):
    return deviations(configuration, "growing", 400).mean()


def of_mbo(folder, seed):
    def run(**keys):
        return mbotune.run(mbotune.StudyDefinition(seed=seed, unseen=[], **keys), workers=0, dir=folder)

    def truth(winner):
        return deviation(winner), deviation(mbotune.Configuration()) - deviation(winner)

    return run, mbotune.load_definition("paper-ranges").space, truth


def main(problem, seeds):
    scores, covered = defaultdict(list), defaultdict(list)
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            run, narrow, truth = problem(Path(folder), seed)
            studies = {"fresh, 1,000 runs": run(name="grown", runs=1000)}
            studies["fresh, 2,000 runs"] = run(name="fresh", runs=2000)
            studies["grown from 1,000 to 2,000"] = run(name="grown", runs=2000)
            studies["narrow, 2,000 runs"] = run(name="narrow", runs=2000, space=narrow)
            studies["continued from it, 1,000 runs"] = run(name="continued", runs=1000, continue_from="narrow")
        for name, study in studies.items():
            score, gain = truth(study.winner)
            low, high = study.export()["configurations"][0]["validation"]["gain_interval"]
            scores[name].append(score)
            covered[name].append(low <= gain <= high)
    print(
        "| study | the winner's score | behind the fresh 2,000 | intervals that hold the truth |\n|---|---:|---:|---:|"
    )
    for name, own in scores.items():
        behind = with_margin(np.subtract(own, scores["fresh, 2,000 runs"]))
        print(f"| {name} | {with_margin(own)} | {behind} | {sum(covered[name])} of {len(own)} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", choices=["formula", "mbo"])
    parser.add_argument("--seeds", type=int, default=20)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    main(of_formula if given.problem == "formula" else of_mbo, range(101, 101 + given.seeds))
