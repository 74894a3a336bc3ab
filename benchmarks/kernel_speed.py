"""Whole runs of the kernel against mbo.cpp, in turns and in CPU time, on one thread each. Needs g++."""

import argparse
import subprocess
import tempfile
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np

import mbotune
from mbotune.solver.configuration import PAPER_BUDGET, PAPER_PARAMETERS, Configuration
from mbotune.solver.engine import Engine
from mbotune.solver.problem.benchmark import PAPER_TESTBED, generate

PAPER, WINNER = (11, 5, 1, 4), (5, 9, 1, 8)
LARGER = ("SDST125_ta071", "SDST125_ta101", "SDST125_ta111")


def visited(folder, count):
    """The configurations of so many random runs of the default study. It is run first, unless the folder has it."""
    runs = mbotune.run("joint", workers=0, dir=folder).runs(details=True).dropna(subset=list(PAPER_PARAMETERS))
    return [tuple(map(int, row)) for row in runs[list(PAPER_PARAMETERS)].sample(count, random_state=0).to_numpy()]


def nanoseconds(baseline, instance, setting, rounds):
    """The median time of an evaluation: (C++, ours). Ours makes more runs, so that both take about as long."""
    tables = (instance.processing, instance.setup.transpose(1, 2, 0))
    numbers = " ".join(map(str, [instance.jobs, instance.machines, *np.concatenate(tables, axis=None).tolist()]))
    runs = max(2, 600 // (instance.jobs * instance.machines))
    seeds = np.arange(8 * runs, dtype=np.uint64)
    solver = Engine(instance)
    solver.compile()
    theirs, ours = [], []
    for _ in range(rounds):
        printed = subprocess.check_output([baseline, *map(str, setting), str(runs)], input=numbers, text=True)
        theirs.append(float(printed.split()[0]))
        ours.append(solver.run(Configuration(*setting), PAPER_BUDGET, seeds).kernel_seconds / len(seeds))
    return [median(seconds) * 1e9 / PAPER_BUDGET for seconds in (theirs, ours)]


def cell(times):
    theirs, ours = map(geometric_mean, zip(*times, strict=True))
    return f"{theirs:.0f} / {ours:.0f} = {theirs / ours:.1f}×"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--visited", type=int, default=12, help="how many of the default study's runs to sample")
    parser.add_argument("--dir", help="a results folder that may hold the default study already")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        baseline = Path(folder) / "mbo"
        subprocess.run(["g++", "-O3", "-march=native", "-o", baseline, Path(__file__).with_name("mbo.cpp")], check=True)
        sample = visited(options.dir or folder, options.visited)
        print("visited:", *sample)

        def measured(name, settings):
            return [nanoseconds(baseline, generate(name), setting, options.rounds) for setting in settings]

        columns = ([PAPER], [WINNER], sample)
        times = {name: [measured(name, settings) for settings in columns] for name in PAPER_TESTBED}
        times |= {name: [measured(name, settings) for settings in columns[:2]] for name in LARGER}
    sizes = {name: "{0.jobs}×{0.machines}".format(generate(name)) for name in times}
    rows = {"the paper's 16": list(PAPER_TESTBED)}
    for name, size in sizes.items():
        rows.setdefault(size, []).append(name)
    print("ns an evaluation, C++ / mbotune = ratio, as geometric means")
    print(f"| instances | {PAPER} | {WINNER} | visited |\n|---|---|---|---|")
    for title, names in rows.items():
        by_column = zip(*(times[name] for name in names), strict=True)
        cells = [cell([pair for pairs in column for pair in pairs]) for column in by_column]
        print(f"| {title} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
