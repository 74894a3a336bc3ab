"""Formulas with noise, each of which tests the search on one shape. They say nothing of real solvers."""

import math
import random

import numpy as np

from suite.problem import Axis, Problem

UNIT = (0.0, 1.0)


class Formula(Problem):
    """`expected(values, instance)` times log-normal noise. An instance's size moves its costs by up to 10 times."""

    budgets, relative, noise = (500, 2000), True, 0.25

    def expected(self, values, instance):
        raise NotImplementedError

    def luck(self, values, rng):
        """Returns a run's cost over its expected cost."""
        return rng.lognormvariate(-(self.noise**2) / 2, self.noise)

    def run(self, values, instance, seed):
        return self.mean(values, instance) * self.luck(values, random.Random(repr((instance, seed, values))))

    def mean(self, values, instance, runs=None):
        return self.expected(values, instance) * 10 ** (instance * 0.618 % 1)


class Conditional(Formula):
    """A tree of choices, four deep. Each choice has a price, and brings a real parameter of its own: 45 in all."""

    budgets = (800, 2400)  # irace refuses less than 728 runs here

    def __init__(self):
        rng, self.space, self._prices, self._best = random.Random(1), {}, {}, {}
        pending = [("n", ())]
        for node, when in pending:
            self.space[node] = Axis("c", ["a", "b"], "a", when)
            for choice in "ab":
                child, chosen = node + choice, [(node, [choice])]
                self.space[f"x{child}"] = Axis("r", UNIT, 0.5, chosen)
                self._prices[child], self._best[child] = rng.uniform(0, 0.4), rng.random()
                pending += [(child, chosen)] if len(child) < 5 else []

    def expected(self, values, instance):
        path = [name[1:] for name in values if name[0] == "x"]
        return 1 + sum(self._prices[each] + 1.5 * (values[f"x{each}"] - self._best[each]) ** 2 for each in path)


class Categorical(Formula):
    """Sixteen choices of two to six values, with effects that fall off and 12 pairs that interact; and two reals."""

    budgets = (600, 2000)  # irace refuses less than 504 runs here

    def __init__(self):
        rng = np.random.default_rng(2)
        counts = rng.integers(2, 7, 16)
        self.space = {f"c{at}": Axis("c", list("abcdef"[:count]), "a") for at, count in enumerate(counts)}
        self.space |= {"x": Axis("r", UNIT, 0.5), "y": Axis("r", UNIT, 0.5)}
        self._alone = rng.normal(0, 0.2, (16, 6)) * 0.85 ** np.arange(16)[:, np.newaxis]
        self._pairs = [(*rng.choice(16, 2, replace=False), rng.normal(0, 0.08, (6, 6))) for _ in range(12)]

    def expected(self, values, instance):
        at = [ord(values[f"c{number}"]) - ord("a") for number in range(16)]
        chosen = self._alone[range(16), at].sum() + sum(table[at[one], at[other]] for one, other, table in self._pairs)
        return math.exp(chosen + (values["x"] - 0.2) ** 2 + (values["y"] - 0.7) ** 2)


class Sparse(Formula):
    """A hundred parameters, of which five reals and two choices matter."""

    budgets = (1200, 3000)  # irace refuses less than 1,008 runs here
    space = {f"p{at}": Axis("r", UNIT, 0.5) if at % 4 else Axis("c", list("abc"), "a") for at in range(100)}

    def expected(self, values, instance):
        a, b, c, d, e = (values[f"p{at}"] for at in (7, 23, 42, 66, 91))
        valley = 6 * (a + b - 1.2) ** 2 + (a - b + 0.4) ** 2 + 3 * (c - 0.15) ** 2 + abs(d - 0.8) + (e - 0.3) ** 2
        return 1 + valley + 0.3 * (values["p12"] != "c") + 0.15 * (values["p80"] != "b")


class HeavyTails(Formula):
    """Six reals. Boldness lowers the usual cost, and raises the chance of a run that costs 20 times as much."""

    space = {name: Axis("r", UNIT, 0.3) for name in ("boldness", "b", "c", "d", "e", "f")}
    noise = 0.5

    def _chance(self, values):
        return 0.003 + 0.15 * values["boldness"] ** 6

    def expected(self, values, instance):
        bold, *others = values.values()
        usual = 2 - bold + 2 * sum((value - 0.85 + 0.15 * at) ** 2 for at, value in enumerate(others))
        return usual * (1 + 19 * self._chance(values))

    def luck(self, values, rng):
        chance = self._chance(values)
        return super().luck(values, rng) / (1 + 19 * chance) * (20 if rng.random() < chance else 1)


class RandomLosses(Formula):
    """Six reals. Whatever their values, one run in twenty costs 30 times as much."""

    space, noise = {name: Axis("r", UNIT, 0.3) for name in "abcdef"}, 0.3

    def expected(self, values, instance):
        return 1 + 1.6 * sum((value - 0.85 + 0.15 * at) ** 2 for at, value in enumerate(values.values()))

    def luck(self, values, rng):
        return super().luck(values, rng) * (30 if rng.random() < 0.05 else 1) / (1 + 29 * 0.05)


class TwoMethods(Formula):
    """A steady method, and one that is heavy on a third of the instances. Tuned well, that one is the better."""

    instances, relative, noise, budgets = 60, False, 0.2, (600, 2000)
    space = {"method": Axis("c", ["steady", "uneven"], "steady")} | {name: Axis("r", UNIT, 0.5) for name in "xyz"}
    space |= {f"c{at}": Axis("c", list("abc"), "a") for at in range(8)}

    def expected(self, values, instance):
        if values["method"] == "steady":
            return 0.8 + (values["x"] - 0.05) ** 2
        distance = 3 * (values["y"] - 0.9) ** 2 + 3 * (values["z"] - 0.2) ** 2
        distance += sum(0.6 for name, best in (("c0", "b"), ("c1", "c")) if values[name] != best)
        return 0.08 if instance % 3 else 0.08 + math.exp(distance) * (0.5 + instance * 0.37 % 1)

    def mean(self, values, instance, runs=None):
        return self.expected(values, instance) * 1.5 ** (instance * 0.618 % 1)


class Unlike(Formula):
    """Eight parameters, and 60 instances of four kinds that want other values and differ in how much they care."""

    instances, noise = 60, 0.15
    space = {f"x{at}": Axis("r", UNIT, 0.2) for at in range(6)} | {
        "rule": Axis("c", list("abcd"), "a"),
        "size": Axis("i,log", (1, 1000), 10),
    }

    def __init__(self):
        rng, kinds = np.random.default_rng(3), np.arange(self.instances) % 4
        self._best = 0.55 + rng.normal(0, 0.2, (4, 7))[kinds] + rng.normal(0, 0.07, (self.instances, 7))
        self._care, self._rules = np.array([0.3, 1, 2, 4])[kinds], rng.uniform(0, 0.4, (4, 4))[kinds]

    def expected(self, values, instance):
        point = [*(values[f"x{at}"] for at in range(6)), self.space["size"].place(values["size"])]
        distance = ((point - self._best[instance]) ** 2).sum() + self._rules[instance, "abcd".index(values["rule"])]
        return (1 + self._care[instance] * distance) * 30 ** (instance % 4)
