import pytest
from hypothesis import given
from hypothesis import strategies as st

from mbotune import StudyDefinition
from mbotune.api.defining.definition import plan_of
from mbotune.tuning.budget.sizes import allowed_runs, final_runs, run_budgets
from mbotune.tuning.driver.forecast import planned_spending
from support.simulated import X


def plan(instances=3, **keys):
    named = [{"name": str(number)} for number in range(instances)]
    return plan_of(StudyDefinition(instances=named, solver={"function": "a:b"}, space=X, **keys))


@given(st.integers(24, 10**6), st.integers(1, 60), st.sampled_from(["relative", "mean", "rank"]))
def test_the_search_its_scales_and_the_final_race_share_the_runs_exactly(runs, instances, aggregate):
    planned = plan(instances, runs=runs, objective={"aggregate": aggregate})
    budgets = run_budgets(planned.keys, planned.header, instances)
    searched = budgets.search_runs + budgets.reserved
    assert searched + final_runs(planned.keys, searched, bound_reached=True) == runs
    assert 2 <= budgets.first_runs <= budgets.full_runs and 3 * budgets.first_runs <= budgets.search_runs
    assert budgets.reserved <= runs / 5 and (budgets.reserved > 0) == (aggregate != "rank")
    assert allowed_runs(planned.keys, runs) == runs // 2 >= allowed_runs(planned.keys, 1)


def test_a_time_budget_is_laid_out_like_the_runs_that_it_pays_for():
    timed, counted = plan(time_budget=1), plan(runs=5000)
    by_time, by_runs = run_budgets(timed.keys, timed.header, 3, 5000), run_budgets(counted.keys, counted.header, 3)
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
    planned = plan(**keys)
    assert text in planned_spending(planned.keys, planned.header)
