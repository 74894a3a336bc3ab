"""Commands on a real results folder, for a solver that is a formula. A command can be killed after so many runs."""

import contextlib
import itertools
import math

import pytest

from mbotune import StudyDefinition, load_study
from mbotune.api.running.evaluating import evaluation_of
from mbotune.api.running.launching import Launch, run_study
from mbotune.api.storing.repository import backend_of
from mbotune.tuning.records.phases import CONTROL
from support.simulated import Formula, FormulaPool

XY = {"x": {"min": 0.0, "max": 1.0, "default": 0.2}, "y": {"min": 0.0, "max": 1.0, "default": 0.9}}


def bowl(values, instance, rng=None):
    """Least at x = 0.7 and y = 0.3, where it is 1 to 3 by the instance. Without `rng`, its mean."""
    distance = (values["x"] - 0.7) ** 2 + (values.get("y", 0.9) - 0.3) ** 2
    return (1 + instance % 3) * (1 + 4 * distance) * (rng.uniform(0.8, 1.2) if rng else 1)


def named(numbers):
    return [{"name": str(number)} for number in numbers]


class _Pool(FormulaPool):
    def __init__(self, plan, commands, killed_after):
        solver = Formula(commands.cost, plan.header.objective)
        super().__init__(solver, plan.instances, shuffle_seed=next(commands.shuffles))
        self.commands, self.left = commands, killed_after

    def collect(self, seconds, useful_cores):
        if self.left <= 0:
            raise KeyboardInterrupt
        return super().collect(seconds, useful_cores)

    def solve(self, piece):
        self.left -= len(piece.runs)
        calls = self.commands.control_calls if piece.phase == CONTROL else self.commands.calls
        calls += [(piece.configuration, piece.fingerprint, piece.seed, run) for run in piece.runs]
        return super().solve(piece)


class Commands:
    """`calls` has each run that the solver has made, of whichever study, and `control_calls` the repeats."""

    shuffles = itertools.count()

    def __init__(self, folder, cost=bowl, **keys):
        self.folder, self.cost, self.calls, self.control_calls = folder, cost, [], []
        self.keys = {"instances": named(range(1, 7)), "unseen": named(range(7, 11)), "space": XY} | keys
        self.keys["solver"] = {"function": "unused:solve"} | keys.get("solver", {})

    def definition(self, **keys):
        return StudyDefinition(**{key: value for key, value in (self.keys | keys).items() if value is not None})

    def _run(self, definition, killed_after, **options):
        launch = Launch(backend_of(self.folder, create=True), **options)
        with contextlib.nullcontext() if killed_after == math.inf else pytest.raises(KeyboardInterrupt):
            return run_study(definition, launch, lambda plan: contextlib.nullcontext(_Pool(plan, self, killed_after)))
        return load_study(definition.name, dir=self.folder)

    def run(self, finish=None, killed_after=math.inf, redo_failed=False, **keys):
        return self._run(self.definition(**keys), killed_after, finish=finish, redo_failed=redo_failed)

    def evaluate(self, configurations, runs=None, name=None, killed_after=math.inf, **keys):
        backend = backend_of(self.folder, create=True)
        return self._run(evaluation_of(self.definition(**keys), configurations, name, runs, backend), killed_after)

    def new_calls(self, command):
        """Returns what a command gives, and how many runs it has made."""
        before = len(self.calls)
        return command(), len(self.calls) - before

    @property
    def has_repeated_a_run(self):
        return len(set(self.calls)) < len(self.calls)
