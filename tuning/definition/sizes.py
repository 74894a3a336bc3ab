"""How many runs each part of a study gets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mbotune.errors import InputError
from mbotune.tuning.definition.keys import StudyKeys
from mbotune.tuning.definition.parameters import Parameter
from mbotune.tuning.records import Header

_FULL_RUNS = 1536
_FINAL_RUNS = 12_000
_LEAST_FIRST_RUNS = 32
_SWEEP_RUNS = 320
# Of a study bounded by runs: the part kept for the final race, and the most that one trial takes.
_FINAL_SHARE = 0.35
_TRIAL_SHARE = 1 / 50


@dataclass(frozen=True)
class Sizes:
    rungs: tuple[int, ...]  # the runs an instance that a trial has had at each test
    search_runs: int | None  # at most, in all
    final_runs: int  # at least, if the race lasts
    instances: int

    @property
    def full_runs(self) -> int:
        return self.rungs[-1] * self.instances


def swept_values(parameter: Parameter, chosen: dict[str, Any]) -> Sequence[Any]:
    domain = parameter.domain(chosen)
    return domain.values if domain else ()


def per_instance(total: int, instances: int, least: int = 1) -> int:
    return max(least, -(-total // instances))


def sizes_for(definition: StudyKeys, header: Header, instances: int) -> Sizes:
    race, bound = definition.race, definition.runs
    if definition.strategy == "one-at-a-time":
        most_trials = 2 + sum(len(header.space.parameters[name].values or range(9)) - 1 for name in header.space.axes)
        if bound is None:
            return Sizes((per_instance(race.full_runs or _SWEEP_RUNS, instances),), None, 0, instances)
        _check_bound(bound, most_trials * instances)
        return Sizes((bound // (most_trials * instances),), bound, 0, instances)

    default_full = _FULL_RUNS if bound is None else min(_FULL_RUNS, int(bound * _TRIAL_SHARE))
    full = per_instance(race.full_runs or default_full, instances)
    first_runs = race.first_runs or max(_LEAST_FIRST_RUNS, full * instances // 16)
    rungs = [min(per_instance(first_runs, instances), full)]
    while rungs[-1] < full:
        rungs.append(full if 3 * rungs[-1] > full else 2 * rungs[-1])
    final_runs = race.final_runs
    if final_runs is None:
        final_runs = _FINAL_RUNS if bound is None else int(bound * _FINAL_SHARE)
    if bound is None:
        return Sizes(tuple(rungs), None, final_runs, instances)
    _check_bound(bound, final_runs + 3 * full * instances)
    return Sizes(tuple(rungs), bound - final_runs, final_runs, instances)


def _check_bound(bound: int, needed: int) -> None:
    if bound < needed:
        raise InputError(
            f"runs: {bound:,} is too few for these instances and this space; at least {needed:,} are needed"
        )
