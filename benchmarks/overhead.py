"""The CPU time that mbotune and irace spend around a run of a command, start-up included.

Both tune the same small C program, whose own time is taken off. It needs cc, and irace for the `Rscript` that is named.
"""

import argparse
import contextlib
import ctypes
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tomli_w
from scoring import with_margin

MBOTUNE = str(Path(sys.executable).with_name("mbotune"))
SET_SUBREAPER = 36
INSTANCES = 30
# Takes irace's arguments: two ids, a seed, an instance and the values. It adds a byte to the file `runs` for each run.
SOLVER = """
#include <stdio.h>
#include <stdlib.h>
int main(int count, char **words) {
    srand48(atol(words[3]));
    double cost = atoi(words[2]) % 7 + 1;
    for (int i = 5; i < count; i++) {
        double distance = atof(words[i]) - 0.3;
        cost += distance * distance / (i - 4) + 0.02 * drand48() * (1 + distance);
    }
    fputc('.', fopen("runs", "a"));
    printf("%f\\n", cost);
}
"""


def children_cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def milliseconds_a_run(commands, folder):
    """Returns the CPU time of the commands and of all that they start, for each run of the solver."""
    (folder / "runs").write_text("")
    before = children_cpu_seconds()
    for command in commands:
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    with contextlib.suppress(ChildProcessError):
        while True:
            os.wait()
    return 1000 * (children_cpu_seconds() - before) / (folder / "runs").stat().st_size


def ours(folder, names, runs, seed, workers):
    """Returns the command of a study with the least validation, as irace makes none."""
    command = ["./solver", "1", "{instance_id}", "{seed}", "{instance}", *(f"{{{name}}}" for name in names)]
    keys = {
        "instances": ["instances/*"],
        "runs": runs,
        "seed": seed,
        "solver": {"command": command},
        "space": {name: {"min": 0.0, "max": 1.0, "default": 0.5} for name in names},
        "validation": {"top": 1, "runs": 2, "instances": 1, "ablation_runs": 0},
    }
    (folder / "study.toml").write_text(tomli_w.dumps(keys))
    return [MBOTUNE, "run", "study.toml", "--workers", str(workers), "--dir", tempfile.mkdtemp(dir=folder)]


def irace(folder, names, runs, seed, rscript):
    (folder / "parameters.txt").write_text("".join(f'{name} "" r (0, 1)\n' for name in names))
    (folder / "defaults.txt").write_text(f"{' '.join(names)}\n{' '.join('0.5' for _ in names)}\n")
    (folder / "scenario.txt").write_text(
        'trainInstancesDir = "instances"\nconfigurationsFile = "defaults.txt"\ntargetRunner = "./solver"\n'
        f"maxExperiments = {runs}\nseed = {seed}\n"
    )
    return [rscript, "-e", "irace::irace_cmdline(character())"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rscript", default="Rscript", help="one that has irace 4")
    parser.add_argument("--runs", type=int, nargs="+", default=[600, 3000])
    parser.add_argument("--parameters", type=int, nargs="+", default=[5, 30])
    parser.add_argument("--workers", type=int, default=0, help="above 0, mbotune starts Ray")
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    ctypes.CDLL(None).prctl(SET_SUBREAPER, ctypes.c_ulong(1), 0, 0, 0)  # so that the time of orphans counts too
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        subprocess.run(["cc", "-O", "-x", "c", "-o", folder / "solver", "-"], input=SOLVER, text=True, check=True)
        (folder / "instances").mkdir()
        for number in range(INSTANCES):
            (folder / "instances" / str(number)).write_text(str(number))
        own = milliseconds_a_run([["sh", "-c", "for i in $(seq 500); do ./solver 1 1 1 i 0.5; done"]], folder)
        print(f"Milliseconds of CPU time a run, without the solver's own {own:.1f}.")
        print("| parameters | runs | mbotune | irace | ratio |\n|---:|---:|---:|---:|---:|")
        for count in given.parameters:
            names = [f"x{number}" for number in range(count)]
            for runs in given.runs:
                of_ours, of_irace = [], []
                for seed in range(1, given.seeds + 1):  # in turn, so that a drift in speed meets both alike
                    of_ours.append(milliseconds_a_run([ours(folder, names, runs, seed, given.workers)], folder) - own)
                    of_irace.append(milliseconds_a_run([irace(folder, names, runs, seed, given.rscript)], folder) - own)
                ratio = with_margin(np.divide(of_ours, of_irace), 2)
                cells = f"{count} | {runs:,} | {np.mean(of_ours):.1f} | {np.mean(of_irace):.1f} | {ratio}"
                print(f"| {cells} |", flush=True)


if __name__ == "__main__":
    main()
