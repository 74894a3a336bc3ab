"""The built-in MBO, on the space of the study `extended`."""

import numpy as np
from scoring import solver

import mbotune
from mbotune.solver.configuration import PAPER_BUDGET
from mbotune.solver.problem.benchmark import PAPER_TESTBED, best_known_makespans
from suite.problem import Axis, Problem
from suite.solvers.base import NO_YES, OFF, with_flags

MOVES = [
    "interchange",
    "swap",
    "insertion",
    "block",
    "insertion+block",
    "swap+block",
    "interchange+swap+insertion+block",
]
# The peers choose places in these lists, as irace 4.4 fails on an ordinal parameter that has a condition.
STALLS = {"vns_stall": [50, 100, 200, 500, 1000, 2000], "restructure_stall": [100, 200, 500, 1000, 2000, 4000]}
# The paper's instances, and for each the next three of its size and its setups.
NAMES = [f"{name[:-3]}{int(name[-3:]) + step:03}" for step in range(4) for name in PAPER_TESTBED]


class Mbo(Problem):
    """The cost is the deviation in %. For the peers, `pairs` stands for birds, and `part` for shared over neighbors."""

    study, instances, unseen, scoring_runs = "extended", 16, 48, 4
    budgets = (600, 1500)  # irace refuses less than 504 runs here
    space = {
        "pairs": Axis("i,log", (1, 20), 5),
        "neighbors": Axis("i,log", (2, 20), 5),
        "tours": Axis("i,log", (1, 10), 1),
        "part": Axis("r", (0.0, 1.0), 0.875),
        "move": Axis("c", MOVES, "interchange"),
        "candidates": Axis("i,log", (1, 48), 1),
        "acceptance": Axis("c", ["strict", "ties", "threshold"], "strict"),
        "start": Axis("c", ["random", "neh"], "random"),
        "vns": OFF,
        "restructure": OFF,
        "wing": Axis("c", ["alternate", "right"], "alternate"),
        "sharing": Axis("c", ["same", "dealt"], "same"),
        "block_length": Axis("i,log", (2, 30), 8, [("move", MOVES[3:]), ("vns", ["yes"])]),
        "threshold": Axis("r,log", (0.05, 1.5), 0.3, [("acceptance", ["threshold"])]),
        "vns_stall": Axis("i", (0, 5), 2, [("vns", ["yes"])]),
        "restructure_stall": Axis("i", (0, 5), 2, [("restructure", ["yes"])]),
    }

    def active(self, values):
        values = super().active(values)
        steps = values["neighbors"] - 1
        values["part"] = (min(int(values["part"] * steps), steps - 1) + 0.5) / steps
        if "threshold" in values:
            values["threshold"] = round(values["threshold"] * 20) / 20
        return values

    def values_of(self, configuration):
        """Returns a configuration of mbotune's study in the peers' terms."""
        birds, neighbors, shared = (configuration[name] for name in ("birds", "neighbors", "shared"))
        spelled = {name: NO_YES[each] if isinstance(each, bool) else each for name, each in configuration.items()}
        spelled |= {name: stalls.index(spelled[name]) for name, stalls in STALLS.items() if name in spelled}
        return self.active(self.defaults | spelled | {"pairs": birds // 2, "part": (shared - 0.5) / (neighbors - 1)})

    def run(self, values, instance, seed):
        own = {name: STALLS[name][value] if name in STALLS else value for name, value in with_flags(values).items()}
        own |= {"birds": 2 * own.pop("pairs") + 1, "shared": 1 + int(own.pop("part") * (own["neighbors"] - 1))}
        name, seeds = NAMES[instance], np.array([seed], np.uint64)
        makespan = solver(name).run(mbotune.Configuration(**own), PAPER_BUDGET, seeds).makespans[0]
        return float(100 * (makespan / best_known_makespans()[name] - 1))
