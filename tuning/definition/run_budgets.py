"""How many runs each part of a study gets. It follows from the study's size and space, never from its workers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mbotune.base.errors import InputError
from mbotune.tuning.definition.parameters import Parameter
from mbotune.tuning.definition.schema import StudyKeys, Validation
from mbotune.tuning.records import Header

_FINAL_SHARE = 0.25  # of the runs of a search and its final race
_ROUNDS = 28  # of a search of its intended size
_LEAST_RUNS = 24
_MOST_SWEPT = 100  # of a longer range, a sweep takes `_SPREAD` values
_SPREAD = 9


@dataclass(frozen=True)
class RunBudgets:
    first_runs: int  # of every trial
    full_runs: int  # the most that a trial gets in the search
    new_trials: int  # new trials in a round; the round gives as many runs again to earlier ones
    search_runs: int | None  # at most


def per_instance(total: int, instances: int, least: int = 1) -> int:
    return max(least, -(-total // instances))


def swept_values(parameter: Parameter, chosen: Mapping[str, Any]) -> Sequence[Any]:
    domain = parameter.domain(chosen)
    if domain is None or (hasattr(domain, "index") and len(domain.values) <= _MOST_SWEPT):
        return domain.values if domain else ()
    return [domain.at(step / (_SPREAD - 1)) for step in range(_SPREAD)]


def run_budgets(keys: StudyKeys, header: Header, instances: int) -> RunBudgets:
    race, bound = keys.race, keys.runs
    if keys.strategy == "one-at-a-time":
        return _sweep_budgets(keys, header, instances)
    runs = bound or header.profile.usual_runs
    searching = runs * (1 - _FINAL_SHARE)
    # More runs and more parameters both call for more trials, but each trial should be measured better too.
    trials = 6 * (runs * max(len(header.space.axes), 1)) ** 0.36
    first = race.first_runs or 2 ** max(round(math.log2(searching / 2 / trials)), 1)
    full = race.full_runs or max(runs // 16, first)
    first = min(first, full)
    new_trials = max(round(searching / (2 * first * _ROUNDS)), 3) if race.in_flight is None else -(-race.in_flight // 2)
    if bound is None:
        return RunBudgets(first, full, new_trials, None)
    final = int(bound * _FINAL_SHARE) if race.final_runs is None else race.final_runs
    _check_bound(bound, max(final + 3 * first, _LEAST_RUNS))
    return RunBudgets(first, full, new_trials, bound - final)


def final_runs(keys: StudyKeys, searched: int, bound_reached: bool) -> int:
    """After a search of `searched` runs. It gets all that is left of a bound that stopped the search."""
    left = math.inf if keys.runs is None else max(keys.runs - searched, 0)
    usual = round(searched * _FINAL_SHARE / (1 - _FINAL_SHARE))
    return int(left if bound_reached else min(left, usual if keys.race.final_runs is None else keys.race.final_runs))


def validation_totals(keys: StudyKeys, header: Header, tuned_runs: int) -> Validation:
    """A user's solver may take minutes a run, so what the study leaves out is in proportion to its tuning."""
    if header.profile.validation_rule == "fixed":
        return keys.validation
    usual, each = Validation(), max(tuned_runs // 12, 24)
    scaled = {
        "top": 3,
        "runs": min(each, usual.runs),
        "unseen_runs": min(each, usual.unseen_runs),
        "ablation_runs": min(max(tuned_runs // 60, 12), usual.ablation_runs),
    }
    return Validation(**(scaled | keys.validation.model_dump(exclude_unset=True)))


def _sweep_budgets(keys: StudyKeys, header: Header, instances: int) -> RunBudgets:
    if keys.runs is None:
        each = per_instance(keys.race.full_runs or header.profile.sweep_runs, instances)
    else:
        parameters = [header.space.parameters[name] for name in header.space.axes]
        counts = [
            len(each.values or (swept_values(each, {}) if each.fixed_domain else range(_MOST_SWEPT)))
            for each in parameters
        ]
        most_trials = 2 + len(keys.start_from) + sum(counts) - len(counts)
        _check_bound(keys.runs, most_trials * instances)
        each = keys.runs // (most_trials * instances)
    return RunBudgets(each * instances, each * instances, 1, keys.runs)


def _check_bound(bound: int, needed: int) -> None:
    if bound < needed:
        raise InputError(
            f"runs: {bound:,} is too few for these instances and this space; at least {needed:,} are needed"
        )
