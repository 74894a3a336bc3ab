"""The three tuning problems of peers.py, in a form that every tuner can take."""

import functools
import math
import re
import runpy
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scoring import deviations

import mbotune
from mbotune.solver.problem.benchmark import PAPER_TESTBED

GUIDE = Path(__file__).parents[1] / "docs/your-solver.md"
MOVES = [
    "interchange",
    "swap",
    "insertion",
    "block",
    "insertion+block",
    "swap+block",
    "interchange+swap+insertion+block",
]
STRATEGIES = ["best1bin", "best1exp", "rand1bin", "best2bin", "randtobest1bin", "currenttobest1bin"]

# name: (irace's type, domain, default, condition). A condition is a list of (parameter, values), joined by "or".
# `pairs` stands for birds, which are odd, and `part` for shared, as a part of what neighbors allows.
FOUR = {
    "pairs": ("i,log", (1, 20), 5, None),
    "neighbors": ("i,log", (2, 20), 5, None),
    "tours": ("i,log", (1, 10), 1, None),
    "part": ("r", (0, 1), 0.875, None),
}
EXTENDED = FOUR | {
    "move": ("c", MOVES, "interchange", None),
    "candidates": ("i,log", (1, 48), 1, None),
    "acceptance": ("c", ["strict", "ties", "threshold"], "strict", None),
    "start": ("c", ["random", "neh"], "random", None),
    "vns": ("c", ["no", "yes"], "no", None),
    "restructure": ("c", ["no", "yes"], "no", None),
    "wing": ("c", ["alternate", "right"], "alternate", None),
    "sharing": ("c", ["same", "dealt"], "same", None),
    "block_length": ("i,log", (2, 30), None, [("move", MOVES[3:]), ("vns", ["yes"])]),
    "threshold": ("r,log", (0.05, 1.5), None, [("acceptance", ["threshold"])]),
    "vns_stall": ("o", ["50", "100", "200", "500", "1000", "2000"], None, [("vns", ["yes"])]),
    "restructure_stall": ("o", ["100", "200", "500", "1000", "2000", "4000"], None, [("restructure", ["yes"])]),
}
EVOLUTION = {
    "strategy": ("c", STRATEGIES, "best1bin", None),
    "popsize": ("i,log", (2, 30), 15, None),
    "mutation": ("r", (0.1, 1), 0.5, None),
    "dither": ("c", ["no", "yes"], "yes", None),
    "recombination": ("r", (0, 1), 0.7, None),
    "reach": ("r", (0, 1), 0.3571, [("dither", ["yes"])]),  # from mutation to 1.9
}
# In this order, each four cover all sizes and setup levels, or all functions.
SPREAD = [4 * ((place + place // 4) % 4) + place % 4 for place in range(16)]


def typed(values):
    return {name: {"no": False, "yes": True}.get(value, value) for name, value in values.items()}


class Mbo:
    def __init__(self, study, space):
        self.study, self.space = study, space

    def parameters(self, values):
        values = typed(values)
        neighbors = int(values["neighbors"])
        values["birds"] = 2 * int(values.pop("pairs")) + 1
        values["shared"] = min(1 + int(float(values.pop("part")) * (neighbors - 1)), neighbors - 1)
        if "threshold" in values:
            values["threshold"] = round(float(values["threshold"]) * 20) / 20
        return {name: int(value) if str(value).isdigit() else value for name, value in values.items()}

    def cost(self, parameters, instances, stream):
        names = [PAPER_TESTBED[index] for index in instances]
        return deviations(mbotune.Configuration(**parameters), stream, 1, names).mean()

    def score(self, parameters, stream, factor=1):
        runs = factor * (500 if self.space is FOUR else 40)
        return deviations(mbotune.Configuration(**parameters), stream, runs).mean()


class Evolution:
    """The solver of the guide. Peers get the logarithm of its cost, which spares them the instances' scales."""

    space = EVOLUTION

    @functools.cached_property
    def study(self):
        self._scratch = tempfile.TemporaryDirectory()
        folder, blocks = Path(self._scratch.name), re.findall(r"(?ms)^```\w+\n(.*?)^```", GUIDE.read_text())
        (folder / "evolve.py").write_text(blocks[0])
        subprocess.run(["sh", "-c", blocks[1]], cwd=folder, check=True)
        (folder / "evolve.toml").write_text(blocks[2])
        return folder / "evolve.toml"

    @functools.cached_property
    def _solver(self):
        return runpy.run_path(self.study.with_suffix(".py"))["solve"], sorted(self.study.parent.glob("train/*"))

    def parameters(self, values):
        values = typed(values)
        for name in ("mutation", "recombination"):
            values[name] = float(values[name])
        if "reach" in values:
            values["mutation_high"] = values["mutation"] + float(values.pop("reach")) * (1.9 - values["mutation"])
        return values | {"popsize": int(values["popsize"])}

    def cost(self, parameters, instances, stream):
        solve, files = self._solver
        seeds = np.random.default_rng(list(repr(stream).encode())).integers(2**31, size=16)
        return np.mean([math.log10(solve(parameters, files[index], seeds[index]) + 1e-12) for index in instances])

    def score(self, parameters, stream, factor=1):
        return np.mean([self.cost(parameters, range(16), (stream, run)) for run in range(15 * factor)])


PROBLEMS = {"four": Mbo("joint", FOUR), "extended": Mbo("extended", EXTENDED), "evolution": Evolution()}
