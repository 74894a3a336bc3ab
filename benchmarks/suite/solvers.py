"""Problems of real solvers: MBO's two spaces, minisat, PyVRP and scipy's differential evolution."""

import functools
import os
import random
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from minisat import write_formulas
from scoring import solver

import mbotune
from mbotune.solver.problem.benchmark import PAPER_TESTBED, best_known_makespans
from suite.problem import Axis, Problem

GUIDE = Path(__file__).parents[2] / "docs/your-solver.md"
NO_YES = ["no", "yes"]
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
# In this order, each four of the paper's instances cover all sizes and setup levels.
SPREAD = [PAPER_TESTBED[4 * ((place + place // 4) % 4) + place % 4] for place in range(16)]


def with_flags(values):
    return {name: {"no": False, "yes": True}.get(value, value) for name, value in values.items()}


class Solver(Problem):
    """A winner is scored by `scoring_runs` on each instance. Its stand-in is fitted to `fitting_runs`."""

    scoring_runs, fitting_runs = 20, 12_000
    logarithmic = True  # whether the logarithm of a cost is nearer to normal than the cost

    def means(self, values):
        rng = random.Random(repr(values))
        runs = [[self.run(values, at, rng) for at in range(self.instances)] for _ in range(self.scoring_runs)]
        return np.mean(runs, axis=0)

    @functools.cached_property
    def folder(self):
        self._scratch = tempfile.TemporaryDirectory()
        return Path(self._scratch.name)


class Four(Solver):
    """The default study. For the peers, `pairs` stands for birds, and `part` for shared as a part of neighbors."""

    study, budgets, relative, logarithmic = "joint", (1000, 4000), False, False
    scoring_runs, fitting_runs = 500, 160_000
    space = {
        "pairs": Axis("i,log", (1, 20), 5),
        "neighbors": Axis("i,log", (2, 20), 5),
        "tours": Axis("i,log", (1, 10), 1),
        "part": Axis("r", (0.0, 1.0), 0.875),
    }

    def active(self, values):
        values = super().active(values)
        steps = values["neighbors"] - 1
        values["part"] = (min(int(values["part"] * steps), steps - 1) + 0.5) / steps
        return values | ({"threshold": round(values["threshold"] * 20) / 20} if "threshold" in values else {})

    def values_of(self, configuration):
        """Returns a configuration of mbotune's study in the peers' terms."""
        birds, neighbors, shared = (configuration[name] for name in ("birds", "neighbors", "shared"))
        spelled = {name: NO_YES[each] if isinstance(each, bool) else each for name, each in configuration.items()}
        return self.active(self.defaults | spelled | {"pairs": birds // 2, "part": (shared - 0.5) / (neighbors - 1)})

    def run(self, values, instance, rng):
        own = {name: int(value) if name.endswith("stall") else value for name, value in with_flags(values).items()}
        own |= {"birds": 2 * own.pop("pairs") + 1, "shared": 1 + int(own.pop("part") * (own["neighbors"] - 1))}
        seeds = np.array([rng.getrandbits(63)], np.uint64)
        makespan = solver(SPREAD[instance]).run(mbotune.Configuration(**own), 10_000, seeds).makespans[0]
        return 100 * (makespan / best_known_makespans()[SPREAD[instance]] - 1)


class Extended(Four):
    study, scoring_runs, fitting_runs = "extended", 60, 60_000
    space = Four.space | {
        "move": Axis("c", MOVES, "interchange"),
        "candidates": Axis("i,log", (1, 48), 1),
        "acceptance": Axis("c", ["strict", "ties", "threshold"], "strict"),
        "start": Axis("c", ["random", "neh"], "random"),
        "vns": Axis("c", NO_YES, "no"),
        "restructure": Axis("c", NO_YES, "no"),
        "wing": Axis("c", ["alternate", "right"], "alternate"),
        "sharing": Axis("c", ["same", "dealt"], "same"),
        "block_length": Axis("i,log", (2, 30), 8, [("move", MOVES[3:]), ("vns", ["yes"])]),
        "threshold": Axis("r,log", (0.05, 1.5), 0.3, [("acceptance", ["threshold"])]),
        "vns_stall": Axis("o", ["50", "100", "200", "500", "1000", "2000"], "200", [("vns", ["yes"])]),
        "restructure_stall": Axis(
            "o", ["100", "200", "500", "1000", "2000", "4000"], "500", [("restructure", ["yes"])]
        ),
    }


class Minisat(Solver):
    """Debian's minisat on random 3-SAT, for CPU time. Budgets are in runs, so no tuner caps."""

    instances, relative, fitting_runs = 24, False, 12_000
    objective = {"measure": "reported-time", "cutoff": 1000, "capping": False}  # in milliseconds
    space = {
        "var_decay": Axis("r", (0.5, 0.999), 0.95),
        "cla_decay": Axis("r", (0.5, 0.9999), 0.999),
        "rnd_freq": Axis("r", (0.0, 0.5), 0.0),
        "rinc": Axis("r", (1.1, 4.0), 2.0),
        "rfirst": Axis("i,log", (10, 10_000), 100),
        "gc_frac": Axis("r", (0.05, 0.9), 0.2),
        "phase_saving": Axis("c", ["0", "1", "2"], "2"),
        "ccmin_mode": Axis("c", ["0", "1", "2"], "2"),
        "luby": Axis("c", NO_YES, "yes"),
        "pre": Axis("c", NO_YES, "yes"),
        "elim": Axis("c", NO_YES, "yes", [("pre", ["yes"])]),
        "asymm": Axis("c", NO_YES, "no", [("pre", ["yes"])]),
    }

    @functools.cached_property
    def _formulas(self):
        write_formulas(self.folder / "formulas", self.instances, seed=1, variables=(120, 150))
        return self.folder / "formulas"

    def run(self, values, instance, rng):
        spelling = {"yes": "-{}", "no": "-no-{}"}
        switches = [
            spelling.get(value, "-{}={}").format(name.replace("_", "-"), value) for name, value in values.items()
        ]
        fixed = ["minisat", "-verb=0", "-cpu-lim=1", "-rnd-init", f"-rnd-seed={rng.randint(1, 2**30)}"]
        with subprocess.Popen(
            [*fixed, *switches, self._formulas / f"{instance}.cnf"], stdout=subprocess.DEVNULL
        ) as run:
            used = os.wait4(run.pid, 0)[2]
        return min(1000 * (used.ru_utime + used.ru_stime), 999)


class Routing(Solver):
    """PyVRP for 12 ms of CPU time on 60 clients with capacities. The cost is 1 plus the gap in % to a long run."""

    _OPERATORS = ("Relocate2", "Swap11", "Swap21", "Swap22", "SwapTails")
    fitting_runs = 8000
    space = {
        "neighbours": Axis("i,log", (3, 59), 50),
        "symmetric": Axis("c", NO_YES, "yes"),
        "least_changes": Axis("i,log", (1, 15), 1),
        "more_changes": Axis("i,log", (1, 40), 24),
        "history": Axis("i,log", (1, 1000), 300),
        "exhaustive": Axis("c", NO_YES, "yes"),
        "max_penalty": Axis("r,log", (300.0, 100_000.0), 100_000.0),
    } | dict.fromkeys(_OPERATORS, Axis("c", NO_YES, "yes"))

    @functools.cached_property
    def _cases(self):
        import pyvrp

        cases = []
        for instance in range(self.instances):
            rng, model = np.random.default_rng(instance), pyvrp.Model()
            places = [model.add_location(*each) for each in rng.integers(1000, size=(61, 2)).tolist()]
            model.add_depot(places[0])
            for place in places[1:]:
                model.add_client(place, delivery=int(rng.integers(1, 11)))
            model.add_vehicle_type(15, capacity=35 + 5 * instance)
            for one in places:
                for other in places:
                    model.add_edge(one, other, round(np.hypot(one.x - other.x, one.y - other.y)))
            cases.append((data := model.data(), pyvrp.solve(data, pyvrp.stop.MaxIterations(1500)).cost()))
        return cases

    def run(self, values, instance, rng):
        import pyvrp

        (data, reference), values, search = self._cases[instance], with_flags(values), pyvrp.search
        parameters = pyvrp.SolveParams(
            pyvrp.IteratedLocalSearchParams(history_length=values["history"], exhaustive_on_best=values["exhaustive"]),
            pyvrp.PenaltyParams(max_penalty=values["max_penalty"]),
            search.NeighbourhoodParams(num_neighbours=values["neighbours"], symmetric_proximity=values["symmetric"]),
            [search.Relocate1, *(getattr(search, name) for name in self._OPERATORS if values[name])],
            perturbation=search.PerturbationParams(
                values["least_changes"], values["least_changes"] + values["more_changes"]
            ),
        )
        end = time.process_time() + 0.012
        result = pyvrp.solve(data, lambda _: time.process_time() > end, rng.getrandbits(31), False, params=parameters)
        return 1 + float(np.clip(100 * (result.cost() / reference - 1), 0, 50))  # an infeasible result costs infinity


class Evolution(Solver):
    """The solver of the guide. `reach` places the upper end of its mutation between the lower end and 1.9."""

    fitting_runs = 20_000
    space = {
        "strategy": Axis("c", STRATEGIES, "best1bin"),
        "popsize": Axis("i,log", (2, 30), 15),
        "mutation": Axis("r", (0.1, 1.0), 0.5),
        "dither": Axis("c", NO_YES, "yes"),
        "recombination": Axis("r", (0.0, 1.0), 0.7),
        "reach": Axis("r", (0.0, 1.0), 0.3571, [("dither", ["yes"])]),
    }

    @functools.cached_property
    def _solver(self):
        blocks, names = re.findall(r"(?ms)^```\w+\n(.*?)^```", GUIDE.read_text()), {}
        exec(blocks[0], names)
        subprocess.run(["sh", "-c", blocks[1]], cwd=self.folder, check=True)
        return names["solve"], sorted(self.folder.glob("train/*"))

    def run(self, values, instance, rng):
        (solve, files), low = self._solver, values["mutation"]
        parameters = with_flags(values) | {"mutation_high": low + values.get("reach", 0) * (1.9 - low)}
        return solve(parameters, files[instance], rng.getrandbits(31)) + 1e-9
