"""A tuning problem, in a form that every tuner can take."""

import functools
import math
import random
import statistics
from typing import Any, NamedTuple

SEEDS = 2**30  # every solver takes those below
_SCALE_RUNS = 20


class Axis(NamedTuple):
    """A parameter. It is active if it has no `when`, or if one of those (parent, values) holds."""

    kind: str  # irace's: "r", "i", "r,log", "i,log", "o" or "c"; the values of the last two are texts
    domain: Any
    default: Any
    when: Any = ()

    def place(self, value):
        """Returns where a value lies between the first or least, 0, and the last or greatest, 1."""
        if self.kind in "oc":
            return self.domain.index(value) / (len(self.domain) - 1)
        low, high, value = map(math.log if "log" in self.kind else float, (*self.domain, value))
        return (value - low) / (high - low)

    def at(self, place):
        """Returns the value at a place from 0 up to 1."""
        if self.kind in "oc":
            return self.domain[int(place * len(self.domain))]
        low, high = self.domain[0], self.domain[1] + (self.kind[0] == "i")
        value = low * (high / low) ** place if "log" in self.kind else low + place * (high - low)
        return int(value) if self.kind[0] == "i" else float(value)

    def typed(self, value):
        return str(value) if self.kind in "oc" else int(value) if self.kind[0] == "i" else float(value)

    def is_active(self, values):
        return not self.when or any(values.get(parent) in wanted for parent, wanted in self.when)


class Problem:
    """Subclasses give `space` and `run`. Lower costs are better.

    The tuners meet the first `instances`. A winner is scored by `scoring_runs` on each of the next `unseen` ones.
    """

    space: dict[str, Axis]
    instances, unseen, scoring_runs = 16, 0, 1
    budgets = (500, 1500)
    relative = False  # whether an instance's costs count relative to the defaults'
    counts_work = False  # whether a cost stands for a time, and not for a solution's quality
    deterministic = False
    study: str | None = None  # the built-in study that mbotune tunes it by

    def run(self, values, instance, seed):
        """Returns the cost of one run."""
        raise NotImplementedError

    def mean(self, values, instance, runs):
        """Returns the mean cost of so many runs, on seeds that are the same for all configurations."""
        seeds = random.Random(instance).sample(range(SEEDS), runs)
        return statistics.fmean(self.run(values, instance, seed) for seed in seeds)

    def active(self, values):
        """Returns the values of the active parameters, in their types."""
        kept = {}
        for name, axis in self.space.items():
            if axis.is_active(kept):
                kept[name] = axis.typed(values[name])
        return kept

    def at(self, point):
        return self.active({name: axis.at(at) for (name, axis), at in zip(self.space.items(), point, strict=True)})

    @functools.cached_property
    def defaults(self):
        return self.active({name: axis.default for name, axis in self.space.items()})

    @functools.cached_property
    def scales(self):
        """What divides each instance's costs. Peers get costs that are divided, and mbotune has to find out."""
        instances = range(self.instances + self.unseen)
        return [self.mean(self.defaults, at, _SCALE_RUNS) if self.relative else 1.0 for at in instances]

    def total(self, values):
        """Returns the objective on the unseen instances, or on the tuners' own if it has none."""
        scored = range(self.instances, self.instances + self.unseen) if self.unseen else range(self.instances)
        return sum(self.mean(values, at, self.scoring_runs) / self.scales[at] for at in scored)

    @functools.cached_property
    def _defaults_total(self):
        return self.total(self.defaults)

    def score(self, values):
        """Returns the objective as a share of the defaults'."""
        return self.total(values) / self._defaults_total

    def keys(self):
        """Returns the space, the objective and the solver's kind as keys of a study."""
        space = {}
        for name, (kind, domain, default, when) in self.space.items():
            values = {"values": domain, "ordered": kind == "o"}
            space[name] = values if kind in "oc" else {"min": domain[0], "max": domain[1], "log": "log" in kind}
            space[name]["default"] = default
            if when:
                space[name]["when"] = " or ".join(f"{parent} in {wanted}" for parent, wanted in when)
        objective = {"aggregate": "relative" if self.relative else "mean"}
        return {"space": space, "objective": objective, "solver": {"deterministic": self.deterministic}}
