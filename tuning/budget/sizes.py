"""How many runs each part of a study gets. It follows from the study's size and space, never from its workers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mbotune.base.checks import MAX_RUNS
from mbotune.base.errors import InputError
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.parameters import Parameter
from mbotune.tuning.definition.schema import MAX_TRIALS, StudyKeys, Validation

# Of the runs or the time of a search and its final race. More picks the winner more surely, from fewer trials.
FINAL_SHARE = 0.15
# Of a search of its intended size. More let the model steer more often; fewer keep more cores busy.
_ROUNDS = 28
REFERENCE_RUNS = 10  # on an instance; more give a reference nearer to the optimum, and delay the search
_LEAST_RUNS = 24  # with fewer, there is no race to speak of
# After a search that ends early, as in a small space, the final race and the validation still get so many runs each,
# if half of `runs` allow it.
_LEAST_AFTER_A_SEARCH = 96
# A deterministic solver's final race is left the runs of so many whole finalists, as the search makes most of theirs.
_UNMEASURED_FINALISTS = 2
_MOST_SWEPT = 100  # of a longer range, a sweep takes `_SPREAD` values
_SPREAD = 9
# The defaults' runs for the scales take about one in so many runs. More would give steadier scales, or let the search
# see more of many instances.
_RUNS_A_SCALE_RUN = 10
_MOST_SCALE_RUNS = 3  # on an instance


@dataclass(frozen=True)
class RunBudgets:
    """The sizes of one search."""

    first_runs: int  # of every trial
    full_runs: int  # the most that a trial gets in the search
    new_trials: int  # in a round; the round gives as many runs again to earlier ones
    search_runs: int | None  # at most
    instances: int  # that the search may use
    reserved: int = 0  # runs for the scales of those instances


class Limits(NamedTuple):
    """What ends a search, in one stage of a study."""

    keys: StudyKeys  # with that stage's budgets
    trials: int | None = None  # at most; None for the header's limit, which a time limit may lower at any trial
    # The stored trials that it takes in whatever its limits are; None for all, which makes it the present stage.
    stored_trials: int | None = None


def stages_of(keys: StudyKeys, header: Header) -> list[Limits]:
    """Returns the limits that a study's searches pass through. Only a repeatable race must pass the earlier ones."""
    earlier = header.stages if header.repeatable and keys.strategy == "joint" else []
    passed = [
        Limits(keys.model_copy(update=each.limits), each.trials or MAX_TRIALS, each.trials_made) for each in earlier
    ]
    return [*passed, Limits(keys)]


