"""An export as `solve` uses it: which of its configurations suits an instance, and where it stops holding."""

import contextlib
import itertools
import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mbotune.base import checks
from mbotune.base.errors import InputError
from mbotune.base.export_files import read_exported
from mbotune.solver.budgets import BudgetedConfiguration, Budgets, Evaluations, configuration_from, rule_features
from mbotune.solver.configuration import DEFAULTS, PAPER_BUDGET, Algorithm, Configuration, fitted, parsed_value
from mbotune.solver.cost_model import Work, evaluations_for
from mbotune.solver.features import BUDGET, Features, ratio_of
from mbotune.solver.own_moves.naming import Moves, merged, own_moves
from mbotune.solver.problem import benchmark
from mbotune.tuning.definition.rule import Rule, as_rule
from mbotune.tuning.definition.scaling import Scaling

_log = logging.getLogger(__name__)
_FAR_INSTANCE = 2.5  # factors beyond what was tuned
_FAR_BUDGET = 20
_PAPER_BUDGETS = Budgets.of(PAPER_BUDGET)


class RuleWithMoves(Rule):
    """A rule of MBO, with the user's moves that its `move` may name."""

    def __init__(self, rule: Rule, moves: Moves) -> None:
        super().__init__(rule, rule.scaling)
        self.moves = moves


def _of_rule(rule: Rule, values: Mapping[str, Any]) -> Configuration:
    return configuration_from(values, rule.moves if isinstance(rule, RuleWithMoves) else ())


@dataclass(frozen=True)
class LoadedExport:
    """A plain algorithm is one with nothing else known."""

    algorithm: Algorithm | Rule
    name: str = ""
    budget: Budgets | Work = _PAPER_BUDGETS
    groups: dict[str, Configuration | Rule] = field(default_factory=dict)
    classes: tuple[str, ...] = ()  # the sizes, setup levels and budgets that it was tuned on
    suits_long_runs: bool = False  # however short those were that it was tuned on
    changes: Callable[[Algorithm], Algorithm] | None = None  # that a user has asked for, to whichever is chosen
    moves: Moves = ()  # all that its study had

    def with_own_budget(self) -> "LoadedExport":
        """Returns it with the budget that a study has chosen for its configuration, if there is one."""
        if not isinstance(self.algorithm, BudgetedConfiguration):
            return self
        return replace(self, algorithm=self.algorithm.without_budget(), budget=Budgets.of(self.algorithm.budget))

    def usual_limit(self, features: Features) -> int | Work:
        """Returns what a run on an instance gets unless the user says otherwise: of several budgets, the largest."""
        if isinstance(self.budget, Work):
            return self.budget
        return max(self._evaluations(features))

    def choose(self, features: Features, limit: int | Work) -> tuple[Algorithm, str | None]:
        """Returns the configuration for a run on an instance, and which one that is if there was a choice."""
        algorithm, choice = self._chosen(features, limit)
        if isinstance(algorithm, Rule):
            own = _features_for(algorithm, features, limit)
            listed = ", ".join(f"{name} = {own[name]:,.10g}" for name in algorithm.features)
            choice = f"the rule of {choice or self.name or 'the study'}, for {listed}"
            algorithm = _of_rule(algorithm, algorithm.scaling.values(algorithm, own))
        return self.changes(algorithm) if self.changes else algorithm, choice

    def _chosen(self, features: Features, limit: int | Work) -> tuple[Algorithm | Rule, str | None]:
        if not self.groups:
            return self.algorithm, None
        classes = [features.size, features.setup_level]
        if (budgets := self._budget_classes()) is not None:
            if isinstance(limit, Work):
                limit = evaluations_for(fitted(_without_rule(self.algorithm), features), features, limit.on(features))
            classes.append(budgets.nearest(limit, features.jobs, features.machines).name)
        for group in _group_names(classes):
            if group in self.groups:
                return self.groups[group], f"group {group} of {self.name}"
        return (
            self.algorithm,
            f"the winner of {self.name}, as no group fits {features.size} with {features.setup_level}",
        )

    def _budget_classes(self) -> Budgets | None:
        """Returns the budgets that are classes: those of a list, or the numbers that a single formula gave."""
        if isinstance(self.budget, Work):
            return None
        if self.budget.are_several:
            return self.budget
        given = tuple(Evaluations.of(each) for each in self.classes if each.isdecimal())
        return Budgets(given) if given else None

    def _evaluations(self, features: Features) -> list[int]:
        assert isinstance(self.budget, Budgets)
        return [each.on(features.jobs, features.machines) for each in self.budget.each]

    def for_group(self, group: str) -> "LoadedExport":
        """Returns the export with only the budget of this group, if that is one of several."""
        if isinstance(self.budget, Budgets):
            for budget in self.budget.each:
                if f"+{budget.name}+" in f"+{group}+":
                    return replace(self, budget=Budgets((budget,)))
        return self

    def warn_if_far(self, instance: str, features: Features, evaluations: int, milliseconds: float) -> None:
        if isinstance(rule := self._chosen(features, evaluations)[0], Rule):
            limit = Work(milliseconds) if isinstance(self.budget, Work) else evaluations
            if far := "; ".join(rule.scaling.far_features(rule, _features_for(rule, features, limit))):
                _log.warning("%s lies far outside what %s was tuned for: %s", instance, self.name or "the rule", far)
                return
        if not self.name:
            return
        sizes = [tuple(map(int, each.split("x"))) for each in self.classes if re.fullmatch(r"\d{1,9}x\d{1,9}", each)]
        # A level stands for every ratio that is nearest to it.
        levels = [] if features.setup_level in self.classes else set(self.classes) & benchmark.LONGEST_SETUP.keys()
        given: float
        tuned: Sequence[float]
        if isinstance(self.budget, Work):
            what, given, tuned = "ms of work", float(f"{milliseconds:.3g}"), [self.budget.on(features)]
        else:
            what, given, tuned = "evaluations", evaluations, self._evaluations(features)
        outside = [
            _outside("jobs", features.jobs, [size[0] for size in sizes], _FAR_INSTANCE),
            _outside("machines", features.machines, [size[1] for size in sizes], _FAR_INSTANCE),
            _outside("as the setup ratio", round(features.setup_ratio, 2), list(map(ratio_of, levels)), _FAR_INSTANCE),
            None if self.suits_long_runs and given > max(tuned) else _outside(what, given, tuned, _FAR_BUDGET),
        ]
        if causes := "; ".join(each for each in outside if each):
            _log.warning("%s lies far outside what %s was tuned for: %s", instance, self.name, causes)


