"""The vehicle routing solver PyVRP, from PyPI."""

import functools
from typing import NamedTuple

import numpy as np

from suite.problem import Axis, Problem
from suite.solvers.base import OFF, ON, with_flags

CLIENTS = 40
MOVES = 60_000  # that a run's local search may evaluate
MOVES_AN_ITERATION = 500  # stand for the rest of an iteration's work
REFERENCE_MOVES = 20 * MOVES
WORST_GAP = 50  # also that of a run without a feasible solution
_OPERATORS = dict.fromkeys(["Relocate2", "Swap11", "Swap21", "Swap22", "SwapTails"], ON)
_OPERATORS |= dict.fromkeys(["Relocate3", "Swap31", "Swap32", "Swap33"], OFF)


class _CountedSearch:
    """A local search that adds up its work."""

    def __init__(self, search):
        self._search, self.moves = search, 0

    def __call__(self, *arguments, **keywords):
        improved = self._search(*arguments, **keywords)
        self.moves += self._search.statistics.num_moves + MOVES_AN_ITERATION
        return improved


@functools.cache
def generated(instance, clients=CLIENTS, vehicles=12):
    import pyvrp

    rng, model = np.random.default_rng(instance), pyvrp.Model()
    places = [model.add_location(*each) for each in rng.integers(1000, size=(clients + 1, 2)).tolist()]
    model.add_depot(places[0])
    for place in places[1:]:
        model.add_client(place, delivery=int(rng.integers(1, 11)))
    model.add_vehicle_type(vehicles, capacity=int(rng.integers(30, 80)))
    for one in places:
        for other in places:
            model.add_edge(one, other, round(np.hypot(one.x - other.x, one.y - other.y)))
    return model.data()


class Solved(NamedTuple):
    distance: float  # of the best routes; infinite if none was feasible
    moves: int  # that it took, as the limit is only looked at between iterations


def solved(values, data, seed, moves):
    """Returns the result of a run that ends after so many moves."""
    import pyvrp
    from pyvrp import search

    rng = pyvrp.RandomNumberGenerator(seed=seed)
    nearness = search.NeighbourhoodParams(num_neighbours=values["neighbours"], symmetric_proximity=values["symmetric"])
    changes = search.PerturbationParams(values["least_changes"], values["least_changes"] + values["more_changes"])
    local = search.LocalSearch(
        data, rng, search.compute_neighbours(data, nearness), search.PerturbationManager(changes)
    )
    for name in ["Relocate1", *(name for name in _OPERATORS if values[name])]:
        local.add_operator(getattr(search, name)(data))
    prices = pyvrp.PenaltyParams(solutions_between_updates=values["penalty_period"], max_penalty=values["max_penalty"])
    penalties, counted = pyvrp.PenaltyManager(prices.midpoint_penalties(data), prices), _CountedSearch(local)
    first = counted(pyvrp.Solution.make_random(data, rng), penalties.max_cost_evaluator(), exhaustive=True)
    acceptance = pyvrp.IteratedLocalSearchParams(
        history_length=values["history"], exhaustive_on_best=values["exhaustive"]
    )
    iterated = pyvrp.IteratedLocalSearch(data, penalties, counted, first, acceptance)
    best = iterated.run(lambda _: counted.moves >= moves, collect_stats=False)
    return Solved(best.cost(), counted.moves)


class Routing(Problem):
    """Routes vehicles with capacities. The cost is the gap in % to a run of the defaults that is 20 times as long."""

    instances, unseen, scoring_runs = 30, 50, 4
    budgets = (600, 1500)  # irace refuses less than 504 runs here
    space = {
        "neighbours": Axis("i,log", (3, 50), 50),
        "symmetric": ON,
        "least_changes": Axis("i,log", (1, 15), 1),
        "more_changes": Axis("i,log", (1, 40), 24),
        "history": Axis("i,log", (1, 1000), 300),
        "exhaustive": ON,
        "penalty_period": Axis("i,log", (2, 500), 500),
        "max_penalty": Axis("r,log", (100.0, 100_000.0), 100_000.0),
    } | _OPERATORS

    @functools.cached_property
    def _references(self):
        defaults = with_flags(self.defaults)
        return [
            solved(defaults, generated(at), 0, REFERENCE_MOVES).distance for at in range(self.instances + self.unseen)
        ]

    def run(self, values, instance, seed):
        distance = solved(with_flags(values), generated(instance), seed, MOVES).distance
        return min(100 * (distance / self._references[instance] - 1), WORST_GAP)
