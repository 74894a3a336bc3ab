"""Further numbers of a run, from the solver to every place that shows them."""

import pytest
from optuna.trial import TrialState

import mbotune
from mbotune import InputError
from support.programs import (
    one_run,
)
from support.solvers import solver_study
from support.studies import optuna_study

FUNCTION = """
import numpy as np

def solve(parameters, instance, seed):
    x = parameters["x"]
    return {"cost": 10 - x + seed % 2, "gap": np.float32(x / 4), "ok": True, "status": "fine", "bound": float("nan")}
"""
SCRIPT = """echo "gap = $(($1 * 25))e-2"; echo '{{"stats": {{"ok": 1}}}}'; echo $((10 - $1 + $2 % 2))"""
COMMAND = {
    "command": ["sh", "-c", SCRIPT, "{instance}", "{x}", "{seed}"],
    "metrics": {"gap": r"gap = (\S+)", "ok": {"json": "stats.ok"}},
}
KEYS = {"space": {"x": {"values": [1, 2, 3, 4], "default": 1}}, "runs": 60, "name": "small"}


def tune(folder, source=FUNCTION, **keys):
    return mbotune.run(solver_study(folder, source, **(KEYS | keys)), workers=0, dir=folder)


def test_a_commands_metrics_are_read_by_their_rules(tmp_path):
    result = one_run(solver_study(tmp_path, solver=COMMAND, **KEYS), {"x": 3})
    assert result.metrics == {"gap": 0.75, "ok": 1} and result.cost == 7 + result.seed % 2


def test_metrics_are_in_the_runs_the_dashboard_the_export_and_the_report(tmp_path):
    study = tune(tmp_path, objective={"constraints": ["mean(gap) <= 0.8"]})
    assert study.winner == {"x": 3}
    runs = study.runs(details=True)
    assert list(runs.columns[-4:]) == ["cost", "gap", "ok", "x"] and (runs.gap == runs.x / 4).all()
    assert study.export()["configurations"][0]["validation"]["metrics"] == {
        "gap": {"mean": 0.75, "min": 0.75, "max": 0.75},
        "ok": {"mean": 1, "min": 1, "max": 1},
    }
    shown = optuna_study(tmp_path)
    (cheaper,) = (trial for trial in shown.trials if trial.params["x"] == 4)
    assert shown.best_trial.params == {"x": 3} and shown.best_trial.user_attrs["metric seconds"] > 0
    assert cheaper.state == TrialState.PRUNED and cheaper.value < shown.best_value
    assert cheaper.user_attrs["metric gap"] == 1 and "broken" in cheaper.user_attrs["constraints"]
    page = study.report().read_text()
    assert all(f"mean of {name}" in page for name in ("gap", "ok", "seconds"))
    assert (tmp_path / "small/report-figures/metrics.pdf").is_file()


def test_a_bound_on_the_seconds_holds_for_a_deterministic_solvers_reused_runs(tmp_path):
    source = "def solve(p, instance, seed): return {'cost': 10 - p['x'], 'seconds': 5 * p['x']}"
    solver = {"function": "solver:solve", "deterministic": True}
    study = tune(tmp_path, source, solver=solver, objective={"constraints": ["max(seconds) <= 12"]})
    assert study.winner == {"x": 2}
    assert study.export()["configurations"][0]["validation"]["metrics"]["seconds"]["max"] == 10


@pytest.mark.parametrize(
    ("returned", "cause"),
    [("{'gap': 1}", "no number under the key 'cost'"), ("{'cost': 1, 'gaps': 1}", "for gap.*Did you mean 'gaps'")],
)
def test_a_mapping_without_the_cost_or_a_bounded_metric_is_named(tmp_path, returned, cause):
    with pytest.raises(InputError, match=cause):
        tune(tmp_path, f"def solve(*_): return {returned}", objective={"constraints": ["max(gap) < 2"]})
