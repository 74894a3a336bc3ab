"""MBO's side of the tuner's solver interface, with all its optional parts."""

import json
import threading
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mbotune.solver import paper
from mbotune.solver.budgets import Budgets, configuration_from
from mbotune.solver.configuration import (
    PAPER_CHOICE,
    PAPER_PARAMETERS,
    PAPER_START,
    RANGES,
    Algorithm,
    Configuration,
    IteratedGreedy,
    algorithm_from,
    fitted,
    has_effect,
    with_full_names,
)
from mbotune.solver.cost_model import Work, evaluations_for, milliseconds_of
from mbotune.solver.features import BUDGET, Features, features_of
from mbotune.solver.own_moves.naming import MoveError, Moves, own_moves
from mbotune.solver.problem.instance import Instance
from mbotune.solver.problem.schedule import schedule
from mbotune.solver.solving.presets import shipped
from mbotune.solver.tunable.instances import BudgetedShop, Sources, study_shops, with_budgets
from mbotune.solver.tunable.space import parameter_table
from mbotune.tuning.definition.contract import LoadedInstance, StartError, Traced
from mbotune.tuning.definition.objective_record import ObjectiveRecord
from mbotune.tuning.definition.profile import (
    TIME_OF,
    KnownConfigurations,
    Named,
    Profile,
    SolverHome,
    SolverVersion,
    UsualSizes,
    Wording,
)
from mbotune.tuning.definition.space import Assignment

if TYPE_CHECKING:
    from mbotune.solver.engine import Engine

KIND = "mbo"
DEVIATION = ObjectiveRecord(measure="deviation", aggregate="mean")
# Iterated greedy's best of a few such runs stands in for a best-known makespan.
REFERENCE_METHOD = IteratedGreedy().parameters() | {"budget": 1_000_000}
# Runs are so brief that precision is worth more than saving them.
_USUAL_SIZES = UsualSizes(runs=80_000, sweep_runs=320, validation="fixed")
_MOST_OPERATIONS_SHOWN = 4000
_TRIED_NEIGHBORS = 200
_TABLE_BYTES = 512 * 2**20


class _Engines:
    """The tables of the instances used last. All threads of a process share them."""

    def __init__(self) -> None:
        self._engines: OrderedDict[str, Engine] = OrderedDict()
        self._lock = threading.Lock()

    def __call__(self, instance: Instance) -> "Engine":
        from mbotune.solver.engine import Engine  # numba takes long to import

        with self._lock:
            if instance.fingerprint not in self._engines:
                self._engines[instance.fingerprint] = Engine(instance)
                held = sum(engine.table_bytes for engine in self._engines.values())
                while len(self._engines) > 1 and held > _TABLE_BYTES:
                    held -= self._engines.popitem(last=False)[1].table_bytes
            self._engines.move_to_end(instance.fingerprint)
            return self._engines[instance.fingerprint]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Engines, ()


def active_values(algorithm: Algorithm) -> dict[str, Any]:
    if isinstance(algorithm, IteratedGreedy):
        return algorithm.parameters()
    values = {name: value for name, value in vars(algorithm).items() if name != "moves"}
    return {name: value for name, value in values.items() if has_effect(name, values)}


def _named(name: str, values: Mapping[str, Any]) -> Named:
    return Named(name=name, configuration=Assignment(values))


@lru_cache(4096)
def _algorithm(moves: Moves, *values: tuple[str, Any]) -> Algorithm:
    return algorithm_from({name: value for name, value in values if name not in ("budget", TIME_OF)}, moves)


@lru_cache(2**16)
def _costed(algorithm: Algorithm, features: Features, budget: int | Work) -> tuple[Algorithm, int, float]:
    """As it runs on such an instance, with its evaluations and their milliseconds."""
    # The ratio has no price, so all instances of a size can share the cost model's caches.
    algorithm, features = fitted(algorithm, features), features._replace(setup_ratio=0)
    evaluations = evaluations_for(algorithm, features, budget.on(features)) if isinstance(budget, Work) else budget
    return algorithm, evaluations, milliseconds_of(algorithm, features, evaluations)


def budgets_in(settings: Mapping[str, Any]) -> Budgets | Work:
    """Returns the budgets of a study of MBO, from the settings that it has stored."""
    return Work.of(settings["work"]) if "work" in settings else Budgets.of(settings["budget"])


def moves_of(profile: Profile) -> Moves:
    """Returns the user's moves that a stored study names. Nothing is imported until one of them runs."""
    return own_moves(profile.home.moves, Path(profile.home.directory or ""))


