"""The tuners. Each takes a problem, a number of runs and a seed, and returns its winner's values."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import mbotune
from mbotune.base.seeds import derive_seed
from mbotune.tuning.records.phases import VALIDATION
from mbotune.tuning.records.pieces import PieceResult
from suite.problem import SEEDS
from suite.solvers import mbo

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parents[1] / "tests"))
from support.simulated import formula_plan  # noqa: E402
from support.synthetic import REFERENCE, SyntheticPool, run_synthetic, synthetic_plan  # noqa: E402


class _MboPool(SyntheticPool):
    """Answers the runs of one of MBO's own studies from a problem."""

    def __init__(self, problem, records):
        super().__init__(None)
        self._problem, self._places = problem, [mbo.NAMES.index(record.name) for record in records]

    def solve(self, piece):
        values, place = self._problem.values_of(piece.configuration), self._places[piece.instance]
        deviations = [
            self._problem.run(values, place, derive_seed(piece.seed, place, run) % SEEDS) for run in piece.runs
        ]
        return PieceResult([round(REFERENCE * (1 + deviation / 100)) for deviation in deviations], 1e-3)


def study_of(problem, runs, seed, run_study=run_synthetic, **more_keys):
    """Runs the real driver on a pool in this process, with its default settings and the least validation."""
    keys = {"runs": runs, "seed": seed, "validation": {"runs": 2, "instances": 1, "ablation_runs": 0, "top": 1}}
    keys |= more_keys
    if problem.study:
        definition = mbotune.load_definition(problem.study).replace(unseen=[], baselines=[], race={}, trials=100_000)
        plan = synthetic_plan(definition.replace(**keys))
        return run_study(plan, _MboPool(problem, plan.header.instances))

    def cost(values, number, rng):
        return problem.run(problem.active(values), number - 1, rng.randrange(SEEDS))

    return run_study(*formula_plan(cost, problem.instances, shares_luck=True, **(problem.keys() | keys)))


def values_of(problem, configuration):
    """Returns a configuration of mbotune's study in the problem's terms."""
    return problem.values_of(configuration) if problem.study else problem.active(configuration)


def ours(problem, runs, seed, **options):
    history = study_of(problem, runs, seed, **options)._history
    assert history.runs.total() - history.runs.total([VALIDATION]) <= runs
    return values_of(problem, history.trials()[history.outcome.ranking[0]].configuration)


def _serve(command, files, problem, seed):
    """Answers a tuner's lines `RUN instance seed name=value…` until `WINNER name=value…`."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    variables = os.environ | {"PYTHONHASHSEED": "0"}  # or SMAC would not repeat
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        with subprocess.Popen([*map(str, command), str(seed)], cwd=folder, env=variables, **pipes) as tuner:
            for line in tuner.stdout:
                word, *words = line.split() or [""]
                if word == "WINNER":
                    return problem.active(dict(pair.split("=") for pair in words))
                if word == "RUN":
                    values, instance = problem.active(dict(pair.split("=") for pair in words[2:])), int(words[0])
                    cost = problem.run(values, instance, derive_seed(seed, *words[:2]) % SEEDS)
                    print(cost / problem.scales[instance], file=tuner.stdin, flush=True)
    raise RuntimeError(f"{command} named no winner")


def irace(rscript, problem, runs, seed):
    """It has its t-test where a cost stands for a time, and its default, the F-test, for a solution's quality."""

    def listed(values):
        return f"({', '.join(map(json.dumps, values))})"

    lines = [
        f'{name} "" {kind} {listed(domain)}'
        + (" | " + " | ".join(f"{parent} %in% c{listed(values)}" for parent, values in when) if when else "")
        for name, (kind, domain, _, when) in problem.space.items()
    ]
    defaults = [str(problem.defaults.get(name, "NA")) for name in problem.space]
    files = {
        "parameters.txt": "\n".join(lines) + "\n",
        "defaults.txt": f"{' '.join(problem.space)}\n{' '.join(defaults)}\n",
    }
    test = "t-test" if problem.counts_work else "F-test"
    command = [rscript, HERE / "irace_client.R", runs, problem.instances, test, problem.deterministic]
    return _serve(command, files, problem, seed)


def smac(python, problem, runs, seed):
    command = [python, HERE / "smac_client.py", runs, problem.instances, json.dumps(problem.deterministic)]
    return _serve(command, {"space.json": json.dumps(problem.space)}, problem, seed)
