"""A tuning problem, in a form that every tuner can take."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np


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
    """Subclasses give `space`, `run` and `means`. Lower costs are better."""

    space: dict[str, Axis]
    instances = 16
    budgets = (500, 2000)
    relative = True  # whether an instance's costs count relative to the defaults', as by default in mbotune
    objective: dict[str, Any] = {}  # mbotune's table

    def run(self, values, instance, rng):
        """Returns the cost of one run."""
        raise NotImplementedError

    def means(self, values):
        """Returns the expected cost on each instance."""
        raise NotImplementedError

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
        return np.asarray(self.means(self.defaults)) if self.relative else np.ones(self.instances)

    def score(self, values):
        return float(np.mean(self.means(values) / self.scales))

    def keys(self):
        """Returns the space and the objective as keys of a study."""
        space = {}
        for name, (kind, domain, default, when) in self.space.items():
            values = {"values": domain, "ordered": kind == "o"}
            space[name] = values if kind in "oc" else {"min": domain[0], "max": domain[1], "log": "log" in kind}
            space[name]["default"] = default
            if when:
                space[name]["when"] = " or ".join(f"{parent} in {wanted}" for parent, wanted in when)
        return {"space": space, "objective": self.objective}
