"""Seeded studies in each mode give the exports in fixtures/pinned, and make the very runs that they made there.

After a change that is meant to alter a search, show with benchmarks/contest.py that its winners are as good. Then pin
them anew with `PIN=1 pytest tests/api/test_pinned.py`.
"""

import hashlib
import json
import os
import random
from pathlib import Path

import pytest

import mbotune
from mbotune.tuning.budget.deadline import TimeAllowed
from support.clocked import ClockedPool, Killed, lognormal_seconds, run_clocked
from support.simulated import formula_plan, orders_of_magnitude, simulate
from support.studies import run_small, small

PINNED = Path(__file__).parents[1] / "fixtures" / "pinned"
SPACE = {name: {"min": 0.0, "max": 1.0, "default": 0.8} for name in "xy"}
TIMED = {"measure": "cpu-time", "cutoff": 20}
STUDIES = {}


def pinned(study):
    STUDIES[study.__name__] = study
    return study


def bowl(parameters, instance, rng=None):
    noise = rng.lognormvariate(0, 0.2) if rng else 1
    return instance * (1 + (parameters["x"] - 0.3) ** 2 + (parameters["y"] - 0.05 * instance) ** 2) * noise


def clocked(cost, killed_at=None, options=None, **keys):
    """Runs a formula on 8 simulated cores. If its driver is killed, a second one goes on."""
    plan, _ = formula_plan(cost, space=SPACE, **keys)

    def seconds(piece, result):
        if "objective" in keys:
            return result.seconds
        return lognormal_seconds(random.Random(repr((piece.configuration, piece.instance, piece.seed, piece.runs))))

    history = None
    if killed_at:
        with pytest.raises(Killed) as killed:
            run_clocked(plan, ClockedPool(plan, 8, seconds, killed_at=killed_at), stored=False)
        history = killed.value.history
    return run_clocked(plan, ClockedPool(plan, 8, seconds), history, stored=False, **(options or {}))


@pinned
def mbo(folder):
    return run_small(folder, baselines=["iterated-greedy"], trials=16)


@pinned
def mbo_sweeps(folder):
    return run_small(folder, strategy="one-at-a-time", race={"full_runs": 3}, trials=12)


@pinned
def mbo_groups_with_tpe(folder):
    return run_small(folder, group_by="setups", sampler="tpe", trials=12)


@pinned
def mbo_time_budget(folder):
    return run_small(folder, time_budget=0.1, trials=None, race={}, validation={})


@pinned
def mbo_grown_and_continued(folder):
    sizes = {"trials": None, "race": {}, "validation": {}}
    run_small(folder, runs=200, **sizes)
    run_small(folder, runs=400, **sizes)
    return run_small(folder, name="next", runs=200, continue_from=["small"], **sizes)


@pinned
def mbo_evaluation(folder):
    return mbotune.evaluate(small(), [{"birds": 5}, "iterated-greedy"], runs=50, workers=0, dir=folder)


@pinned
def cost_with_crashes(folder):
    def crashing(parameters, instance, rng):
        return None if parameters["x"] < 0.25 and rng.random() < 0.3 else bowl(parameters, instance, rng)

    return simulate(crashing, unseen=6, space=SPACE, runs=300)


@pinned
def deterministic_by_rank(folder):
    def cost(parameters, instance, rng):
        return bowl(parameters, instance)

    return simulate(cost, space=SPACE, runs=200, solver={"deterministic": True}, objective={"aggregate": "rank"})


@pinned
def constrained(folder):
    def cost(parameters, instance, rng):
        return {"cost": bowl(parameters, instance, rng), "gap": 1 - parameters["x"] + rng.gauss(0, 0.02)}

    return simulate(cost, space=SPACE, runs=300, objective={"constraints": "mean(gap) <= 0.5"})


@pinned
def target_on_a_grid(folder):
    return simulate(bowl, space=SPACE, runs=600, target=8.0, sampler="grid")


@pinned
def reported_time_with_caps(folder):
    objective = TIMED | {"measure": "reported-time"}
    return simulate(orders_of_magnitude, space=SPACE, objective=objective, time_budget=600)


@pinned
def cpu_time_on_many_cores(folder):
    return clocked(orders_of_magnitude, objective=TIMED, time_budget=600)


@pinned
def unrepeatable_and_killed(folder):
    return clocked(bowl, killed_at=30, runs=300, repeatable=False)


@pinned
def time_limit(folder):
    return clocked(bowl, options={"allowed": TimeAllowed(100, 0)})


def rounded(text):
    return float(f"{float(text):.6g}")


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_gives_its_pinned_export(name, tmp_path):
    study = STUDIES[name](tmp_path)
    runs = study.runs().to_csv(float_format="%.6g")
    found = json.loads(study.export_text(), parse_float=rounded) | {"runs": hashlib.sha256(runs.encode()).hexdigest()}
    del found["versions"]
    file = PINNED / f"{name}.json"
    if os.environ.get("PIN"):
        file.write_text(json.dumps(found, indent=1) + "\n")
    assert found == json.loads(file.read_text())
