"""mbotune against other tuners: the same solver, space and number of runs; winners scored on fresh seeds.

irace needs Rscript with the package (Debian: r-cran-irace), and SMAC3 a Python of its own (--smac-python).
"""

import argparse
import hashlib
import json
import re
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import optuna
from peer_problems import PROBLEMS, SPREAD
from scoring import with_margin

import mbotune

HERE = Path(__file__).parent


def ours(sampler, problem, runs, seed):
    least = {"runs": 2, "ablation_runs": 0, "top": 1}
    definition = mbotune.load_definition(problem.study).replace(unseen=[], baselines=[], race={}, validation=least)
    with tempfile.TemporaryDirectory() as folder:
        done = mbotune.run(definition, seed=seed, runs=runs, trials=100_000, sampler=sampler, workers=0, dir=folder)
        assert (done.runs().phase != "validation").sum() <= runs
        return done.export()["configurations"][0]["parameters"]


def plain_optuna(runs_a_trial, problem, runs, seed):
    """The usual script, with TPE: a trial is a fixed number of runs, and the best trial wins."""

    def objective(trial):
        for name, (kind, domain, _, condition) in problem.space.items():
            if condition and not any(trial.params[parent] in values for parent, values in condition):
                continue
            if kind in "co":
                trial.suggest_categorical(name, domain)
            else:
                (trial.suggest_int if kind[0] == "i" else trial.suggest_float)(name, *domain, log="log" in kind)
        streams = [(seed, trial.number, lap) for lap in range(-(-runs_a_trial // 16))]
        return np.mean([problem.cost(problem.parameters(trial.params), SPREAD[:runs_a_trial], s) for s in streams])

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.enqueue_trial({name: entry[2] for name, entry in problem.space.items() if entry[2] is not None})
    study.optimize(objective, n_trials=runs // runs_a_trial)
    return problem.parameters(study.best_params)


def serve(command, files, together, problem, seed):
    """Answers a tuner's lines `RUN instance seed name=value…` until `WINNER name=value…`.

    The tuner takes `together` of the 16 instances for one.
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        with subprocess.Popen([*map(str, command), str(seed)], cwd=folder, **pipes) as tuner:
            for line in tuner.stdout:
                word, *words = line.split() or [""]
                if word == "WINNER":
                    return problem.parameters(dict(pair.split("=") for pair in words))
                if word == "RUN":
                    parameters = problem.parameters(dict(pair.split("=") for pair in words[2:]))
                    instances = SPREAD[int(words[0]) * together :][:together]
                    print(problem.cost(parameters, instances, (seed, words[1])), file=tuner.stdin, flush=True)
    raise SystemExit(f"{command} named no winner")


def irace(together, test, problem, runs, seed):
    def listed(values):
        return f"({', '.join(map(json.dumps, values))})"

    lines = [
        f'{name} "" {kind} {listed(domain)}'
        + (" | " + " || ".join(f"{parent} %in% c{listed(values)}" for parent, values in when) if when else "")
        for name, (kind, domain, _, when) in problem.space.items()
    ]
    defaults = ["NA" if entry[2] is None else str(entry[2]) for entry in problem.space.values()]
    files = {
        "parameters.txt": "\n".join(lines) + "\n",
        "defaults.txt": f"{' '.join(problem.space)}\n{' '.join(defaults)}\n",
    }
    command = ["Rscript", HERE / "peer_irace.R", runs // together, 16 // together, test]
    return serve(command, files, together, problem, seed)


def smac(python, together, problem, runs, seed):
    command = [python, HERE / "peer_smac.py", runs // together, 16 // together]
    return serve(command, {"space.json": json.dumps(problem.space)}, together, problem, seed)


def contests(smac_python):
    """The tuners of each problem and number of runs. SMAC's own time grows too fast for all but the first."""
    irace_settings = {
        ("four", 4000): [(4, "t-test"), (16, "t-test")],
        ("four", 16_000): [(16, "t-test")],
        ("extended", 1000): [(1, "t-test"), (1, "F-test")],
        ("extended", 4000): [(1, "t-test")],
        ("evolution", 500): [(1, "t-test"), (1, "F-test")],
        ("evolution", 2000): [(1, "t-test")],
    }
    optuna_runs = dict(zip(irace_settings, (32, 80, 8, 16, 4, 16), strict=True))
    for contest, settings in irace_settings.items():
        tuners = {"mbotune": partial(ours, None)}
        if contest[0] == "extended" or contest == ("four", 4000):
            tuners["mbotune with TPE"] = partial(ours, "tpe")
        tuners |= {f"irace, {test}, runs an experiment: {n}": partial(irace, n, test) for n, test in settings}
        tuners[f"plain Optuna, runs a trial: {optuna_runs[contest]}"] = partial(plain_optuna, optuna_runs[contest])
        if smac_python and contest == ("four", 4000):
            tuners["SMAC3, runs a trial: 16"] = partial(smac, smac_python, 16)
        yield contest, tuners


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smac-python")
    parser.add_argument("--first-seed", type=int, default=101, help="try ideas on seeds below 100")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", default="", help="a pattern for 'PROBLEM RUNS TUNER'")
    parser.add_argument("--keep", type=Path, default=Path("build/peers"), help="finished parts are not run again")
    options = parser.parse_args()
    options.keep.mkdir(parents=True, exist_ok=True)
    optuna.logging.set_verbosity(optuna.logging.ERROR)

    def remembered(key, compute, *arguments):
        path = options.keep / f"{key}.json"
        if not path.exists():
            path.write_text(json.dumps(compute(*arguments)))
        return json.loads(path.read_text())

    def score(name, winner, stream="score", factor=1):
        key = hashlib.sha256(json.dumps(winner, sort_keys=True).encode()).hexdigest()[:16]
        return remembered(f"{stream} {name} {key}", PROBLEMS[name].score, winner, (stream, key), factor)

    print("| problem | runs | tuner | winners' score | behind the first |\n|---|---:|---|---:|---:|")
    seeds, best_of_four = range(options.first_seed, options.first_seed + options.seeds), []
    for (name, runs), tuners in contests(options.smac_python):
        first = None
        for label, tuner in tuners.items():
            if re.search(options.only, key := f"{name} {runs} {label}"):
                winners = [remembered(f"{key} {seed}", tuner, PROBLEMS[name], runs, seed) for seed in seeds]
                scores = np.array([score(name, winner) for winner in winners])
                behind = "" if first is None else with_margin(scores - first)
                first = scores if first is None else first
                best_of_four += [winner for winner in winners if name == "four" and winner not in best_of_four]
                print(f"| {name} | {runs:,} | {label} | {with_margin(scores)} | {behind} |", flush=True)
    if best_of_four and not options.only:
        # The least of many noisy scores is too low, so the best is chosen and then measured on other seeds.
        few = sorted(best_of_four, key=partial(score, "four"))[:8]
        best = min(few, key=lambda winner: score("four", winner, "choose", 4))
        print(f"best of the four parameters found by any: {best} at {score('four', best, 'measure', 8):.3f}")


if __name__ == "__main__":
    main()
