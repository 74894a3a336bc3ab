"""Whole runs of the kernel against mbo.cpp, interleaved, one thread each. Needs g++."""

import argparse
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from mbotune.solver.configuration import PAPER_BUDGET, Configuration
from mbotune.solver.engine import Engine
from mbotune.solver.problem.benchmark import generate

BASES = ("ta001", "ta011", "ta021", "ta031", "ta071", "ta101", "ta111")
SETTINGS = ((11, 5, 1, 4), (21, 5, 2, 2), (5, 20, 1, 2))


def nanoseconds(baseline, instance, setting, rounds):
    """The median time of an evaluation: (C++, ours)."""
    tables = (instance.processing, instance.setup.transpose(1, 2, 0))
    numbers = " ".join(map(str, [instance.jobs, instance.machines, *np.concatenate(tables, axis=None).tolist()]))
    runs = max(2, 6000 // (instance.jobs * instance.machines))
    solver = Engine(instance)
    solver.compile()
    theirs, ours = [], []
    for _ in range(rounds):
        printed = subprocess.check_output([baseline, *map(str, setting), str(runs)], input=numbers, text=True)
        theirs.append(float(printed.split()[0]))
        started = time.perf_counter()
        solver.run(Configuration(*setting), PAPER_BUDGET, np.arange(runs, dtype=np.uint64))
        ours.append((time.perf_counter() - started) / runs)
    return [statistics.median(seconds) * 1e9 / PAPER_BUDGET for seconds in (theirs, ours)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--sizes", type=int, default=len(BASES), help="only the first so many")
    parser.add_argument("--level", default="SDST125", help="long setups need the wider lanes soonest")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        baseline = Path(folder) / "mbo"
        subprocess.run(["g++", "-O3", "-march=native", "-o", baseline, Path(__file__).with_name("mbo.cpp")], check=True)
        print("ns an evaluation, C++ / mbotune = ratio")
        print("| size | " + " | ".join(map(str, SETTINGS)) + " |\n|---|---|---|---|")
        ratios = []
        for base in BASES[: options.sizes]:
            instance = generate(f"{options.level}_{base}")
            row = [nanoseconds(baseline, instance, setting, options.rounds) for setting in SETTINGS]
            ratios.append([theirs / ours for theirs, ours in row])
            cells = " | ".join(f"{theirs:.0f} / {ours:.0f} = {theirs / ours:.1f}×" for theirs, ours in row)
            print(f"| {instance.jobs}×{instance.machines} | {cells} |", flush=True)
    print(f"geometric mean for the paper's choice: {statistics.geometric_mean(row[0] for row in ratios):.1f}×")
    print(f"least ratio: {np.min(ratios):.1f}×")


if __name__ == "__main__":
    main()
