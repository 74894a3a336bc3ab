"""Each limit and the budget that joins them, asked with numbers."""

from dataclasses import replace

import pytest

from mbotune.tuning.budget.budget import Budget, RaceBudget
from mbotune.tuning.budget.deadline import Deadline, TimeAllowed
from mbotune.tuning.budget.limits import LIMITS, NextTrial, Outlook, limits_of
from mbotune.tuning.budget.run_times import RunTimes
from mbotune.tuning.budget.sizes import RaceSizes
from mbotune.tuning.budget.spending import RunCounts, Spending, Spent
from mbotune.tuning.budget.time_stops import TimeSpent, TimeStops
from mbotune.tuning.budget.wall_time import WallTimeLimit
from mbotune.tuning.definition.schema import Limits
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.events import QUEUED, Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import ABLATION, FINAL, SEARCH
from mbotune.tuning.records.pieces import Piece, PieceResult
from mbotune.tuning.records.runs import Run
from support.simulated import formula_plan

X = Assignment(x=0.5)
SIZES = RaceSizes(first_runs=4, full_runs=16, new_trials=3, instances=6, search_runs=100)
STORED = Trial(number=9, configuration=X, point={"x": 0.5})


def history_with(**keys):
    return History.begun("any", formula_plan(lambda *_: 1.0, **keys)[0].header)


def search(seconds=0.0, budget=None, **state):
    """A search of 5 trials and 40 runs, which have taken so many seconds."""
    spending = Spending()
    spending.budget = budget
    spending.add(X, Spent(40, seconds))
    usual = NextTrial(5, 5, 40, 0, 0, [], STORED, lambda target: target >= 2, SIZES, spending)
    return usual._replace(**state)


def test_every_key_that_ends_a_search_has_its_limit():
    assert LIMITS.keys() == Limits.model_fields.keys()


@pytest.mark.parametrize(
    ("key", "bound", "going_on", "ended"),
    [
        ("trials", 6, search(trials=5), search(trials=6)),
        ("runs", 120, search(runs=96), search(runs=97)),
        ("target", 2.5, search(leader_reaches=lambda _: False), search()),
        # At a second a run, the search may have 85 of the 100 seconds.
        ("time_budget", 100, search(40, 100, unseen_runs=41), search(40, 100, unseen_runs=42)),
        ("time_budget", 100, search(40, 100, owed_runs=20), search(40, 100, owed_runs=21)),
    ],
)
def test_a_limit_stops_the_first_trial_that_would_pass_it(key, bound, going_on, ended):
    limit = LIMITS[key](bound)
    assert not limit.stops(going_on) and limit.stops(ended)
    assert not limit.stops(ended._replace(waiting=[replace(STORED, origin=QUEUED)]))
    assert limit.stops(ended._replace(waiting=[STORED])) == (key == "time_budget")


@pytest.mark.parametrize(
    ("keys", "early", "late"),
    [
        ({"trials": 10}, 56, 56),  # 6 trials get their first runs, and 4 more also pay for promotions
        ({"runs": 120}, 100, 100),
        ({"runs": 120, "target": 1.0}, 24, 100),
        ({"time_budget": 50.0}, 79, 79),  # 85% of 100 runs, less 6 for the scales
    ],
)
def test_the_limits_forecast_the_runs_of_a_search(keys, early, late):
    def most_runs(ends_early):
        sizes = SIZES if "runs" in keys else replace(SIZES, search_runs=None)
        outlook = Outlook(sizes, first_trials=6, scale_runs=6, seconds_a_run=0.5, ends_early=ends_early)
        return min(filter(None, (limit.most_runs(outlook) for limit in limits_of(Limits(**keys)))))

    assert (most_runs(True), most_runs(False)) == (early, late)


@pytest.mark.parametrize(("ended", "final_runs"), [({"runs": 10**4}, 500), ({"trials": 30}, 96)])
def test_the_final_race_gets_what_is_left_only_after_a_search_that_has_used_up_its_share(ended, final_runs):
    budget = RaceBudget(Budget(history_with(runs=1000, trials=30, objective={"aggregate": "rank"})), None, None)
    state = search(sizes=budget.sizes, **ended)
    budget.end(budget.stopping(state), state)
    assert budget.ended_by in ended and budget.grant_final_runs(500, STORED) == final_runs


def test_a_time_limit_ends_the_search_for_good_and_the_log_keeps_its_trials():
    history, now = history_with(runs=10**5), [0.0]
    times = RunTimes(None, lambda: now[0])
    times.record(Piece(SEARCH, X, 1, 0, "", range(1)), PieceResult([1.0], seconds=1.0))
    deadline = Deadline(TimeAllowed(1000, 0.0), times, lambda: 1, lambda: now[0])
    wall_time = WallTimeLimit(deadline, history, RunCounts(), later_runs=lambda tuned: tuned // 2)
    budget = RaceBudget(Budget(history, wall_time), None, None)
    state = search(sizes=budget.sizes)
    assert budget.stopping(state) is None
    now[0] = 990.0
    budget.end(budget.stopping(state), state)
    now[0] = 0.0
    assert budget.stopping(state).key == "trials"
    assert history.header.settings.limits.trials is None and History.replayed(history.log).limits.trials == 5


def test_phases_stop_together_once_their_stored_and_new_runs_have_spent_their_seconds():
    history = history_with(runs=100)
    history.add(Run(SEARCH, X, 0, 0, 1, cost=1.0, seconds=6.0))
    stops = TimeStops(history.runs)
    stops.set([SEARCH, FINAL], 10.0)
    assert stops.charge(FINAL, 3.0) == stops.charge(ABLATION, 50.0) == []
    assert stops.charge(FINAL, 1.0) == [SEARCH, FINAL]
    with pytest.raises(TimeSpent):
        stops.check(SEARCH)
    stops.lift([SEARCH, FINAL])
    assert not stops.stops(SEARCH)
