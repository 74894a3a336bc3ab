"""Budgets of evaluations: a number, a formula of a shop's jobs and machines, or for a study a list of those."""

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from mbotune.base import checks
from mbotune.base.errors import InputError
from mbotune.base.expressions import Expression, parsed
from mbotune.solver.configuration import DEFAULTS, PAPER_BUDGET, PAPER_CHOICE, Configuration
from mbotune.solver.cost_model import Work, evaluations_for
from mbotune.solver.features import BUDGET, Features
from mbotune.solver.own_moves.naming import Moves
from mbotune.solver.problem.maxima import MAX_BUDGET

Spelled = int | str | list[int | str]  # the key `budget`, as a study file and an export have it

_MOST_BUDGETS = 20
_NAMES = ("n", "m", "jobs", "machines")
_WANTED = f'a whole number from 1 to {MAX_BUDGET:,}, or a formula of the jobs n and the machines m such as "200 * n"'


class Evaluations(NamedTuple):
    """A run's budget of evaluations."""

    spelled: int | str  # their number, or a formula

    @classmethod
    def of(cls, given: object) -> "Evaluations":
        """Returns the budget that a number, or a text such as "200 * n", stands for."""
        if not isinstance(given := checks.plain(given), str):
            return cls(checks.whole("budget", given, 1, MAX_BUDGET))
        try:
            formula = Expression(given, _NAMES, "budget")
        except InputError:
            raise checks.refuse("budget", _WANTED, given) from None
        if formula.names:
            return cls(ast.unparse(parsed(given)))  # so that spaces make no other study
        if not checks.is_number(number := formula({})) or number % 1 or not 1 <= number <= MAX_BUDGET:
            raise checks.refuse("budget", _WANTED, given)
        return cls(int(number))

    @property
    def name(self) -> str:
        """What its class of instances is called, in one word."""
        return str(self.spelled).replace(" ", "")

    def on(self, jobs: int, machines: int) -> int:
        """Returns the evaluations on a shop of this size. A formula's value is rounded."""
        if isinstance(self.spelled, int):
            return self.spelled
        formula = Expression(self.spelled, _NAMES, "budget")
        value = formula({"n": jobs, "m": machines, "jobs": jobs, "machines": machines})
        if not checks.is_number(value) or not 1 <= round(value) <= MAX_BUDGET:
            shop = f"{jobs} jobs on {machines} machines"
            raise formula.error(f"it gives {value!r} for {shop}, and a run has 1 to {MAX_BUDGET:,} evaluations")
        return round(float(value))

    def __str__(self) -> str:
        return f"{self.spelled:,}" if isinstance(self.spelled, int) else self.spelled


class Budgets(NamedTuple):
    """A study's budgets. It runs every shop with each of them."""

    each: tuple[Evaluations, ...]

    @classmethod
    def of(cls, given: object) -> "Budgets":
        """Returns the budgets that the key `budget` stands for."""
        given = checks.plain(given)
        entries = given if isinstance(given, list) else [given]
        if not 1 <= len(entries) <= _MOST_BUDGETS:
            raise InputError(f"budget lists {len(entries)} values; give 1 to {_MOST_BUDGETS}")
        budgets = tuple(map(Evaluations.of, entries))
        for budget in budgets:
            if budgets.count(budget) > 1:
                raise InputError(f"budget lists {budget} twice")
        return cls(budgets)

    def spelled(self) -> Spelled:
        listed = [budget.spelled for budget in self.each]
        return listed if self.are_several else listed[0]

    @property
    def are_several(self) -> bool:
        return len(self.each) > 1

    def class_of(self, budget: Evaluations, jobs: int, machines: int) -> str | None:
        """Returns the class of a shop with one of these budgets, or None if all runs have the same.

        Each entry of a list is a class. A formula that stands alone has a class for each number that it gives.
        """
        if self.are_several:
            return budget.name
        return str(budget.on(jobs, machines)) if isinstance(budget.spelled, str) else None

    def largest(self, jobs: int, machines: int) -> Evaluations:
        return max(self.each, key=lambda budget: budget.on(jobs, machines))

    def nearest(self, evaluations: int, jobs: int, machines: int) -> Evaluations:
        """Returns the budget that differs from so many evaluations by the least factor, on a shop of this size."""
        return min(self.each, key=lambda budget: abs(math.log(budget.on(jobs, machines) / evaluations)))

    def __str__(self) -> str:
        *others, last = map(str, self.each)
        return f"{', '.join(others)} or {last}" if others else last


def rule_features(features: Features, limit: int | Work) -> dict[str, float]:
    """Returns the features that `scales_with` can name. Work counts as the evaluations of the paper's choice in it."""
    if isinstance(limit, Work):
        limit = evaluations_for(PAPER_CHOICE, features, limit.on(features))
    return features.by_name() | {BUDGET: limit}


@dataclass(frozen=True)
class BudgetedConfiguration(Configuration):
    """A configuration with the evaluations that a study has chosen for it. `solve` keeps to those by default."""

    budget: int = PAPER_BUDGET

    def without_budget(self) -> Configuration:
        return Configuration(**{name: getattr(self, name) for name in DEFAULTS}, moves=self.moves)

    def parameters(self) -> dict[str, Any]:
        return self.without_budget().parameters() | {BUDGET: self.budget}


def configuration_from(values: Mapping[str, Any], moves: Moves = ()) -> Configuration:
    """Returns the configuration with these parameters, among which there may be a budget."""
    values = {"moves": moves, **values}
    if BUDGET not in values:
        return Configuration.from_mapping(values)
    plain = Configuration.from_mapping({name: value for name, value in values.items() if name != BUDGET})
    return BudgetedConfiguration(**vars(plain), budget=checks.whole(BUDGET, values[BUDGET], 1, MAX_BUDGET))
