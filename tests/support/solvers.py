"""Small solvers of a user's, as files in a folder."""

import sys
import textwrap

import tomli_w

# Least at x = 3 and y = 0.25. An instance holds a scale and an offset for its costs.
BOWL = """
import random
from pathlib import Path

def solve(parameters, instance, seed):
    scale, offset = map(float, Path(instance).read_text().split())
    noise = random.Random(repr((seed, sorted(parameters.items())))).gauss(0, 0.3)
    return offset + scale * ((parameters["x"] - 3) ** 2 + 8 * (parameters["y"] - 0.25) ** 2 + noise)
"""
SPACE = {"x": {"min": 0, "max": 10, "default": 8}, "y": {"min": 0.0, "max": 1.0, "default": 0.9}}


def solver_study(folder, source=BOWL, instances=("1 5", "2 3", "1 9"), solver=None, **keys):
    """The file of a study of `source`, which is saved as solver.py."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "solver.py").write_text(textwrap.dedent(source))
    (folder / "train").mkdir(exist_ok=True)
    for number, text in enumerate(instances):
        (folder / f"train/{number}.txt").write_text(text)
    solver = {"function": "solver:solve"} if solver is None else solver
    path = folder / "mine.toml"
    path.write_text(tomli_w.dumps({"instances": "train/*", "runs": 120, "solver": solver, "space": SPACE} | keys))
    return path


def shell_study(folder, script, timeout=None, **keys):
    """The script gets x, y, the instance and the seed as $1 to $4."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "run.sh").write_text("#!/bin/sh\n" + textwrap.dedent(script))
    (folder / "run.sh").chmod(0o755)
    solver = {"command": ["./run.sh", "{x}", "{y}", "{instance}", "{seed}"]} | ({"timeout": timeout} if timeout else {})
    return solver_study(folder, solver=solver, **keys)


PYTHON = [sys.executable, "-I", "-S"]
