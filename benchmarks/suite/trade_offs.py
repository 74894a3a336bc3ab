"""Problems with two objectives: a cost, and the effort that a run takes. Both are to be low."""

import functools
import math
import random
from typing import NamedTuple

import numpy as np
from scoring import solver

import mbotune
from mbotune.solver.cost_model import milliseconds_of
from mbotune.solver.features import features_of
from mbotune.solver.problem.benchmark import PAPER_TESTBED, best_known_makespans, generate
from suite.problem import Axis, Problem
from suite.solvers import mbo, routing
from suite.solvers.base import with_flags

UNIT = (0.0, 1.0)


class Point(NamedTuple):
    """A run's two figures, or their means."""

    effort: float
    cost: float


class TwoObjectives(Problem):
    """`run` returns a Point. A hypervolume is the share of the box from `least` to `most` that a front dominates."""

    instances, scoring_runs = 8, 8
    runs = 1500  # of each tuner
    least: Point
    most: Point

    def truth(self, values):
        """Returns the means over the instances, on seeds that no tuner meets."""
        seeds = range(2**30, 2**30 + self.scoring_runs)
        runs = [self.run(values, at, seed + 1000 * at) for at in range(self.instances) for seed in seeds]
        return Point(*np.mean(runs, axis=0).tolist())

    def hypervolume(self, points, scale=float):
        """Returns that share, with the effort on this `scale`."""
        area, height = 0.0, self.most.cost
        for effort, cost in sorted(points):
            if cost < height and effort < self.most.effort:
                area += (scale(self.most.effort) - scale(max(effort, self.least.effort))) * (height - cost)
                height = cost
        return area / (scale(self.most.effort) - scale(self.least.effort)) / (self.most.cost - self.least.cost)


class Mbo(TwoObjectives, mbo.Mbo):
    """The space of the study `extended` with a budget, on half of the paper's instances. The effort is the work."""

    names = [name for name in PAPER_TESTBED if name.startswith(("SDST50", "SDST125"))]
    space = mbo.Mbo.space | {"budget": Axis("i,log", (300, 30_000), 10_000)}
    least, most = Point(0.01, 0.0), Point(10.0, 20.0)

    def run(self, values, instance, seed):
        own = {name: mbo.STALLS[name][at] if name in mbo.STALLS else at for name, at in with_flags(values).items()}
        own |= {"birds": 2 * own.pop("pairs") + 1, "shared": 1 + int(own.pop("part") * (own["neighbors"] - 1))}
        name, budget = self.names[instance], own.pop("budget")
        configuration = mbotune.Configuration(**own)
        makespan = solver(name).run(configuration, budget, np.array([seed], np.uint64)).makespans[0]
        work = milliseconds_of(configuration, _features(name), budget)
        return Point(work, float(100 * (makespan / best_known_makespans()[name] - 1)))


@functools.cache
def _features(name):
    return features_of(generate(name))


class Routing(TwoObjectives):
    """PyVRP, with a limit on the moves that it evaluates. The effort is the thousands that it did evaluate."""

    space = routing.Routing.space | {"moves": Axis("i,log", (2000, 100_000), 30_000)}
    runs, scoring_runs = 600, 6
    least, most = Point(2.0, 0.0), Point(120.0, 20.0)

    @functools.cached_property
    def _references(self):
        defaults = with_flags(self.defaults)
        instances = map(routing.generated, range(self.instances))
        return [routing.solved(defaults, data, 0, routing.REFERENCE_MOVES).distance for data in instances]

    def run(self, values, instance, seed):
        distance, moves = routing.solved(with_flags(values), routing.generated(instance), seed, values["moves"])
        return Point(moves / 1000, min(100 * (distance / self._references[instance] - 1), routing.WORST_GAP))


class Formula(TwoObjectives):
    """`expected(values)` times log-normal noise. The instances differ by a factor of up to 3 in cost, and 10 in effort.

    The front is that of `on_front(place)` for places from 0 to 1. The box reaches a tenth beyond its two ends.
    """

    instances, noise = 12, Point(effort=0.2, cost=0.1)

    def __init__(self):
        self.front = [self.expected(self.on_front(place)) for place in np.linspace(0, 1, 2001)]
        least, most = np.min(self.front, axis=0), np.max(self.front, axis=0)
        self.least, self.most = Point(*least), Point(*(most + (most - least) / 10))
        sizes = np.array([[10 ** (at * 0.618 % 1), 3 ** (at * 0.382 % 1)] for at in range(self.instances)])
        self._sizes = sizes / sizes.mean(axis=0)

    def truth(self, values):
        return self.expected(values)

    def run(self, values, instance, seed):
        rng = random.Random(repr((instance, seed, values)))
        luck = [rng.lognormvariate(-(spread**2) / 2, spread) for spread in self.noise]
        return Point(*(self._sizes[instance] * self.expected(values) * luck).tolist())


class Returns(Formula):
    """More steps bring less and less. Four other parameters have best values that no number of steps changes."""

    space = {"steps": Axis("r,log", (1.0, 100.0), 10.0)} | dict.fromkeys("abcd", Axis("r", UNIT, 0.2))
    best = {"a": 0.8, "b": 0.6, "c": 0.4, "d": 0.7}

    def on_front(self, place):
        return {"steps": 100**place} | self.best

    def expected(self, values):
        misfit = sum((values[name] - best) ** 2 for name, best in self.best.items())
        return Point(values["steps"], (1 + 9 / math.sqrt(values["steps"])) * (1 + misfit))


class Moving(Formula):
    """The best population grows with the steps, and a dear method overtakes a cheap one halfway along the front."""

    space = {
        "steps": Axis("r,log", (1.0, 100.0), 10.0),
        "method": Axis("c", ["cheap", "dear", "poor"], "poor"),
        "population": Axis("r", UNIT, 0.9),
        "a": Axis("r", UNIT, 0.2),
    }

    def on_front(self, place):
        effort = 300**place
        steps, method = (effort, "cheap") if effort < 12 else (effort / 3, "dear")
        return {"steps": steps, "method": method, "population": self._best_population(steps), "a": 0.7}

    def _best_population(self, steps):
        return 0.2 + 0.3 * math.log10(steps)

    def expected(self, values):
        steps, method = values["steps"], values["method"]
        cost = {"cheap": 3 + 6 / steps, "dear": 1 + 10 / steps, "poor": 4 + 8 / steps}[method]
        misfit = 2 * (values["population"] - self._best_population(steps)) ** 2 + (values["a"] - 0.7) ** 2
        return Point(steps * (3 if method == "dear" else 1), cost * (1 + misfit))


class Zdt1(Formula):
    """The first problem of Zitzler, Deb and Thiele, with four parameters. Both objectives are raised by a tenth."""

    space = dict.fromkeys("xabc", Axis("r", UNIT, 0.5))

    def on_front(self, place):
        return {"x": place, "a": 0.0, "b": 0.0, "c": 0.0}

    def expected(self, values):
        g = 1 + 3 * (values["a"] + values["b"] + values["c"])
        return Point(0.1 + values["x"], 0.1 + g * (1 - math.sqrt(values["x"] / g)))


SOLVERS = {"mbo": Mbo, "routing": Routing}
FORMULAS = {"returns": Returns, "moving": Moving, "zdt1": Zdt1}
