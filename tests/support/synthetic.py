"""A pool whose runs are noise around known means, in place of the solver."""

import itertools
from collections import Counter
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from mbotune.api.defining.definition import plan_of
from mbotune.api.reading.study import Study
from mbotune.base.seeds import derive_seed
from mbotune.tuning.driver.loop import drive
from mbotune.tuning.driver.reopening.reopen import opened
from mbotune.tuning.records.pieces import PieceResult
from mbotune.tuning.workers.blocks import BlockResult

REFERENCE = 10**6


class SyntheticPool:
    """Takes many blocks at once, and answers them in an order that `shuffle_seed` decides."""

    avoided = ()

    def __init__(self, mean_of, shuffle_seed=0, workers=3, spread=lambda instance: 0.5 + 0.3 * (instance % 5)):
        self.mean_of, self.workers, self.spread = mean_of, workers, spread
        self.blocks, self.rng = [], np.random.default_rng(shuffle_seed)
        self.solved, self.most_at_once = Counter(), 0

    def size(self):
        return self.workers

    def nodes(self):
        return {"synthetic"}

    def has_room(self, depth):
        return not self.avoided and len(self.blocks) < self.workers

    def start(self, block, node):
        self.blocks.append(block)
        return "synthetic"

    def send(self): ...

    def collect(self, seconds, useful_cores):
        if not self.blocks or (not seconds and self.rng.random() < 0.5):
            return []
        block = self.blocks.pop(self.rng.integers(len(self.blocks)))
        return [(block, BlockResult([self.solve(piece) for piece in block.pieces], "synthetic"))]

    def solve(self, piece):
        self.solved.update((piece.configuration, piece.instance, piece.seed, run) for run in piece.runs)

        def noise(*parts):  # skewed, as makespans are
            rng = np.random.default_rng(derive_seed(piece.seed, piece.instance, *parts))
            return (rng.gamma(4, 0.5, piece.runs.stop) - 2)[piece.runs.start :]

        luck = self.spread(piece.instance) * (noise(piece.configuration) + noise() / 2)
        costs = (REFERENCE * (1 + (self.mean_of(piece.configuration, piece.instance) + luck) / 100)).round()
        return PieceResult(costs.tolist(), 1e-4 * len(piece.runs))


def synthetic_plan(definition, sampler=None):
    plan = plan_of(definition, sampler)
    return plan.with_header(instances=[replace(record, reference=REFERENCE) for record in plan.header.instances])


def with_trials(plan, trials):
    """Returns the plan with this limit on its trials, or with none, as under a time limit."""
    settings = plan.header.settings
    return plan.with_header(settings=replace(settings, limits=settings.limits.with_trials(trials)))


class InMemory(Study):
    """A study that has no folder. Tests may look at its `history`."""

    def __init__(self, history):
        super().__init__(history, Path("unused"))
        self.history = history


def unstored(history):
    """A writer for a study that is kept in memory alone."""
    view = SimpleNamespace(status={}, note=lambda standings: None, update=lambda whole=False: None, queued=list)
    return SimpleNamespace(history=history, view=view, save=lambda: None)


def run_synthetic(plan, pool):
    history = opened("synthetic", plan.header, None)
    ticks = itertools.count()
    drive(plan, unstored(history), pool, clock=lambda: next(ticks) / 10**4)  # so that only the pool orders the results
    return InMemory(history)
