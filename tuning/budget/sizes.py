"""How many runs each part of a study gets. It follows from the study's size and space, never from its workers."""

import math
from dataclasses import dataclass

from mbotune.base.errors import InputError
from mbotune.tuning.definition.header import Header
from mbotune.tuning.definition.schema import MOST_FINAL_RUNS, Limits, RaceTable
from mbotune.tuning.records.history import History

# Of the runs or the time of a search and its final race. More picks the winner more surely, from fewer trials.
FINAL_SHARE = 0.15
REFERENCE_RUNS = 10  # on an instance; more give a reference nearer to the optimum, and delay the search

_LEAST_RUNS = 24  # with fewer, there is no race to speak of
# Of a search of its intended size. More let the model steer more often; fewer keep more cores busy.
_ROUNDS = 28
_FULL_PART = 16  # no trial gets more than one in so many of a search's runs
# After a search that ends early, as in a small space, the final race and the validation still get so many runs each,
# if half of `runs` allow it.
_LEAST_AFTER_A_SEARCH = 96
# A deterministic solver's final race is left the runs of so many whole finalists, as the search makes most of theirs.
_UNMEASURED_FINALISTS = 2
# The defaults' runs for the scales take about one in so many runs. More would give steadier scales, or let the search
# see more of many instances.
_RUNS_A_SCALE_RUN = 10
_MOST_SCALE_RUNS = 3  # on an instance


@dataclass(frozen=True)
class RaceSizes:
    """The sizes of one joint search."""

    first_runs: int  # of every trial
    full_runs: int  # the most that a trial gets in the search
    new_trials: int  # in a round; the round gives as many runs again to earlier ones
    instances: int  # that the search may use
    search_runs: int | None = None  # at most, if the study's `runs` are limited
    reserved: int = 0  # of those runs, for the scales of the instances


def scale_runs(history: History) -> int:
    """Returns how often the defaults are run on an instance to find its scale; 0 if the objective needs no scales."""
    header = history.header
    if header.is_evaluation:  # it chooses nothing, so the defaults' own runs can give the scales
        return 0
    if not header.objective.needs_scales:
        return 0
    if history.is_gradual:
        return 1
    first_limits = history.stages[0].limits if history.stages else history.limits  # scales stay when a study grows
    affordable = (first_limits.runs or 0) // (_RUNS_A_SCALE_RUN * len(header.tuning))
    return header.traits.useful_runs(min(max(affordable, 1), _MOST_SCALE_RUNS))


def race_sizes(history: History, limits: Limits, instances: int, expected_runs: int | None = None) -> RaceSizes:
    """Returns the sizes of a search on so many instances. `expected_runs` is a size that it may not outgrow.

    Raises InputError if the study's `runs` are too few.
    """
    header, race = history.header, history.header.settings.race
    runs = min(filter(None, (limits.runs, expected_runs)), default=header.profile.sizes.runs)
    runs = max(runs, _LEAST_RUNS)
    searching = runs * (1 - FINAL_SHARE)

    # More runs and more parameters both call for more trials, but each trial should be measured better too.
    trials = 6 * (runs * max(len(header.space.axes), 1)) ** 0.36
    first_runs = race.first_runs or 2 ** max(round(math.log2(searching / 2 / trials)), 1)
    full_runs = race.full_runs or max(runs // _FULL_PART, first_runs)
    first_runs = min(first_runs, full_runs)
    if race.in_flight:  # two rounds are under way at a time
        new_trials = math.ceil(race.in_flight / 2)
    else:
        new_trials = max(round(searching / (2 * first_runs * _ROUNDS)), 3)

    if scale_runs(history) and instances > 2 * runs // _RUNS_A_SCALE_RUN:
        instances = max(runs // _RUNS_A_SCALE_RUN, 4)
    first_runs = header.traits.useful_runs(first_runs, instances)
    full_runs = header.traits.useful_runs(full_runs, instances)
    if limits.runs is None:
        return RaceSizes(first_runs, full_runs, new_trials, instances)

    reserved = scale_runs(history) * instances
    set_aside = reserved + _set_aside_for_final(header, limits.runs, instances)
    check_runs(limits.runs, needed=max(set_aside + 3 * first_runs, _LEAST_RUNS))
    return RaceSizes(first_runs, full_runs, new_trials, instances, limits.runs - set_aside, reserved)


def _set_aside_for_final(header: Header, runs: int, instances: int) -> int:
    race = header.settings.race
    if race.final_runs is None:
        return header.traits.useful_runs(int(runs * FINAL_SHARE), _UNMEASURED_FINALISTS * instances)
    return header.traits.useful_runs(race.final_runs, race.finalists * instances)


def final_runs(race: RaceTable, limits: Limits, searched: int, gets_the_rest: bool = False) -> int:
    """Returns the final race's runs after a search of `searched`.

    It `gets_the_rest` of the study's runs if the search has used up its own share of those, or of its time.
    """
    bounds = [race.most_final_runs]
    if limits.runs:
        bounds.append(max(limits.runs - searched, 0))
    if not gets_the_rest:
        in_proportion = round(searched * FINAL_SHARE / (1 - FINAL_SHARE))
        usual = max(in_proportion, _least_after_a_search(limits))
        bounds.append(usual if race.final_runs is None else race.final_runs)
    return min((each for each in bounds if each is not None), default=MOST_FINAL_RUNS)


def validation_runs(limits: Limits, tuned_runs: int) -> int:
    """Returns the runs that validation and ablation may take by default, after a tuning of `tuned_runs`."""
    return max(tuned_runs // 2, _least_after_a_search(limits))


def _least_after_a_search(limits: Limits) -> int:
    return min((limits.runs or 0) // 2, _LEAST_AFTER_A_SEARCH)


def runs_on_each(total: int, instances: int) -> int:
    """Returns the runs on each instance that give at least `total` runs."""
    return math.ceil(total / instances)


def check_runs(runs: int, needed: int) -> None:
    """Raises InputError if a study's `runs` are fewer than it needs."""
    if runs < needed:
        raise InputError(
            f"runs: {runs:,} is too few for these instances and this space; at least {needed:,} are needed"
        )
