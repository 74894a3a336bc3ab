"""The paper's MBO, its four parameters tuned, the extended winner and iterated greedy, by number of jobs.

At equal time, each gets the budget that it spends in the time of the extended winner's 10,000 evaluations.
"""

import argparse
import dataclasses
import statistics
import time

from scoring import deviations, solver, with_margin

import mbotune
from mbotune.solver.benchmark import testbed
from mbotune.solver.configuration import CHOICES, MOVES, PAPER_BUDGET

# No study tunes on these.
SIZES = {20: ("ta003", "ta013", "ta023"), 50: ("ta033", "ta043", "ta053"), 100: ("ta063", "ta073", "ta083")}


def seconds_a_run(algorithm, name, budget):
    started = time.thread_time()
    deviations(algorithm, "timing", 3, [name], budget)
    return (time.thread_time() - started) / 3


def equal_time_budget(algorithm, pacer, name):
    budget = PAPER_BUDGET
    for _ in range(2):  # the time of an evaluation depends a little on the budget
        ratios = [seconds_a_run(pacer, name, PAPER_BUDGET) / seconds_a_run(algorithm, name, budget) for _ in range(3)]
        budget = round(budget * statistics.median(ratios))
    return budget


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("export", help="of the default study")
    parser.add_argument("--runs", type=int, default=30)
    options = parser.parse_args()
    extended, tuned = mbotune.preset("extended"), mbotune.read_export(options.export)[0]
    algorithms = {
        "the paper's (11, 5, 1, 4)": mbotune.preset("paper"),
        f"tuned {tuned}": tuned,
        "extended winner": extended,
        "iterated greedy": mbotune.preset("iterated-greedy"),
    }
    rows = {label: ([], []) for label in algorithms}
    for jobs, bases in SIZES.items():
        names = testbed(*bases)
        for label, algorithm in algorithms.items():
            for name in names:
                solver(name).compile(algorithm)
            timed = [
                PAPER_BUDGET if algorithm == extended else equal_time_budget(algorithm, extended, n) for n in names
            ]
            for cells, budgets in zip(rows[label], ([PAPER_BUDGET] * len(names), timed), strict=True):
                tables = [
                    deviations(algorithm, "designs", options.runs, [n], b)[0]
                    for n, b in zip(names, budgets, strict=True)
                ]
                cells.append(with_margin(sum(tables) / len(tables), 2))
            print(f"{jobs} jobs, {label}: {statistics.mean(timed):,.0f} evaluations at equal time")
        pace = statistics.mean(seconds_a_run(extended, name, PAPER_BUDGET) for name in names)
        print(f"{jobs} jobs: {1000 * pace:.1f} ms a run")
    headings = [f"{jobs} jobs, equal {what}" for what in ("evaluations", "time") for jobs in SIZES]
    print(f"| solver | {' | '.join(headings)} |\n|---|{'---:|' * len(headings)}")
    for label, (by_evaluations, by_time) in rows.items():
        print(f"| {label} | {' | '.join(by_evaluations + by_time)} |")
    option_worths(extended, 2 * options.runs)


if __name__ == "__main__":
    main()
