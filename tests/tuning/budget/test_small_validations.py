"""The validation of a small study is large enough for an interval, unless the user has bounded its time."""

import pytest

from mbotune.tuning.driver.forecast import Forecast
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import VALIDATION
from support.simulated import formula_plan, simulate

TIMED = {"measure": "reported-time", "cutoff": 30}
SPACE = {"x": {"min": 0.0, "max": 1.0, "default": 0.9}}


def unlike(parameters, instance, rng):
    """The instances differ thirtyfold, and the defaults take four times as long as they need to."""
    return 0.2 * 30 ** (instance * 0.618 % 1) * (1 + 9 * (parameters["x"] - 0.3) ** 2) * rng.lognormvariate(0, 0.4)


@pytest.mark.parametrize(
    ("instances", "keys", "sampled", "runs"),
    [
        (15, {"runs": 150, "objective": TIMED}, 15, 15),
        (15, {"runs": 30, "objective": TIMED}, 15, 15),
        (60, {"trials": 4, "objective": TIMED}, 20, 20),
        (60, {"runs": 40, "objective": {"aggregate": "mean"}}, 20, 20),
    ],
    ids=str,
)
def test_a_small_study_gets_intervals_from_the_runs_that_were_forecast(instances, keys, sampled, runs):
    export = simulate(unlike, instances, instances, SPACE, **keys).export()
    winner = export["configurations"][0]
    for figures in (winner["validation"], winner["unseen"]):
        assert figures["gain_interval"] is not None
        assert (figures["runs"], figures["runs"] // figures["runs_per_instance"]) == (runs, sampled)
    header = formula_plan(unlike, instances, instances, SPACE, **keys)[0].header
    assert Forecast(History.begun("any", header)).runs(VALIDATION) == (4 * runs, 4 * runs)


@pytest.mark.parametrize(
    "keys", [{"time_budget": 100}, {"runs": 30, "validation": {"runs": 6, "instances": 6}}], ids=str
)
def test_a_users_own_limit_may_make_it_smaller(keys):
    study = simulate(unlike, 15, 0, SPACE, objective=TIMED, **keys)
    assert study.export()["configurations"][0]["validation"]["runs"] < 15
