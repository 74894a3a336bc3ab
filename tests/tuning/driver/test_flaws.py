"""Verdicts on simulated machines that drift, fail or differ. benchmarks/flaws.py measures the rates of whole studies.

Rates are tested on validations without a search, which are cheap enough to make many of. Where nothing differs, at
most 13 of 100 may show a difference, in either direction. By the binomial distribution, a true rate of 5% passes that
9,995 times in 10,000. A rate of 15% fails it 65 times in 100, one of 20% 95 times, and one of 30% all but always.
"""

import statistics
from functools import cache

import pytest

import mbotune
from support.flawed import (
    FLAWS,
    chaotic_study,
    chaotic_validation,
    flawed_study,
    flawed_validation,
    luckiest_validation,
    says_better,
)

VALIDATIONS, MOST_FALSE = 100, 13
WITH_A_GAIN, LEAST_SHOWN = 20, 15  # passes 9,997 times in 10,000 if a gain shows in 95% of all validations


def count_better(gains):
    return sum(gain.shown and gain.estimate.value > 0 for gain in gains)


@pytest.mark.parametrize("flaw", [flaw for flaw in FLAWS if flaw != "none"])
class TestEveryFlaw:
    @pytest.mark.slow
    def test_makes_no_difference_where_there_is_none(self, flaw):
        assert sum(flawed_validation(flaw, seed).shown for seed in range(VALIDATIONS)) <= MOST_FALSE

    def test_hides_no_gain(self, flaw):
        assert count_better(flawed_validation(flaw, seed, gain=0.25) for seed in range(WITH_A_GAIN)) >= LEAST_SHOWN


@pytest.mark.slow
def test_a_chaotic_solvers_luck_makes_no_difference_and_hides_no_large_gain():
    gains = [chaotic_validation(seed) for seed in range(VALIDATIONS)]
    assert sum(gain.shown for gain in gains) <= MOST_FALSE
    assert abs(statistics.median(gain.estimate.value for gain in gains)) < 15  # in percent; four standard errors
    assert count_better(chaotic_validation(seed, gain=0.7) for seed in range(WITH_A_GAIN)) >= LEAST_SHOWN


@pytest.mark.slow
def test_the_luckiest_of_many_trials_is_no_better_on_the_runs_that_chose_it():
    assert sum(luckiest_validation(seed).shown for seed in range(VALIDATIONS)) <= MOST_FALSE


def test_a_whole_study_of_a_chaotic_solver_claims_no_gain():
    assert not says_better(chaotic_study(seed=0))


@cache
def study_of_costs(flaw):
    return flawed_study(flaw, 1, gain=0.2, is_time=False)


@pytest.mark.parametrize("flaw", ["an outage", "a broken node"])
def test_a_machines_failures_leave_the_export_as_it_is(flaw):
    sound, _ = study_of_costs("none")
    flawed, _ = study_of_costs(flaw)
    assert flawed.export() == sound.export()
    assert "withdrawn" in set(flawed.runs(details=True).status)
    assert ("node n1 is left out" in mbotune.compare(flawed)) == (flaw == "a broken node")


def test_without_failures_a_study_of_costs_makes_no_extra_run():
    study, pool = study_of_costs("none")
    assert len(pool.made) == len(study.runs())


def test_a_region_that_crashes_pays_for_it_and_costs_few_control_runs():
    study, pool = flawed_study("none", 1, gain=0.2, is_time=False, crashes_above=0.6)
    assert study.winner["x"] <= 0.6
    assert "withdrawn" not in set(study.runs(details=True).status)
    assert (study.runs().status == "failed").sum() > 10
    assert len(pool.made) <= len(study.runs()) + 8


def test_where_time_is_the_aim_a_slow_node_is_named_and_none_of_its_times_count():
    study, _ = flawed_study("a slow node", 1, gain=0.2)
    assert "node n1 takes 10 times as long" in mbotune.compare(study)
    assert study.runs().cost.max() < 2
    assert says_better(study)
