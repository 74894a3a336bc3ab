"""The SAT solver CaDiCaL, from Debian."""

import itertools
import random

from suite.problem import Axis
from suite.solvers.base import NO_YES, OFF, ON, Command

VERTICES, EDGES, COLOURS = 40, 168, 4  # near the edges at which such graphs can no longer be coloured
MOST_CONFLICTS = 1000


def _with(parent, kind, domain, default):
    return Axis(kind, domain, default, [(parent, ["yes"])])


class Cadical(Command):
    """Colours random graphs. The cost is the number of propagations, and a run stops at `MOST_CONFLICTS`."""

    budgets, suffix, count = (750, 2000), ".cnf", r"c propagations: +(\d+)"
    space = {
        "bump": ON,
        "bumpreason": ON,
        "bumpreasondepth": _with("bumpreason", "i", (1, 3), 1),
        "chrono": Axis("c", ["0", "1", "2"], "1"),
        "chronoalways": OFF,
        "chronolevelim": Axis("i,log", (1, 1000), 100),
        "chronoreusetrail": ON,
        "eagersubsume": ON,
        "eagersubsumelim": _with("eagersubsume", "i,log", (1, 1000), 20),
        "elim": ON,
        "elimint": _with("elim", "i,log", (50, 20_000), 2000),
        "emagluefast": Axis("i,log", (1, 1000), 33),
        "emaglueslow": Axis("i,log", (10, 1_000_000), 100_000),
        "forcephase": OFF,
        "lucky": ON,
        "minimize": ON,
        "minimizedepth": _with("minimize", "i,log", (1, 1000), 1000),
        "phase": ON,
        "probe": ON,
        "probeint": _with("probe", "i,log", (50, 50_000), 5000),
        "reduce": ON,
        "reduceint": _with("reduce", "i,log", (10, 10_000), 300),
        "reducetarget": _with("reduce", "i", (10, 100), 75),
        "rephase": ON,
        "rephaseint": _with("rephase", "i,log", (50, 10_000), 1000),
        "restart": ON,
        "restartint": _with("restart", "i,log", (1, 1000), 2),
        "restartmargin": _with("restart", "i", (0, 100), 10),
        "restartreusetrail": _with("restart", "c", NO_YES, "yes"),
        "reverse": OFF,
        "score": ON,
        "scorefactor": _with("score", "i", (500, 1000), 950),
        "shrink": Axis("o", ["0", "1", "2", "3"], "3"),
        "stabilize": ON,
        "stabilizeint": _with("stabilize", "i,log", (10, 10_000), 1000),
        "stabilizeonly": _with("stabilize", "c", NO_YES, "no"),
        "target": Axis("c", ["0", "1", "2"], "1"),
        "walk": ON,
    }

    def text(self, instance):
        edges = random.Random(instance).sample(list(itertools.combinations(range(VERTICES), 2)), EDGES)
        variables = [[vertex * COLOURS + colour + 1 for colour in range(COLOURS)] for vertex in range(VERTICES)]
        unequal = [[-x, -y] for one, other in edges for x, y in zip(variables[one], variables[other], strict=True)]
        lines = [" ".join(map(str, [*clause, 0])) for clause in variables + unequal]
        return "\n".join([f"p cnf {VERTICES * COLOURS} {len(lines)}", *lines, ""])

    def command(self, values, seed):
        spelled = {"no": "false", "yes": "true"}
        switches = [f"--{name}={spelled.get(value, value)}" for name, value in values.items()]
        return ["cadical", "-n", "-c", str(MOST_CONFLICTS), "--profile=0", f"--seed={seed}", *switches]
