"""mbotune against other tuners: the same solver, space and number of runs; winners scored on fresh seeds.

irace needs Rscript with the package (Debian: r-cran-irace), and SMAC3 a Python of its own (--smac-python).
"""

import argparse
import functools
import json
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import optuna
from scoring import deviations, with_margin

import mbotune
from mbotune import Configuration
from mbotune.solver.benchmark import PAPER_TESTBED

RUNS = 16_000
SCORING_RUNS = 500
HERE = Path(__file__).parent


def ours(study, seed, sampler=None, runs=RUNS, **keys):
    least = {"runs": 2, "ablation_runs": 0, "top": 1}
    definition = mbotune.load_definition(study).replace(unseen=[], validation=least, **keys)
    with tempfile.TemporaryDirectory() as folder:
        done = mbotune.run(definition, seed=seed, runs=runs, trials=100_000, sampler=sampler, workers=0, dir=folder)
        return done.winner, int((done.runs().phase != "validation").sum())


def plain_optuna(sampler, seed):
    """The usual script: 200 trials of 80 runs, and the best trial wins."""

    def objective(trial):
        birds = trial.suggest_int("birds", 3, 41, step=2)
        neighbors, tours = trial.suggest_int("neighbors", 2, 20), trial.suggest_int("tours", 1, 10)
        shared = trial.suggest_int("shared", 1, neighbors - 1)
        return deviations(Configuration(birds, neighbors, tours, shared), (seed, trial.number), 5).mean()

    study = optuna.create_study(sampler=sampler(seed=seed))
    study.enqueue_trial(Configuration().parameters())
    study.optimize(objective, n_trials=RUNS // 80)
    return Configuration(**study.best_params), RUNS


def external(command, seed):
    """Answers a tuner's lines `RUN instance seed l k t x` (instance 0: all 16) until `WINNER l k t x`."""
    spent = 0
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen([*command, str(seed)], cwd=folder, **pipes) as tuner,
    ):
        for line in tuner.stdout:
            word, *numbers = line.split() or [""]
            if word == "WINNER":
                return Configuration(*map(int, numbers)), spent
            if word == "RUN":
                instance, run_seed, *parameters = map(int, numbers)
                names = [PAPER_TESTBED[instance - 1]] if instance else PAPER_TESTBED
                spent += len(names)
                print(
                    deviations(Configuration(*parameters), (seed, run_seed), 1, names).mean(),
                    file=tuner.stdin,
                    flush=True,
                )
    raise SystemExit(f"{command} named no winner")


def tuners(smac_python):
    irace = ["Rscript", str(HERE / "peer_irace.R"), str(RUNS)]
    wide = mbotune.load_definition("joint").space
    return {
        "mbotune": functools.partial(ours, "joint"),
        "plain Optuna TPE": functools.partial(plain_optuna, optuna.samplers.TPESampler),
        "random search": functools.partial(plain_optuna, optuna.samplers.RandomSampler),
        # Its bound allows for 19 values of shared, and some 4 are swept; this one makes it use about RUNS.
        "one at a time": functools.partial(ours, "one-at-a-time", space=wide, runs=21_120),
        "irace, a run an experiment": functools.partial(external, [*irace, "1"]),
        "irace, 16 runs an experiment": functools.partial(external, [*irace, "16"]),
        "SMAC3, 32 runs a trial": functools.partial(external, [smac_python, str(HERE / "peer_smac.py"), str(RUNS)]),
        "mbotune, the paper's ranges": functools.partial(ours, "paper-ranges"),
        "one at a time, the paper's ranges": functools.partial(ours, "one-at-a-time"),
        "mbotune, random sampler": functools.partial(ours, "joint", sampler="random"),
        "mbotune, Optuna's QMC": lambda seed: ours(
            "joint", seed, lambda _: optuna.samplers.QMCSampler(scramble=True, seed=seed)
        ),
        "mbotune, Optuna's NSGA-II": lambda seed: ours(
            "joint", seed, lambda own: optuna.samplers.NSGAIISampler(seed=own)
        ),
    }


def remembered(path, compute):
    if not path.exists():
        path.write_text(json.dumps(compute()))
    return json.loads(path.read_text())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smac-python", required=True)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", default="", help="tuners whose name starts so")
    parser.add_argument("--keep", type=Path, default=Path("build/peers"), help="finished parts are not run again")
    options = parser.parse_args()
    options.keep.mkdir(parents=True, exist_ok=True)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)

    def tune(tuner, seed):
        winner, spent = tuner(seed)
        return [list(winner.parameters().values()), spent]

    def score(winner, stream="score", runs=SCORING_RUNS):
        path = options.keep / f"{stream} {winner}.json"
        return remembered(path, lambda: deviations(Configuration(*winner), (stream, winner), runs).mean())

    results = {}
    for name, tuner in tuners(options.smac_python).items():
        if name.startswith(options.only):
            seeds = range(1, options.seeds + 1)
            results[name] = [
                remembered(options.keep / f"{name} {s}.json", functools.partial(tune, tuner, s)) for s in seeds
            ]
    scores = {name: np.array([score(winner) for winner, _ in found]) for name, found in results.items()}

    # The least of many noisy scores is too low, so the best is chosen and then measured on other seeds.
    winners = sorted({tuple(winner) for found in results.values() for winner, _ in found}, key=lambda w: score(list(w)))
    best = min(map(list, winners[:8]), key=lambda winner: score(winner, "choose", 4 * SCORING_RUNS))
    least, papers = (score(each, "measure", 8 * SCORING_RUNS) for each in (best, [11, 5, 1, 4]))
    print(f"best found by any: {tuple(best)} at {least:.3f}; the paper's choice: {papers:.3f}")
    print(
        "| tuner | runs used | winners' deviation % | distance to the best | behind the first row |"
        "\n|---|---:|---:|---:|---:|"
    )
    first = next(iter(scores.values()))
    for name, values in scores.items():
        spent = np.mean([runs for _, runs in results[name]])
        behind = "" if values is first else with_margin(values - first)
        print(f"| {name} | {spent:,.0f} | {with_margin(values)} | {values.mean() - least:.3f} | {behind} |")


if __name__ == "__main__":
    main()
