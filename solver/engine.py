"""Running an algorithm on an instance: the bridge from Python's objects to the kernel's arrays."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mbotune.solver.configuration import PAPER_CHOICE, Algorithm, Configuration, fitted
from mbotune.solver.cost_model import rebuild_evaluations, start_positions
from mbotune.solver.features import features_of, mean_times
from mbotune.solver.kernel.flock import REBUILD_ODDS, Options, blank_flock
from mbotune.solver.kernel.formation import table_of_makers
from mbotune.solver.kernel.greedy import TEMPERATURE, blank_walk, run_greedy
from mbotune.solver.kernel.mbo import run_mbo
from mbotune.solver.kernel.own_moves import NO_OWN_MOVES, OwnMoves
from mbotune.solver.kernel.paths import blank_paths
from mbotune.solver.kernel.results import Results, blank_results
from mbotune.solver.kernel.shop import Numbers, Order, prepare
from mbotune.solver.own_moves.naming import MOVES, Moves
from mbotune.solver.own_moves.running import BoundMoves
from mbotune.solver.problem.instance import Instance


@dataclass(frozen=True)
class Runs:
    """The results of a block of runs, as arrays."""

    makespans: Numbers  # [run], in ticks
    evaluations: Numbers  # [run]
    orders: Order  # [run][position], jobs from 0
    curves: Numbers  # [run][checkpoint]: the best makespan at even steps from no evaluation to the budget
    kernel_seconds: float  # of CPU time


class Engine:
    """One instance's tables, which threads can share. A run is a pure function of algorithm, budget and seed."""

    def __init__(self, instance: Instance) -> None:
        self._shop, self._features = prepare(instance), features_of(instance)
        self._mean_processing, self._mean_setup = mean_times(instance)
        self._instance = instance
        self._bound: dict[Moves, BoundMoves] = {}

    @property
    def table_bytes(self) -> int:
        of_moves = sum(each.table_bytes for each in list(self._bound.values()))
        return self._shop.steps.nbytes + self._shop.setup_sums.nbytes + of_moves

    def compile(self, algorithm: Algorithm = PAPER_CHOICE) -> None:
        """Loads the machine code now, so that no run is timed with its compilation."""
        self.run(algorithm, 1, np.zeros(0, np.uint64))

    def run(
        self,
        algorithm: Algorithm,
        budget: int,
        seeds: NDArray[np.uint64],
        watch: Callable[[Results], None] = lambda _: None,
    ) -> Runs:
        """Makes a run for each seed. `watch` gets the kernel's arrays, so that another thread can follow or stop it."""
        algorithm = fitted(algorithm, self._features)
        results = blank_results(len(seeds), self._shop.jobs)
        watch(results)
        with self._own_moves(algorithm) as own:
            seconds = self._call_kernel(algorithm, budget, own, seeds, results)
        return Runs(
            results.makespans,
            results.evaluations,
            results.orders[: len(seeds), 1 : self._shop.jobs + 1],
            np.minimum.accumulate(results.improvements, axis=1),
            seconds,
        )

    def _own_moves(self, algorithm: Algorithm) -> contextlib.AbstractContextManager[OwnMoves]:
        if not isinstance(algorithm, Configuration) or not algorithm.moves:
            return contextlib.nullcontext(NO_OWN_MOVES)
        if algorithm.moves not in self._bound:
            self._bound[algorithm.moves] = BoundMoves(algorithm.moves, self._instance)
        return self._bound[algorithm.moves].guarded(algorithm.birds * algorithm.neighbors)

    def _call_kernel(
        self, algorithm: Algorithm, budget: int, own: OwnMoves, seeds: NDArray[np.uint64], results: Results
    ) -> float:
        """Returns the seconds of CPU time that it took."""
        shop = self._shop
        if isinstance(algorithm, Configuration):
            options = self._options(algorithm, budget)
            kernel, settings = run_mbo, (options, blank_flock(options, shop.jobs, own))
        else:
            temperature = max(TEMPERATURE * self._mean_processing, 1e-9)
            kernel, settings = run_greedy, (budget, temperature, blank_walk(shop.jobs))  # type: ignore[assignment]
        shortlists = isinstance(algorithm, Configuration) and algorithm.shortlist > 1
        paths = blank_paths(shop, 1 + (algorithm.birds if shortlists else 0))  # type: ignore[union-attr]
        started = time.thread_time()
        kernel(shop, *settings, paths, seeds, results)
        return time.thread_time() - started

    def _options(self, chosen: Configuration, budget: int) -> Options:
        threshold = chosen.threshold * (self._mean_processing + self._mean_setup)
        made = (chosen.neighbors,) + (chosen.neighbors - chosen.shared,) * (chosen.birds - 1)
        kinds = [*MOVES, *(move.name for move in chosen.moves)]
        return Options(
            birds=chosen.birds,
            neighbors=chosen.neighbors,
            tours=chosen.tours,
            shared=chosen.shared,
            tour_size=sum(made),
            makers=table_of_makers(made, chosen.tours, chosen.wing == "alternate"),
            budget=budget,
            kinds=np.array([kinds.index(kind) for kind in chosen.move.split("+")], np.int64),
            block_length=chosen.block_length,
            candidates=chosen.candidates,
            shortlist=chosen.shortlist,
            rebuild=round(chosen.rebuild * REBUILD_ODDS),
            rebuild_jobs=min(chosen.rebuild_jobs, self._shop.jobs),
            rebuild_evaluations=rebuild_evaluations(chosen, self._shop.jobs),
            threshold_shift=max(budget.bit_length() - 27, 0),
            paper_moves=chosen.has_paper_moves and self._shop.jobs >= 3,
            accept_ties=chosen.acceptance != "strict",
            threshold=int(threshold) if chosen.acceptance == "threshold" else 0,
            start_positions=start_positions(chosen, self._shop.jobs, budget),
            vns_stall=chosen.vns_stall if chosen.vns else 0,
            restructure_stall=chosen.restructure_stall if chosen.restructure else 0,
            alternate_wings=chosen.wing == "alternate",
            deal=chosen.sharing == "dealt",
        )