def per_instance(total: int, instances: int, least: int = 1) -> int:
    """Returns the runs on each instance that give at least `total` runs."""
    return max(least, -(-total // instances))


def swept_values(parameter: Parameter, chosen: Mapping[str, Any]) -> Sequence[Any]:
    """Returns the values that a sweep of the parameter visits, given the values of the others."""
    domain = parameter.domain(chosen)
    if domain is None or (hasattr(domain, "index") and len(domain.values) <= _MOST_SWEPT):
        return domain.values if domain else ()
    return [domain.at(step / (_SPREAD - 1)) for step in range(_SPREAD)]


def scale_runs(keys: StudyKeys, header: Header) -> int:
    """Returns how often the defaults are run on an instance to find its scale; 0 if the objective needs no scales."""
    objective = header.objective
    if header.is_evaluation:  # it chooses nothing, so the defaults' own runs can give the scales
        return 0
    if objective.aggregate != "relative" and (objective.measure, objective.aggregate) != ("cost", "mean"):
        return 0
    most = 1 if header.profile.deterministic or header.is_gradual else _MOST_SCALE_RUNS
    runs = header.stages[0].limits["runs"] if header.stages else keys.runs  # scales stay when a study grows
    return min(max((runs or 0) // (_RUNS_A_SCALE_RUN * len(header.tuning)), 1), most)


def run_budgets(keys: StudyKeys, header: Header, instances: int, expected_runs: int | None = None) -> RunBudgets:
    """Returns the sizes of a search on so many instances. `expected_runs` is a size that it may not outgrow.

    Raises InputError if the study's `runs` are too few.
    """
    race, bound = keys.race, keys.runs
    if keys.strategy == "one-at-a-time":
        return _sweep_budgets(keys, header, instances)
    runs = max(min(filter(None, (bound, expected_runs)), default=header.profile.usual_runs), _LEAST_RUNS)
    searching = runs * (1 - FINAL_SHARE)
    # More runs and more parameters both call for more trials, but each trial should be measured better too.
    trials = 6 * (runs * max(len(header.space.axes), 1)) ** 0.36
    first = race.first_runs or 2 ** max(round(math.log2(searching / 2 / trials)), 1)
    full = race.full_runs or max(runs // 16, first)
    first = min(first, full)
    new_trials = max(round(searching / (2 * first * _ROUNDS)), 3) if race.in_flight is None else -(-race.in_flight // 2)
    if (scaling := scale_runs(keys, header)) and instances > 2 * runs // _RUNS_A_SCALE_RUN:
        instances = max(runs // _RUNS_A_SCALE_RUN, 4)
    if header.profile.deterministic:
        first, full = min(first, instances), min(full, instances)
    if bound is None:
        return RunBudgets(first, full, new_trials, None, instances)
    if race.final_runs is None:
        final, finalists = int(bound * FINAL_SHARE), _UNMEASURED_FINALISTS
    else:
        final, finalists = race.final_runs, race.finalists
    if header.profile.deterministic:
        final = min(final, finalists * instances)
    reserved = scaling * instances
    _check_bound(bound, max(final + reserved + 3 * first, _LEAST_RUNS))
    return RunBudgets(first, full, new_trials, bound - final - reserved, instances, reserved)


def final_runs(keys: StudyKeys, searched: int, bound_reached: bool) -> int:
    """Returns the final race's runs after a search of `searched`. It gets all that is left of a bound that was hit."""
    left = MAX_RUNS * 100 if keys.runs is None else max(keys.runs - searched, 0)
    if keys.race.most_final_runs is not None:
        left = min(left, keys.race.most_final_runs)
    usual = max(round(searched * FINAL_SHARE / (1 - FINAL_SHARE)), min((keys.runs or 0) // 2, _LEAST_AFTER_A_SEARCH))
    return left if bound_reached else min(left, usual if keys.race.final_runs is None else keys.race.final_runs)


def allowed_runs(keys: StudyKeys, tuned_runs: int) -> int:
    """Returns the runs that validation and ablation may take by default, after a tuning of `tuned_runs`."""
    return max(tuned_runs // 2, min((keys.runs or 0) // 2, _LEAST_AFTER_A_SEARCH))


def validation_totals(keys: StudyKeys, header: Header, tuned_runs: int) -> Validation:
    """Returns the validation's keys, with defaults by the study's rule.

    "fixed" has constant defaults, and "scaled" ones in proportion to the tuning. "half" starts from the latter, and
    `Validator` then fits what the user left out into half of the tuning.
    """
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


def most_swept(keys: StudyKeys, header: Header) -> int:
    """Returns the most trials that the sweeps can have, whichever values they keep."""
    parameters = [header.space.parameters[name] for name in header.space.axes]
    counts = [
        len(each.values or (swept_values(each, {}) if each.fixed_domain else range(_MOST_SWEPT))) for each in parameters
    ]
    return 2 + len(keys.start_from) + sum(counts) - len(counts)


def _sweep_budgets(keys: StudyKeys, header: Header, instances: int) -> RunBudgets:
    if keys.runs is None:
        each = per_instance(keys.race.full_runs or header.profile.sweep_runs, instances)
    else:
        most_trials = most_swept(keys, header)
        reserved = scale_runs(keys, header) * instances
        _check_bound(keys.runs, most_trials * instances + reserved)
        each = (keys.runs - reserved) // (most_trials * instances)
    each = 1 if header.profile.deterministic else each
    return RunBudgets(each * instances, each * instances, 1, keys.runs, instances)


def check_enough_runs(keys: StudyKeys, header: Header) -> None:
    """Raises InputError if a study's `runs` are too few for one of its searches."""
    if not header.is_evaluation:
        for instances in (header.tuning, *header.groups.values()):
            run_budgets(keys, header, len(instances))


def _check_bound(bound: int, needed: int) -> None:
    if bound < needed:
        raise InputError(
            f"runs: {bound:,} is too few for these instances and this space; at least {needed:,} are needed"
        )
