"""Verdicts on simulated machines that drift, fail or differ. benchmarks/flaws.py measures the rates more finely."""

import pytest

import mbotune
from mbotune.tuning.records.runs import Run
from support.flawed import FLAWS, chaotic_study, flawed_study, says_better


@pytest.mark.parametrize("flaw", list(FLAWS)[1:])
def test_a_flaw_makes_no_gain_and_hides_none(flaw):
    assert sum(says_better(flawed_study(flaw, seed)[0]) for seed in range(6)) <= 2
    assert sum(says_better(flawed_study(flaw, seed, gain=0.2)[0]) for seed in range(3)) >= 2


def test_a_chaotic_solvers_luck_is_no_gain():
    studies = [chaotic_study(seed) for seed in range(3)]
    gains = [study.export()["configurations"][0]["unseen"]["gain_over_defaults"] for study in studies]
    assert sum(map(says_better, studies)) <= 1 and abs(sum(gains) / 3) < 20


@pytest.mark.parametrize("flaw", ["an outage", "a broken node"])
def test_a_machines_failures_leave_the_export_as_it_is(flaw):
    sound, flawed = (flawed_study(each, 1, gain=0.2, is_time=False)[0] for each in ("none", flaw))
    assert flawed.export() == sound.export() and "withdrawn" in set(flawed.runs(details=True).status)
    assert ("node n1 is left out" in mbotune.compare(flawed)) == (flaw == "a broken node")


def test_without_failures_a_study_of_costs_makes_no_extra_run():
    study, pool = flawed_study("none", 1, is_time=False)
    assert len(pool.made) == len(study.runs())


def test_a_region_that_crashes_pays_for_it_and_costs_few_control_runs():
    study, pool = flawed_study("none", 1, gain=0.2, is_time=False, crashes_above=0.6)
    assert study.winner["x"] <= 0.6 and "withdrawn" not in set(study.runs(details=True).status)
    assert (study.runs().status == "failed").sum() > 10 and len(pool.made) <= len(study.runs()) + 8


def test_where_time_is_the_aim_a_slow_node_is_named_and_none_of_its_times_count():
    study, _ = flawed_study("a slow node", 1, gain=0.2)
    assert "node n1 takes 10 times as long" in mbotune.compare(study) and study.runs().cost.max() < 2


def test_where_time_is_the_aim_compared_runs_share_a_node():
    study, _ = flawed_study("none", 1, gain=0.2)
    nodes = {}
    for run in study._history.records([Run]):
        if run.phase == "validation" and run.counts:
            nodes.setdefault((run.instance, run.number), set()).add(run.node)
    assert {len(each) for each in nodes.values()} == {1} and set.union(*nodes.values()) == {"n0", "n1"}