@dataclass(frozen=True)
class TunableMbo:
    """MBO with a study's space, budget and instances, as `tuning.definition.contract` describes a solver."""

    space: Mapping[str, Any]
    budget: Budgets | Work
    tuning: Sources = ()
    unseen: Sources | None = None
    references: Mapping[str, float] = field(default_factory=dict)
    folder: Path = Path()
    objective: ObjectiveRecord = DEVIATION
    moves: Moves = ()  # with their code, which so travels to the workers
    _engine: _Engines = field(default_factory=_Engines)

    @property
    def _usual_budget(self) -> dict[str, Any]:
        """The budget of a configuration that names none, if the budget is searched and so a parameter."""
        return {BUDGET: self.budget.spelled()} if BUDGET in self.space else {}

    def profile(self) -> Profile:
        settings: dict[str, Any]
        if isinstance(self.budget, Work):
            settings = {"work": self.budget.spelled()}
            description = f"{self.budget.spelled()} ms of work a run"
        else:
            settings = {"budget": self.budget.spelled()}
            description = f"{self.budget} evaluations a run"
        if self._usual_budget:
            description += " for the paper's choice, and a searched budget for the others"
        greedy = [REFERENCE_METHOD, IteratedGreedy().parameters()]
        return Profile(
            kind=KIND,
            settings=settings,
            parameters=parameter_table(self.space, self._usual_budget.get(BUDGET), self.moves),
            extremes=dict(RANGES),
            objective=self.objective,
            wording=Wording(
                description=description,
                exported=settings,
                cost="makespan",
                solution="sequence",
                standard_title="the paper's choice",
                leading=list(PAPER_PARAMETERS),
                labels=[_named(str(IteratedGreedy()), each) for each in greedy],
                published=paper.PUBLISHED,
            ),
            known=KnownConfigurations(
                standard=_named("paper", active_values(PAPER_CHOICE) | self._usual_budget),
                others=[_named("the paper's start", active_values(PAPER_START) | self._usual_budget)],
                reference_method=_named("iterated greedy", REFERENCE_METHOD),
            ),
            sizes=_USUAL_SIZES,
            version=SolverVersion(files=" ".join(move.version() for move in self.moves) or None),
            home=self._home(),
        )

    def _home(self) -> SolverHome:
        if not self.moves:
            return SolverHome()
        directory = self.moves[0].named_function().home or self.folder.absolute()
        return SolverHome(directory=str(directory), moves={move.name: move.function for move in self.moves})

    def try_moves(self, instance: BudgetedShop) -> None:
        """Raises InputError unless each of the user's moves compiles and gets through a short run."""
        for move in self.moves:
            alone = Configuration(move=move.name, moves=self.moves)
            self._engine(instance.shop).run(alone, _TRIED_NEIGHBORS, np.zeros(1, np.uint64))

    def instances(self) -> list[LoadedInstance[BudgetedShop]]:
        shops = study_shops(self.tuning, self.unseen, self.references, self.folder)
        return [instance for shop in shops for instance in with_budgets(shop, self.budget)]

    def trace(self, configuration: Mapping[str, Any], instance: BudgetedShop, seeds: NDArray[np.uint64]) -> Traced:
        try:
            runs = self._engine(instance.shop).run(*self._as_run(configuration, instance)[:2], seeds)
        except MoveError as error:  # it would do the same again, so the study stops
            raise StartError(str(error)) from None
        # Of equally good sequences the first in order, so that it does not matter how runs are cut into calls.
        sequence = min((runs.orders[runs.makespans == runs.makespans.min()] + 1).tolist())
        return Traced(runs.makespans, runs.curves.sum(axis=0).tolist(), sequence)

    def illustrate(self, instance: BudgetedShop, solution: list[int]) -> list[Any]:
        return list(map(list, schedule(instance.shop, solution)[:_MOST_OPERATIONS_SHOWN]))

    def configuration(self, entry: str | Mapping[str, Any]) -> dict[str, Any]:
        if not isinstance(entry, str):
            read = configuration_from if self._usual_budget else Configuration.from_mapping
            return active_values(read({**self._usual_budget, **entry, "moves": self.moves}))
        algorithm = shipped(entry, isinstance(self.budget, Work)).algorithm
        assert isinstance(algorithm, Algorithm)  # no preset is a rule
        return active_values(algorithm) | (self._usual_budget if isinstance(algorithm, Configuration) else {})

    def parameter_name(self, name: str) -> str:
        return name if name in self._usual_budget else next(iter(with_full_names({name: None})))

    def expected_seconds(self, configuration: Mapping[str, Any], instance: BudgetedShop) -> float:
        if isinstance(instance.budget, Work) and "budget" not in configuration:
            return instance.budget.on(features_of(instance.shop)) / 1000
        return self._as_run(configuration, instance)[2] / 1000

    def at_equal_time(self, baseline: Mapping[str, Any], winner: Mapping[str, Any]) -> dict[str, Any] | None:
        """Returns iterated greedy with the winner's time, as its evaluations cost far less than screened ones."""
        if isinstance(self.budget, Work) or baseline != IteratedGreedy().parameters():
            return None
        return {**baseline, TIME_OF: json.dumps(configuration_from(winner, self.moves).parameters())}

    def evaluations(self, configuration: Mapping[str, Any], instance: BudgetedShop) -> int:
        """Returns the budget that a run of this configuration has on this instance."""
        return self._as_run(configuration, instance)[1]

    def _as_run(self, configuration: Mapping[str, Any], instance: BudgetedShop) -> tuple[Algorithm, int, float]:
        budget = configuration.get("budget", instance.budget)
        if TIME_OF in configuration:
            budget = Work(self._as_run(json.loads(configuration[TIME_OF]), instance)[2])
        return _costed(_algorithm(self.moves, *configuration.items()), features_of(instance.shop), budget)

    def prepare(self, instance: BudgetedShop) -> None:
        engine = self._engine(instance.shop)
        engine.compile()
        for move in self.moves:
            engine.compile(Configuration(move=move.name, moves=self.moves))

    def close(self) -> None: ...
