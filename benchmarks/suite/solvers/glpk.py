"""The MIP solver GLPK, from Debian."""

import itertools
import random

from suite.problem import Axis
from suite.solvers.base import OFF, Command

ITEMS, KNAPSACKS, CONFLICTS = 15, 3, 12


class Glpk(Command):
    """Solves knapsack problems with conflicts. The cost is the number of simplex iterations, whatever the seed."""

    deterministic, suffix, count = True, ".lp", r"\+ *(\d+): mip"
    space = {
        "branching": Axis("c", ["first", "last", "mostf", "drtom", "pcost"], "drtom"),
        "backtracking": Axis("c", ["dfs", "bfs", "bestp", "bestb"], "bestb"),
        "mip_presolver": Axis("c", ["intopt", "nointopt"], "intopt"),
        "lp_presolver": Axis("c", ["presol", "nopresol"], "presol", [("mip_presolver", ["nointopt"])]),
        "simplex": Axis("c", ["primal", "dual"], "primal"),
        "basis": Axis("c", ["std", "adv", "bib"], "adv"),
        "pricing": Axis("c", ["steep", "nosteep"], "steep"),
        "ratio_test": Axis("c", ["relax", "norelax", "flip"], "relax"),
        "scaling": Axis("c", ["scale", "noscale"], "scale"),
        "update": Axis("c", ["ft", "cbg", "cgr"], "ft"),
    } | dict.fromkeys(["fpump", "gomory", "mir", "cover", "clique"], OFF)

    def text(self, instance):
        rng = random.Random(instance)
        weights = [[rng.randint(5, 60) for _ in range(ITEMS)] for _ in range(KNAPSACKS)]
        profits = [sum(own) // KNAPSACKS + rng.randint(1, 20) for own in zip(*weights, strict=True)]
        conflicts = rng.sample(list(itertools.combinations(range(ITEMS), 2)), CONFLICTS)
        lines = ["Maximize", _sum(profits), "Subject To"]
        lines += [f"{_sum(row)} <= {sum(row) // 3}" for row in weights]
        lines += [f"x{one} + x{other} <= 1" for one, other in conflicts]
        return "\n".join([*lines, "Binary", *(f"x{item}" for item in range(ITEMS)), "End", ""])

    def command(self, values, seed):
        switches = [name if value == "yes" else value for name, value in values.items() if value != "no"]
        return ["glpsol", *(f"--{switch}" for switch in switches), "--lp"]


def _sum(factors):
    return " + ".join(f"{factor} x{item}" for item, factor in enumerate(factors))
