"""Debian's minisat, tuned for CPU time by mbotune and by irace with capping, at equal solver time.

It needs minisat, and Rscript with irace 3.5. Winners are scored on formulas that neither tuner saw.
"""

import argparse
import json
import os
import random
import re
import resource
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scoring import with_margin

import mbotune

CUTOFF, PENALTY = 1, 10
SPACE = {
    "var-decay": {"min": 0.5, "max": 0.999, "default": 0.95},
    "cla-decay": {"min": 0.5, "max": 0.9999, "default": 0.999},
    "rnd-freq": {"min": 0.0, "max": 0.5, "default": 0.0},
    "rinc": {"min": 1.1, "max": 4.0, "default": 2.0},
    "rfirst": {"min": 10, "max": 10_000, "log": True, "default": 100},
    "phase-saving": {"values": [0, 1, 2], "ordered": False, "default": 2},
    "ccmin-mode": {"values": [0, 1, 2], "ordered": False, "default": 2},
    "restarts": {"values": ["luby", "no-luby"], "default": "luby"},
}
SWITCHES = {name: "-" if name == "restarts" else f"-{name}=" for name in SPACE}
FIXED = ["minisat", "-verb=0", "-rnd-init"]
# irace's runner. Like ours, it ends a run at its bound in CPU time, so that both tuners save the same by capping.
RUNNER = """#!/bin/bash
seed=$3 instance=$4 bound=$5; shift 5
TIMEFORMAT='%3U %3S'
run=(./limited "$bound" minisat -verb=0 -rnd-init -rnd-seed="$seed" "$@" "$instance")
times=$( { time "${run[@]}" > /dev/null 2>&1; } 2>&1 )
echo "$times" | tail -n 1 | awk -v bound="$bound" '{ t = $1 + $2; if (t > bound) t = bound; print t, t }'
"""
LIMITED = """
#include <stdlib.h>
#include <sys/time.h>
#include <unistd.h>
int main(int count, char **words) {
    double seconds = atof(words[1]);
    struct itimerval timer = {{0, 0}, {(long)seconds, (long)((seconds - (long)seconds) * 1e6) | 1}};
    setitimer(ITIMER_PROF, &timer, 0);
    return execvp(words[2], words + 2);
}
"""


def write_formulas(folder, count, seed, variables=(150, 185)):
    """Random 3-SAT at 4.26 clauses a variable, where about half of the formulas can be satisfied."""
    folder.mkdir()
    rng = random.Random(seed)
    for number in range(count):
        size = rng.randint(*variables)
        clauses = [
            [rng.choice((-1, 1)) * each for each in rng.sample(range(1, size + 1), 3)] for _ in range(int(4.26 * size))
        ]
        lines = [f"p cnf {size} {len(clauses)}", *(" ".join(map(str, [*clause, 0])) for clause in clauses)]
        (folder / f"{number}.cnf").write_text("\n".join(lines) + "\n")


def ours(folder, budget, seed):
    command = [*FIXED, "-cpu-lim={cutoff}", "-rnd-seed={seed}", *(f"{SWITCHES[n]}{{{n}}}" for n in SPACE), "{instance}"]
    definition = mbotune.StudyDefinition(
        instances="train/*",
        time_budget=budget,
        objective={"measure": "cpu-time", "cutoff": CUTOFF, "penalty": PENALTY},
        solver={"command": command, "exit_codes": [10, 20]},
        space=SPACE,
        validation={"top": 1, "runs": 2, "instances": 1, "ablation_runs": 0},
        folder=folder,
    )
    study = mbotune.run(definition, name=f"seed-{seed}", seed=seed, workers=0, dir=folder)
    return study.winner, study.runs().query("phase != 'validation'").seconds.sum(), study.export()["trials"]


def irace(folder, budget, seed):
    def declared(name, entry):
        domain = entry.get("values") or (entry["min"], entry["max"])
        kind = "c" if "values" in entry else "i,log" if entry.get("log") else "r"
        return f'{name.replace("-", "_")} "{SWITCHES[name]}" {kind} ({", ".join(map(json.dumps, domain))})\n'

    (folder / "parameters.txt").write_text("".join(declared(*each) for each in SPACE.items()))
    rows = [[name.replace("-", "_") for name in SPACE], [str(entry["default"]) for entry in SPACE.values()]]
    (folder / "defaults.txt").write_text("".join(" ".join(row) + "\n" for row in rows))
    (folder / "target-runner").write_text(RUNNER)
    (folder / "target-runner").chmod(0o755)
    subprocess.run(["cc", "-x", "c", "-o", folder / "limited", "-"], input=LIMITED, text=True, check=True)
    settings = (
        f'trainInstancesDir = "train", configurationsFile = "defaults.txt", targetRunner = "./target-runner", '
        f"maxTime = {budget}, capping = TRUE, boundMax = {CUTOFF}, boundPar = {PENALTY}, boundDigits = 3, "
        f'minMeasurableTime = 0.001, seed = {seed}, parallel = {os.cpu_count()}, logFile = "irace.Rdata"'
    )
    program = (
        "suppressMessages(library(irace));"
        f'elites <- irace(defaultScenario(list({settings})), readParameters("parameters.txt"));'
        'load("irace.Rdata"); cat("\\nWINNER", sum(iraceResults$experimentLog[, "time"]), '
        'nrow(iraceResults$allConfigurations), unlist(removeConfigurationsMetaData(elites[1, ])), "\\n")'
    )
    done = subprocess.run(["Rscript", "-e", program], cwd=folder, capture_output=True, text=True)
    if not (found := re.search(r"WINNER (.*)", done.stdout)):
        raise SystemExit(done.stdout[-2000:] + done.stderr)
    seconds, tried, *values = found[1].split()
    return dict(zip(SPACE, values, strict=True)), float(seconds), int(tried)


def cpu_time(parameters, formula):
    """Of one run with a fixed seed, penalised as in the tuning."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    switches = [f"{SWITCHES[name]}{value}" for name, value in parameters.items()]
    code = subprocess.run([*FIXED, f"-cpu-lim={CUTOFF}", *switches, formula], capture_output=True).returncode
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime if code in (10, 20) else PENALTY * CUTOFF


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=30.0, help="seconds of solver time")
    parser.add_argument("--first-seed", type=int, default=101, help="try ideas on seeds below 100")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        write_formulas((folder := Path(scratch)) / "train", 100, seed=1)
        write_formulas(folder / "unseen", 150, seed=2)
        winners = {"defaults": [{name: entry["default"] for name, entry in SPACE.items()}]}
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            for tuner in (ours, irace):
                winner, seconds, tried = tuner(folder, options.budget, seed)
                winners.setdefault(tuner.__name__, []).append(winner)
                print(f"seed {seed}, {tuner.__name__}: {tried} configurations in {seconds:.1f} s; {winner}", flush=True)
        # Formula by formula, so that a drift in the machine's speed meets all winners alike.
        times = [
            {name: [cpu_time(winner, formula) for winner in each] for name, each in winners.items()}
            for formula in sorted((folder / "unseen").iterdir())
        ]
    means = {name: 1000 * np.mean([each[name] for each in times], axis=0) for name in winners}
    print(f"mean CPU time on unseen formulas, in ms: defaults {means['defaults'][0]:.1f}")
    for name in ("ours", "irace"):
        ahead = (means[name] < means["defaults"]).sum()
        print(f"{name}: {with_margin(means[name])}; ahead of the defaults at {ahead} seeds")
    print(f"irace behind by {with_margin(means['irace'] - means['ours'])}")


if __name__ == "__main__":
    main()
