"""scipy's differential evolution, as the guide to tuning a solver's cost wraps it."""

import functools
import re
import subprocess
import tempfile
from pathlib import Path

from suite.problem import Axis, Problem
from suite.solvers.base import ON, with_flags

GUIDE = Path(__file__).parents[3] / "docs/your-solver.md"
STRATEGIES = ["best1bin", "best1exp", "rand1bin", "best2bin", "randtobest1bin", "currenttobest1bin"]


class Evolution(Problem):
    """The cost is the best value after 400 evaluations. `reach` places the mutation's upper end, up to 1.9."""

    instances, unseen, scoring_runs, relative = 16, 24, 8, True
    space = {
        "strategy": Axis("c", STRATEGIES, "best1bin"),
        "popsize": Axis("i,log", (2, 30), 15),
        "mutation": Axis("r", (0.1, 1.0), 0.5),
        "dither": ON,
        "recombination": Axis("r", (0.0, 1.0), 0.7),
        "reach": Axis("r", (0.0, 1.0), 0.3571, [("dither", ["yes"])]),
    }

    @functools.cached_property
    def _solver(self):
        blocks, names = re.findall(r"(?ms)^```\w+\n(.*?)^```", GUIDE.read_text()), {}
        exec(blocks[0], names)
        self._scratch = tempfile.TemporaryDirectory()
        folder = Path(self._scratch.name)
        subprocess.run(["sh", "-c", blocks[1]], cwd=folder, check=True)
        return names["solve"], [*sorted(folder.glob("train/*")), *sorted(folder.glob("test/*"))]

    def run(self, values, instance, seed):
        (solve, files), low = self._solver, values["mutation"]
        parameters = with_flags(values) | {"mutation_high": low + values.get("reach", 0) * (1.9 - low)}
        return float(solve(parameters, files[instance], seed))
