import pytest
from hypothesis import given
from hypothesis import strategies as st

from mbotune import StudyDefinition
from mbotune.api.defining.definition import plan_of
from mbotune.tuning.budget.sizes import final_runs, race_sizes, validation_runs
from mbotune.tuning.driver.forecast import planned_spending
from mbotune.tuning.records.history import History
from support.simulated import X


def study(instances=3, **keys):
    named = [{"name": str(number)} for number in range(instances)]
    definition = StudyDefinition(instances=named, solver={"function": "a:b"}, space=X, **keys)
    return History.begun("any", plan_of(definition).header)


@given(st.integers(24, 10**6), st.integers(1, 60), st.sampled_from(["relative", "mean", "rank"]))
def test_the_search_its_scales_and_the_final_race_share_the_runs_exactly(runs, instances, aggregate):
    history = study(instances, runs=runs, objective={"aggregate": aggregate})
    budgets = race_sizes(history, history.limits, instances)
    searched = budgets.search_runs + budgets.reserved
    assert searched + final_runs(history.header.settings.race, history.limits, searched, gets_the_rest=True) == runs
    assert 2 <= budgets.first_runs <= budgets.full_runs and 3 * budgets.first_runs <= budgets.search_runs
    assert budgets.reserved <= runs / 5 and (budgets.reserved > 0) == (aggregate != "rank")
    assert validation_runs(history.limits, runs) == runs // 2 >= validation_runs(history.limits, 1)


def test_a_time_budget_is_laid_out_like_the_runs_that_it_pays_for():
    timed, counted = study(time_budget=1), study(runs=5000)
    by_time, by_runs = race_sizes(timed, timed.limits, 3, 5000), race_sizes(counted, counted.limits, 3)
    assert (by_time.first_runs, by_time.full_runs) == (by_runs.first_runs, by_runs.full_runs)


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"runs": 300}, "The tuning takes about 291 runs. Validation and ablation add about 150 runs."),
        ({"time_budget": 7200}, "at most 7,200 s of solver time. Validation and ablation add at most 3,600 s."),
        ({"trials": 30}, "Validation and ablation add about 204 runs."),
        ({"runs": 300, "validation": {"runs": 1000}}, "Validation and ablation add about 2,004 runs."),
    ],
)
def test_what_a_study_will_spend(keys, text):
    history = study(**keys)
    assert text in planned_spending(history)
