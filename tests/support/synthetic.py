"""A pool whose runs are noise around known means, in place of the solver."""

import contextlib
from collections import Counter

import numpy as np
import optuna

from mbotune.seeds import derive_seed
from mbotune.solver.kernel.results import CHECKPOINTS
from mbotune.tuning.definition.plan import make_plan
from mbotune.tuning.search.driver import drive
from mbotune.tuning.storage.backend import Backend
from mbotune.tuning.storage.ledger import Ledger
from mbotune.tuning.workers.blocks import BlockResult, PieceResult

REFERENCE = 10**6


class SyntheticPool:
    """Takes many blocks at once, and answers them in an order that `shuffle_seed` decides."""

    def __init__(self, mean_of, shuffle_seed=0, workers=3):
        self.mean_of, self.workers = mean_of, workers
        self.blocks, self.rng = [], np.random.default_rng(shuffle_seed)
        self.solved = Counter()

    def size(self):
        return self.workers

    def has_room(self):
        return len(self.blocks) < self.workers

    def start(self, block):
        self.blocks.append(block)

    def collect(self, seconds, backlog_seconds):
        if not self.blocks or (not seconds and self.rng.random() < 0.5):
            return []
        block = self.blocks.pop(self.rng.integers(len(self.blocks)))
        return [(block, BlockResult(list(map(self._solve, block.pieces)), block.expected_seconds, "synthetic"))]

    def _solve(self, piece):
        self.solved.update((piece.algorithm, piece.instance, piece.seed, run) for run in piece.runs)

        def noise(*parts):  # skewed, as makespans are
            rng = np.random.default_rng(derive_seed(piece.seed, piece.instance, *parts))
            return (rng.gamma(4, 0.5, piece.runs.stop) - 2)[piece.runs.start :]

        spread = 0.5 + 0.3 * piece.instance
        deviations = self.mean_of(piece.algorithm, piece.instance) + spread * (noise(piece.algorithm) + noise() / 2)
        makespans = (REFERENCE * (1 + deviations / 100)).round().astype(np.int64)
        return PieceResult(makespans, np.arange(20), np.zeros(CHECKPOINTS + 1, np.int64))


def synthetic_plan(definition, sampler=None):
    plan = make_plan(definition, sampler)
    for record in plan.header.instances:
        record.reference = REFERENCE
    return plan


def run_synthetic(plan, pool):
    store = Backend("unused", create=True)
    store.storage = optuna.storages.InMemoryStorage()
    stored = Ledger.begin(store, "synthetic", plan.header, lambda: None)
    drive(plan, stored, lambda _: contextlib.nullcontext(pool))
    return stored
