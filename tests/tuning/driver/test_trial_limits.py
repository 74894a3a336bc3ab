"""Every order of limits, kills, resumes and extensions."""

import contextlib
import itertools

import pytest

import mbotune
from mbotune.api.defining.definition import plan_of
from mbotune.tuning.driver.reopening.reopen import opened
from mbotune.tuning.search.judge import Judge
from support.marks import slow
from support.studies import small
from support.synthetic import with_trials

KEYS = {
    "trials": None,
    "budget": 20,
    "sampler": "grid",
    "unseen": [],
    "race": {"first_runs": 2, "full_runs": 2, "in_flight": 4, "final_runs": 0},
    "validation": {"top": 1, "runs": 6, "ablation_runs": 0},
}


@contextlib.contextmanager
def killed(monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Judge, "judge", stop)
        yield


@pytest.mark.parametrize(("trials", "expected"), [(12, 12), (2, None), (None, 200)])
def test_a_study_that_was_stopped_under_a_time_limit_takes_the_trials_that_resume_it(
    tmp_path, monkeypatch, trials, expected
):
    with killed(monkeypatch):
        mbotune.run(small(**KEYS), time_limit=10**6, workers=0, dir=tmp_path)
    made = len(mbotune.load_study("small", dir=tmp_path).trials())
    assert mbotune.run(small(**KEYS), trials=trials, workers=0, dir=tmp_path).export()["trials"] == (expected or made)


@pytest.mark.parametrize("bound", [{"runs": 60}, {"time_budget": 10**4}])
@pytest.mark.parametrize("time_limit", [None, slow(10**6)])
def test_a_bounded_study_is_killed_resumed_and_extended(tmp_path, monkeypatch, bound, time_limit):
    def run(**flags):
        return mbotune.run(small(**KEYS, **bound), workers=0, dir=tmp_path, **flags)

    with killed(monkeypatch):
        run(time_limit=time_limit)
    assert run(trials=8).export()["trials"] == 8
    assert run(trials=10, time_limit=time_limit).export()["trials"] == run(trials=5).export()["trials"] == 10
    if "runs" in bound:
        longest = run(time_limit=time_limit)
        assert (longest.runs().phase != "validation").sum() <= 60 and longest.export()["trials"] == 30
        assert run(trials=1000).export()["trials"] == 30


def test_no_order_of_three_commands_stores_a_limit_that_nobody_asked_for():
    plan = plan_of(small(**KEYS))
    for asked in itertools.product((None, 10, 40), repeat=3):  # None is a time limit, `runs` or `time_budget` alone
        stored = None
        for trials in asked:
            stored = opened("small", with_trials(plan, trials).header, stored)
        since_no_limit = list(itertools.takewhile(bool, reversed(asked)))
        assert stored.limits.trials == max(since_no_limit, default=None)
