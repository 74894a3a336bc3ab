"""Real solvers on instances of mixed sizes, each with a reason to think that some parameters depend on the size."""

import functools
import statistics
import tempfile
from pathlib import Path

import numpy as np

from suite.problem import Axis, Problem
from suite.solvers import evolution, routing
from suite.solvers.base import OFF, with_flags


class MixedSizes(Problem):
    """Its instances take the `sizes` in turn. The parameters in `scaled` may follow the size."""

    instances, unseen, scoring_runs = 24, 48, 2
    counts_work = True  # which gives irace its t-test, as winners are scored by a mean
    sizes: tuple[int, ...]
    scaled: tuple[str, ...]

    def size(self, instance):
        return self.sizes[instance % len(self.sizes)]


class Annealing(MixedSizes):
    """D-Wave's simulated annealing on complete spin glasses, whose energy barriers grow as the root of their size.

    The cost is the gap in % to the best of a few long runs.
    """

    sizes, scaled = (16, 25, 40, 64, 100, 160), ("first_beta", "last_beta")
    sweeps = 30
    space = {
        "first_beta": Axis("r,log", (0.01, 10.0), 0.1),
        "last_beta": Axis("r,log", (0.01, 10.0), 1.0),
        "schedule": Axis("c", ["geometric", "linear"], "geometric"),
        "acceptance": Axis("c", ["Metropolis", "Gibbs"], "Metropolis"),
        "random_order": OFF,
    }

    @functools.cached_property
    def _glasses(self):
        """Each instance's model, with its reference energy."""
        import dimod

        glasses = []
        for instance in range(self.instances + self.unseen):
            couplings = np.triu(np.random.default_rng(instance).normal(size=[self.size(instance)] * 2), 1)
            model = dimod.BinaryQuadraticModel(couplings, "SPIN")
            glasses.append((model, self._energy(model, num_reads=8, num_sweeps=1000, seed=0)))
        return glasses

    def _energy(self, model, **options):
        from dwave.samplers import SimulatedAnnealingSampler

        return float(SimulatedAnnealingSampler().sample(model, **options).record.energy.min())

    def run(self, values, instance, seed):
        model, reference = self._glasses[instance]
        energy = self._energy(
            model,
            num_sweeps=self.sweeps,
            seed=seed,
            beta_range=(values["first_beta"], values["last_beta"]),
            beta_schedule_type=values["schedule"],
            proposal_acceptance_criteria=values["acceptance"],
            randomize_order=values["random_order"] == "yes",
        )
        return 100 * (1 - energy / reference)


class Evolution(MixedSizes, evolution.Evolution):
    """scipy's differential evolution. Its evaluations are fixed, and its population is `popsize` a dimension."""

    sizes, scaled = (4, 6, 8, 12, 16, 24), ("popsize", "recombination")
    functions = ("sphere", "ridge", "rastrigin", "rosenbrock")
    space = evolution.Evolution.space | {"popsize": Axis("i,log", (1, 20), 15)}

    @functools.cached_property
    def _solver(self):
        solve, _ = evolution.Evolution()._solver
        self._scratch = tempfile.TemporaryDirectory()
        files = [Path(self._scratch.name, f"{instance}.txt") for instance in range(self.instances + self.unseen)]
        for instance, file in enumerate(files):
            function = self.functions[instance // len(self.sizes) % len(self.functions)]
            file.write_text(f"{function} {self.size(instance)} {instance}")
        return solve, files


class Routing(MixedSizes):
    """PyVRP with a fixed number of moves, which a large instance can afford to spend on few neighbours only.

    The cost is the gap in % to a run of the defaults that is 40 times as long.
    """

    sizes, scaled = (15, 22, 32, 46, 68, 100), ("neighbours", "more_changes", "history")
    moves = 30_000
    space = {
        name: routing.Routing.space[name]
        for name in ("neighbours", "symmetric", "least_changes", "more_changes", "history", "exhaustive")
    }

    def _distance(self, values, instance, seed, moves):
        clients = self.size(instance)
        data = routing.generated(instance, clients, vehicles=clients // 3)
        return routing.solved(with_flags(routing.Routing().defaults | values), data, seed, moves).distance

    @functools.cached_property
    def _references(self):
        return [self._distance({}, at, 0, 40 * self.moves) for at in range(self.instances + self.unseen)]

    def run(self, values, instance, seed):
        distance = self._distance(values, instance, seed, self.moves)
        return min(100 * (distance / self._references[instance] - 1), routing.WORST_GAP)


class Wrapped(Problem):
    """A problem as a tuner without rules can be given one: with an exponent for each scaled parameter.

    The form of the rule, the size at which a parameter has its own value, and the exponents' range are mbotune's.
    """

    def __init__(self, problem):
        self._problem = problem
        self._centre = float(f"{statistics.geometric_mean(problem.sizes):.2g}")
        self.space = problem.space | {f"{name}_with_size": Axis("r", (-2.0, 2.0), 0.0) for name in problem.scaled}
        self.instances, self.scales, self.counts_work = problem.instances, problem.scales, problem.counts_work

    def values_on(self, numbers, instance):
        """Returns the solver's values on an instance."""
        values = {name: value for name, value in numbers.items() if name in self._problem.space}
        for name in self._problem.scaled:
            kind, (low, high), *_ = self.space[name]
            value = values[name] * (self._problem.size(instance) / self._centre) ** numbers[f"{name}_with_size"]
            values[name] = min(max(round(value) if kind[0] == "i" else value, low), high)
        return values

    def run(self, values, instance, seed):
        return self._problem.run(self.values_on(values, instance), instance, seed)


PROBLEMS = {"annealing": Annealing, "evolution": Evolution, "routing": Routing}
