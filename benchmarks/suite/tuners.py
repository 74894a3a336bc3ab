"""The tuners. Each takes a problem, a number of runs and a seed, and returns its winner's values."""

import json
import random
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import optuna

import mbotune
from mbotune.tuning.pieces import PieceResult
from suite.solvers import SPREAD

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parents[1] / "tests"))
from support.simulated import formula_plan  # noqa: E402
from support.synthetic import REFERENCE, SyntheticPool, run_synthetic, synthetic_plan  # noqa: E402


class _MboPool(SyntheticPool):
    """Answers the runs of one of MBO's own studies from a problem."""

    def __init__(self, problem, records):
        super().__init__(None)
        self._problem, self._places = problem, [SPREAD.index(record.name) for record in records]

    def solve(self, piece):
        values, place = self._problem.values_of(piece.configuration), self._places[piece.instance]
        rngs = (random.Random(repr((piece.seed, place, run, values))) for run in piece.runs)
        return PieceResult([round(REFERENCE * (1 + self._problem.run(values, place, rng) / 100)) for rng in rngs], 1e-3)


def ours(problem, runs, seed, run_study=run_synthetic, **more_keys):
    """The real driver with its default settings, on a pool in this process. The validation is the least it can be."""
    keys = {"runs": runs, "seed": seed, "validation": {"runs": 2, "instances": 1, "ablation_runs": 0, "top": 1}}
    keys |= more_keys
    if hasattr(problem, "study"):
        definition = mbotune.load_definition(problem.study).replace(unseen=[], baselines=[], race={}, trials=100_000)
        plan = synthetic_plan(definition.replace(**keys))
        study = run_study(plan, _MboPool(problem, plan.header.instances))
    else:
        cost = lambda values, number, rng: problem.run(values, number - 1, rng)  # noqa: E731
        study = run_study(*formula_plan(cost, problem.instances, **keys, **problem.keys()))
    history = study._history
    assert sum(history.run_count(*key) for key in history.runs if key[0] != "validation") <= runs
    winner = history.trials()[history.outcome.ranking[0]].configuration
    return problem.values_of(winner) if hasattr(problem, "study") else problem.active(winner)


def _cost(problem, values, instances, *stream):
    values = problem.active(values)
    rng = random.Random(repr((stream, values)))
    return float(np.mean([problem.run(values, at, rng) / problem.scales[at] for at in instances]))


def plain_optuna(trials, problem, runs, seed):
    """The usual script, with TPE: each trial has the same number of runs, and the best trial wins."""
    each = runs // trials

    def objective(trial):
        for name, axis in problem.space.items():
            if axis.is_active(trial.params) and axis.kind in "co":
                trial.suggest_categorical(name, axis.domain)
            elif axis.is_active(trial.params):
                suggest = trial.suggest_int if axis.kind[0] == "i" else trial.suggest_float
                suggest(name, *axis.domain, log="log" in axis.kind)
        return _cost(problem, trial.params, [at % problem.instances for at in range(each)], seed, trial.number)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.enqueue_trial(problem.defaults)
    study.optimize(objective, n_trials=trials)
    return problem.active(study.best_params)


def _serve(command, files, together, problem, seed):
    """Answers a tuner's lines `RUN instance seed name=value…` until `WINNER name=value…`.

    The tuner takes `together` of the instances for one.
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        with subprocess.Popen([*map(str, command), str(seed)], cwd=folder, **pipes) as tuner:
            for line in tuner.stdout:
                word, *words = line.split() or [""]
                if word == "WINNER":
                    return problem.active(dict(pair.split("=") for pair in words))
                if word == "RUN":
                    values, first = dict(pair.split("=") for pair in words[2:]), int(words[0]) * together
                    cost = _cost(problem, values, range(first, first + together), seed, *words[:2])
                    print(cost, file=tuner.stdin, flush=True)
    raise RuntimeError(f"{command} named no winner")


def irace(test, together, problem, runs, seed):
    def listed(values):
        return f"({', '.join(map(json.dumps, values))})"

    lines = [
        f'{name} "" {kind} {listed(domain)}'
        + (" | " + " || ".join(f"{parent} %in% c{listed(values)}" for parent, values in when) if when else "")
        for name, (kind, domain, _, when) in problem.space.items()
    ]
    defaults = [str(problem.defaults.get(name, "NA")) for name in problem.space]
    files = {
        "parameters.txt": "\n".join(lines) + "\n",
        "defaults.txt": f"{' '.join(problem.space)}\n{' '.join(defaults)}\n",
    }
    command = ["Rscript", HERE / "irace_client.R", runs // together, problem.instances // together, test]
    return _serve(command, files, together, problem, seed)


def smac(python, together, problem, runs, seed):
    command = [python, HERE / "smac_client.py", runs // together, problem.instances // together]
    return _serve(command, {"space.json": json.dumps(problem.space)}, together, problem, seed)
