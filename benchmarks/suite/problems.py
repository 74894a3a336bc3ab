"""The suite's problems, by name."""

import functools

from suite import formulas, solvers
from suite.stand_ins import stand_in

SOLVERS = {
    "four": solvers.Four,
    "extended": solvers.Extended,
    "minisat": solvers.Minisat,
    "evolution": solvers.Evolution,
    "routing": solvers.Routing,
}
FORMULAS = {
    "conditional": formulas.Conditional,
    "categorical": formulas.Categorical,
    "sparse": formulas.Sparse,
    "heavy-tails": formulas.HeavyTails,
    "unlike": formulas.Unlike,
}
NAMES = [*SOLVERS, *FORMULAS]
HELD_OUT = ("routing", "unlike")  # no choice in the search may rest on these, nor on seeds from `FIRST_HELD_OUT_SEED`
FIRST_HELD_OUT_SEED = 1001


@functools.cache
def problem(name, real=False):
    """Returns a problem. That of a solver runs on its stand-in, unless it is to be `real`."""
    if name in FORMULAS:
        return FORMULAS[name]()
    return SOLVERS[name]() if real else stand_in(name, SOLVERS[name])