def _features_for(rule: Rule, features: Features, limit: int | Work) -> dict[str, float]:
    own = rule_features(features, limit)
    if lacking := [name for name in rule.features if name not in own]:
        raise InputError(
            f"the rule follows {lacking[0]}, which a shop's file does not tell; "
            f"`mbotune export --for {lacking[0]}=VALUE --format command` gives the command for an instance"
        )
    return own


def _without_rule(algorithm: Algorithm | Rule) -> Algorithm:
    """A rule's constant stands in for it where its values are not known yet."""
    if isinstance(algorithm, Rule):
        return _of_rule(algorithm, algorithm.scaling.constant(algorithm))
    return algorithm


def _tuned(numbers: Mapping[str, Any], scaling: Scaling | None, moves: Moves) -> Configuration | Rule:
    constant = configuration_from(scaling.constant(numbers) if scaling else numbers, moves)  # checks a rule's too
    rule = as_rule(numbers, scaling)
    return RuleWithMoves(rule, moves) if rule and moves else rule or constant


def _group_names(classes: list[str]) -> Iterator[str]:
    """Yields the names of all groups that an instance of these classes may belong to."""
    for count in range(1, len(classes) + 1):
        yield from map("+".join, itertools.permutations(classes, count))


def _outside(what: str, value: float, tuned: Sequence[float], factor: float) -> str | None:
    if not tuned or min(tuned) / factor < value < max(tuned) * factor:
        return None
    ends = " to ".join(dict.fromkeys(f"{end:,.10g}" for end in (min(tuned), max(tuned))))
    return f"{value:,.10g} {what}, against {ends}"


def load_export(path: str | Path, rank: int | None = None, group: str | None = None, moves: Moves = ()) -> LoadedExport:
    """Reads an export. With a `rank` or a `group`, that one configuration is used for every instance.

    The modules of its own moves are looked for beside it first. `moves` take the place of those with the same names.
    """
    exported = read_exported(checks.path("path", path), [*DEFAULTS, BUDGET], _cell_value)
    if exported.solver is not None:
        raise InputError(f"{path} is an export for the solver {exported.solver}, not for MBO")
    if group is None:
        key, wanted, found = "rank", "1" if rank is None else str(checks.plain(rank)), exported.by_rank
    else:
        key, wanted, found = "group", checks.text("group", group), exported.by_group
    try:
        if wanted not in found:
            raise InputError(f"it has no {key} {wanted}; it has {', '.join(found) or 'none'}")
        groups = exported.by_group if rank is None and group is None else {}
        budget = _PAPER_BUDGETS if exported.budget is None else Budgets.of(exported.budget)
        scaling = Scaling.from_keys(exported.scaling) if exported.scaling else None
        moves = merged(own_moves(exported.moves, Path(path).absolute().parent), moves)
        loaded = LoadedExport(
            _tuned(found[wanted], scaling, moves),
            str(path),
            budget if exported.work is None else Work.of(exported.work),
            {each: _tuned(parameters, scaling, moves) for each, parameters in groups.items()},
            tuple(exported.classes or _classes_of(exported.instances)),
            moves=moves,
        ).with_own_budget()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return loaded if group is None else loaded.for_group(group)


def _cell_value(name: str, text: str) -> object:
    return Evaluations.of(text).spelled if name == BUDGET else parsed_value(name, text)


def _classes_of(names: list[str]) -> list[str]:
    """Format 1 lists no classes, but benchmark names tell theirs."""
    with contextlib.suppress(KeyError, ValueError):
        known = list(map(benchmark.class_of, names))
        return [each for level, jobs, machines in known for each in (level, f"{jobs}x{machines}")]
    return []
