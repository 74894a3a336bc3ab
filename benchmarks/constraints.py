"""How often a winner keeps its constraint in truth, and how near to the edge it lies."""

import argparse
import logging
import statistics
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.constrained import CASES, EDGE, constrained_study


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=600)
    parser.add_argument("--others", type=int, default=1, help="parameters that change only the cost")
    parser.add_argument("--default", type=float, default=0.2, help=f"of x; above {EDGE} it breaks the constraint")
    parser.add_argument("--first-seed", type=int, default=101)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--case", choices=CASES, action="append")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    print(f"{given.seeds} studies of {given.runs} runs a case. The edge is at x = {EDGE}.")
    for case in given.case or CASES:
        seeds = range(given.first_seed, given.first_seed + given.seeds)
        winners = [constrained_study(case, seed, given.runs, given.others, given.default).winner for seed in seeds]
        places = sorted(winner["x"] for winner in winners if winner)
        kept = len([x for x in places if x <= EDGE])
        spread = f"x is {statistics.median(places):.3f}, from {places[0]:.3f} to {places[-1]:.3f}"
        print(f"{case:22} kept in {kept} of {len(places)} winners; {spread}", flush=True)


if __name__ == "__main__":
    main()
