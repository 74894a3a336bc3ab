"""How often a verdict says "better" on a flawed machine: with no true difference, and with a true gain of 20%."""

import argparse
import logging
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.flawed import FLAWS, chaotic_study, flawed_study, says_better

CHAOTIC = "a chaotic deterministic solver"


def share_better(flaw, gain, seeds):
    studies = (chaotic_study(seed, gain) if flaw == CHAOTIC else flawed_study(flaw, seed, gain)[0] for seed in seeds)
    return sum(map(says_better, studies)) / len(seeds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    seeds = range(options.first_seed, options.first_seed + options.studies)
    print("| flaw | no true difference | a true gain of 20% |\n|---|---:|---:|")
    for flaw in (*FLAWS, CHAOTIC):
        print(f"| {flaw} | {share_better(flaw, 0, seeds):.0%} | {share_better(flaw, 0.2, seeds):.0%} |", flush=True)


if __name__ == "__main__":
    main()
