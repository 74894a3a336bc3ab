"""The counts in the export of a study that a time limit has cut short repeat it, run for run."""

import itertools
import math
import random

import pytest

from mbotune.tuning.budget.deadline import Deadline, TimeAllowed
from support.clocked import ClockedPool, lognormal_seconds, run_clocked
from support.marks import slow
from support.simulated import formula_plan
from support.studies import small
from support.synthetic import SyntheticPool, synthetic_plan

AMPLE_SECONDS = 10**6


def noisy_bowl(values, instance, rng):
    return 2 + (values["x"] - 0.7) ** 2 + rng.random() / 3


def formula_study(seconds=None, seed=1, cost=noisy_bowl, **keys):
    plan, rng = formula_plan(cost, 12, 4, seed=seed, **keys)[0], random.Random(seed)
    return finished(plan, ClockedPool(plan, 4, lambda *_: lognormal_seconds(rng)), seconds)


def grouped_study(seconds=None, **keys):
    usual = {"instances": "SDST[15]0_ta00[13]", "group_by": "setups", "trials": None, "race": {}, "validation": {}}
    plan = synthetic_plan(small(**(usual | keys)))
    solve = SyntheticPool(lambda configuration, instance: 6 + abs(configuration["birds"] - 21) / 4).solve
    return finished(plan, ClockedPool(plan, 4, lambda *_: 1.0, solve=solve), seconds)


def finished(plan, pool, seconds):
    return run_clocked(plan, pool, stored=False, allowed=TimeAllowed(seconds, 0.0) if seconds else None)


def repeated(study_of, seconds, **keys):
    """Returns the study within so many seconds, after checking that its counts give the same runs and export."""
    limited = study_of(seconds, **keys)
    again = study_of(**(keys | limited.export()["counts"]))
    assert again.runs().equals(limited.runs())
    assert again.export() == limited.export()
    return limited


def script_the_limit(monkeypatch, trials, refusals=math.inf, final_runs=math.inf):
    """Lets the limit allow so many trials, then refuse some times, and then allow more."""
    questions = itertools.count(2)  # it is not asked for the first two trials
    monkeypatch.setattr(Deadline, "allows", lambda *_, **__: not trials <= next(questions) < trials + refusals)
    monkeypatch.setattr(Deadline, "most_final_runs", lambda *_: final_runs)


@pytest.mark.parametrize("trials", [10, 11, 12])  # at each place in a round
def test_a_search_stays_ended_when_time_seems_to_be_left_after_all(monkeypatch, caplog, trials):
    script_the_limit(monkeypatch, trials, refusals=2)
    assert repeated(formula_study, AMPLE_SECONDS, runs=200).export()["trials"] == trials
    assert caplog.text.count("the time limit ends the search") == 1


def test_each_group_gets_as_many_trials_as_the_limit_left_the_first_search(monkeypatch):
    script_the_limit(monkeypatch, 11)
    history = repeated(grouped_study, AMPLE_SECONDS, runs=200).history
    assert [len(history.trials(group)) for group in history.header.groups] == [11, 11]


@pytest.mark.parametrize("seed", range(4))
def test_counts_repeat_a_study_whose_uneven_runs_met_a_real_limit(seed):
    study = repeated(formula_study, 120, seed=seed, runs=10**5)
    assert study.history.outcome.ended_by == "trials"


@pytest.mark.parametrize("study_of", [formula_study, slow(grouped_study)])
@pytest.mark.parametrize("short", [1, 2])
def test_a_final_race_that_is_cut_short_leaves_no_runs_to_the_search(monkeypatch, study_of, short):
    trials = study_of(runs=120).export()["trials"] - short
    script_the_limit(monkeypatch, trials, final_runs=3)
    assert repeated(study_of, AMPLE_SECONDS, runs=120).runs().phase.str.startswith("final").sum() <= 3


@pytest.mark.parametrize("runs", [120, 300])
def test_a_deterministic_solvers_ablation_is_repeated_on_as_many_instances(runs):
    def cost(values, instance, rng):
        return instance + (values["x"] - 0.7) ** 2

    study = repeated(formula_study, AMPLE_SECONDS, cost=cost, runs=runs, solver={"deterministic": True})
    assert len(study.history.outcome.ablation_instances) > 1
