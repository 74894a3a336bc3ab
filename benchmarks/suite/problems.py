"""The suite's problems, by name."""

import functools

from suite import formulas
from suite.solvers import cadical, clasp, evolution, glpk, mbo, routing, z3

SOLVERS = {
    "cadical": cadical.Cadical,
    "glpk": glpk.Glpk,
    "evolution": evolution.Evolution,
    "mbo": mbo.Mbo,
    "clasp": clasp.Clasp,
    "routing": routing.Routing,
    "z3": z3.Z3,
}
FORMULAS = {
    "conditional": formulas.Conditional,
    "categorical": formulas.Categorical,
    "sparse": formulas.Sparse,
    "heavy-tails": formulas.HeavyTails,
    "random-losses": formulas.RandomLosses,
    "two-methods": formulas.TwoMethods,
    "unlike": formulas.Unlike,
}
HELD_OUT = ("routing", "z3")  # no choice in the search may rest on these, nor on seeds from `FIRST_HELD_OUT_SEED`
FIRST_HELD_OUT_SEED = 1001


@functools.cache
def problem(name):
    return (SOLVERS | FORMULAS)[name]()
