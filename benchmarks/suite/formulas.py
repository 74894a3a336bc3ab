"""Problems whose costs are formulas with noise, for kinds that no quick solver offers."""

import math
import random

import numpy as np

from suite.problem import Axis, Problem

UNIT = (0.0, 1.0)


class Formula(Problem):
    """`mean(values, instance)` times log-normal noise. An instance's size moves its costs by up to a factor of 10."""

    noise = 0.25

    def mean(self, values, instance):
        raise NotImplementedError

    def run(self, values, instance, rng):
        return self._sized(values, instance) * rng.lognormvariate(-(self.noise**2) / 2, self.noise)

    def means(self, values):
        return np.array([self._sized(values, instance) for instance in range(self.instances)])

    def _sized(self, values, instance):
        return self.mean(values, instance) * 10 ** (instance * 0.618 % 1)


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

    def mean(self, values, instance):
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

    def mean(self, values, instance):
        at = [ord(values[f"c{number}"]) - ord("a") for number in range(16)]
        chosen = self._alone[range(16), at].sum() + sum(table[at[one], at[other]] for one, other, table in self._pairs)
        return math.exp(chosen + (values["x"] - 0.2) ** 2 + (values["y"] - 0.7) ** 2)


class Sparse(Formula):
    """A hundred parameters, of which five reals and two choices matter."""

    budgets = (1200, 3000)  # irace refuses less than 1,008 runs here
    space = {f"p{at}": Axis("r", UNIT, 0.5) if at % 4 else Axis("c", list("abc"), "a") for at in range(100)}

    def mean(self, values, instance):
        a, b, c, d, e = (values[f"p{at}"] for at in (7, 23, 42, 66, 91))
        valley = 6 * (a + b - 1.2) ** 2 + (a - b + 0.4) ** 2 + 3 * (c - 0.15) ** 2 + abs(d - 0.8) + (e - 0.3) ** 2
        return 1 + valley + 0.3 * (values["p12"] != "c") + 0.15 * (values["p80"] != "b")


class HeavyTails(Formula):
    """Six reals. Boldness lowers the usual cost, and raises the chance of a run that costs 20 times as much."""

    space = {name: Axis("r", UNIT, 0.3) for name in ("boldness", "b", "c", "d", "e", "f")}
    noise = 0.5

    def _chance(self, values):
        return 0.003 + 0.15 * values["boldness"] ** 6

    def mean(self, values, instance):
        bold, *others = values.values()
        usual = 2 - bold + 2 * sum((value - 0.85 + 0.15 * at) ** 2 for at, value in enumerate(others))
        return usual * (1 + 19 * self._chance(values))

    def run(self, values, instance, rng):
        chance = self._chance(values)
        return super().run(values, instance, rng) / (1 + 19 * chance) * (20 if rng.random() < chance else 1)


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

    def mean(self, values, instance):
        point = [*(values[f"x{at}"] for at in range(6)), self.space["size"].place(values["size"])]
        distance = ((point - self._best[instance]) ** 2).sum() + self._rules[instance, "abcd".index(values["rule"])]
        return (1 + self._care[instance] * distance) * 30 ** (instance % 4)
