"""What each option is worth, changed one at a time."""

import argparse
import dataclasses
import logging

import numpy as np
from scoring import deviations, with_margin

import mbotune
from mbotune.solver.configuration import CHOICES, SCALES
from mbotune.solver.own_moves.naming import MOVES
from mbotune.solver.problem.benchmark import generate, testbed

ONE_OF_EACH_CLASS = testbed(*(f"ta{number:03}" for number in range(6, 120, 10)))


def option_worths(extended, runs):
    """Each option on the paper's instances: switched on in the paper's algorithm, and set in the winner."""
    changes = [{"move": move} for move in MOVES] + [{"candidates": 1}, {"candidates": 16}]
    changes += [{name: value} for name, values in CHOICES.items() for value in values]
    changes += [{name: value} for name in ("vns", "restructure") for value in (False, True)]
    bases = {base: deviations(base, "options", runs) for base in (mbotune.Configuration(), extended)}
    print("| option | gain in the paper's algorithm | gain in the extended winner |\n|---|---:|---:|")
    for change in changes:
        cells = []
        for base, before in bases.items():
            changed = dataclasses.replace(base, **change)
            cells.append(
                "" if changed == base else with_margin((before - deviations(changed, "options", runs)).mean(axis=0), 2)
            )
        if any(cells):
            print("| `{}={}` | {} | {} |".format(*change.popitem(), *cells), flush=True)
    strict, ties = (
        deviations(mbotune.Configuration(move="insertion", acceptance=rule), "options", 4 * runs)
        for rule in ("strict", "ties")
    )
    print(f"gain of ties with insertions alone: {with_margin((strict - ties).mean(axis=0), 2)}")


def worths_in_auto(preset, changes, **limit):
    """What the preset loses by each change, on unseen instances of every class."""
    instances = list(map(generate, ONE_OF_EACH_CLASS))

    def scores(configuration):
        solutions = [mbotune.solve(each, configuration, runs=2, workers=2, **limit) for each in instances]
        return np.array([100 * (np.mean(each.makespans) / each.best_known - 1) for each in solutions])

    before = scores(base := mbotune.preset(preset))
    for label, change in (changes | {"no exponents": dict.fromkeys(SCALES, 0)}).items():
        loss = scores(dataclasses.replace(base, **change)) - before
        print(f"{preset}, {label}: {with_margin(loss, 2)}; on SDST10 alone {with_margin(loss[:12], 2)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=60)
    options = parser.parse_args()
    logging.disable()
    random_start = {"random start": {"start": "random"}}
    worths_in_auto("auto", random_start | {"no shortlist": {"shortlist": 1}})
    worths_in_auto("auto-timed", random_start | {"no rebuilding": {"rebuild": 0}}, work="0.2 * n * m")
    option_worths(mbotune.preset("extended"), options.runs)


if __name__ == "__main__":
    main()
