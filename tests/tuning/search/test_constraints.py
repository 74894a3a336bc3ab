"""Tuning under constraints, on formulas whose truth is known."""

import csv
import io
import math

import pytest
from scipy import stats

import mbotune
from mbotune import InputError, StudyDefinition
from mbotune.tuning.definition.constraints import parse_constraint
from support.commands import Commands
from support.constrained import EDGE, constrained_study
from support.releases import figures
from support.simulated import simulate

GAP = {"constraints": ["mean(gap) <= 0.5"]}
ZERO = {"constraints": ["max(late) == 0"]}


def findings(entry, where="validation"):
    return [check["finding"] for check in entry[where]["constraints"]]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["mean", "worst case", "count on one instance"])
def test_the_winner_lies_at_the_edge_and_keeps_the_constraint_in_truth_at_nine_seeds_in_ten(case):
    places = [constrained_study(case, seed).winner["x"] for seed in range(30)]
    fewest = stats.binom.ppf(0.01, len(places), 0.9)  # fewer would refute nine in ten
    assert len([x for x in places if x <= EDGE]) >= fewest
    assert len([x for x in places if x > EDGE - 0.1]) >= fewest


@pytest.mark.parametrize("keys", [{}, {"repeatable": False}, {"sampler": "tpe"}, {"solver": {"deterministic": True}}])
def test_a_search_finds_its_way_from_defaults_that_break_a_lower_bound(keys):
    def solve(values, instance, rng):
        return {"cost": 1 + values["x"] + instance, "filled": values["x"] + instance / 100}

    study = simulate(solve, 4, 3, runs=200, objective={"constraints": ["min(filled) >= 0.71"]}, **keys)
    export, text = study.export(), mbotune.compare(study)
    assert 0.7 <= study.winner["x"] < 0.8
    assert findings(export["configurations"][0]) == ["holds"] and findings(export["baselines"][0]) == ["broken"]
    assert "the winner keeps min(filled) >= 0.71" in text and "With the defaults, min(filled) >= 0.71 is broken" in text


def test_a_study_in_which_nothing_keeps_the_constraints_has_no_winner_and_names_the_nearest():
    study = simulate(
        lambda p, _, rng: {"cost": 2 - p["x"], "gap": 1 + p["x"] + rng.random() / 10}, 4, runs=120, objective=GAP
    )
    export = study.export()
    assert study.winner is None and study.summary()["winner"] is None and export["none_keeps_the_constraints"]
    assert export["configurations"][0]["parameters"]["x"] < 0.15
    assert mbotune.compare(study).startswith(
        "There is no winner: no configuration was found that keeps the constraints"
    )


def test_a_rank_that_breaks_a_bound_only_in_its_validation_gives_way_to_the_defaults(tmp_path):
    def solve(values, instance, rng):
        is_validating = len(commands.calls) > 60 and values["x"] != 0.2
        return {"cost": 2 - values["x"], "late": int(is_validating)}

    commands = Commands(tmp_path, solve, runs=60, objective=ZERO)
    study = commands.run()
    assert study.winner == {"x": 0.2, "y": 0.9} and findings(study.export()["configurations"][0]) == ["holds"]


def test_unseen_instances_choose_nothing_but_draw_a_warning():
    study = simulate(
        lambda p, i, _: {"cost": 2 - p["x"], "late": int(i > 4 and p["x"] > 0.5)}, 4, 3, runs=80, objective=ZERO
    )
    assert study.winner["x"] > 0.9 and findings(study.export()["configurations"][0], "unseen") == ["broken"]
    assert "Warning: on the unseen instances, the winner breaks max(late) == 0" in mbotune.compare(study)


def test_the_figures_of_a_check_are_those_of_the_validations_runs():
    def solve(values, instance, rng):
        return {"cost": 1 + values["x"], "gap": instance / 20 + rng.random() / 10, "late": 0}

    objective = {"constraints": ["mean(gap) <= 0.5", "max(late) == 0"]}
    study = simulate(solve, 4, runs=80, objective=objective, validation={"top": 1, "runs": 60})
    runs, figures = study.runs(), study.export()["baselines"][0]["validation"]
    own = runs[(runs.phase == "validation") & (runs.configuration == "x=0.2")]
    mean, worst = figures["constraints"]
    assert figures["metrics"]["gap"] == pytest.approx(own.gap.agg(["mean", "min", "max"]).to_dict())
    margin = 2.00324 * math.sqrt(own.groupby("instance").gap.var().sum() / 15) / 4  # Student's t at 56 degrees
    low, high = mean["interval"]
    assert low == pytest.approx(own.gap.mean() - margin) and 1 < (high - own.gap.mean()) / margin < 1.5
    assert (1 - worst["highest_rate"]) ** 60 == pytest.approx(0.05)
    (row,) = csv.DictReader(io.StringIO(study.export_text("csv")))
    assert row["mean(gap) <= 0.5"] == "holds" and 0 < float(row["mean(gap)"]) < float(row["max(gap)"])


def test_a_slow_configuration_is_not_capped_away_while_the_leader_breaks_the_constraint():
    def solve(values, instance, rng):
        return {"cost": 0.1 + 20 * values["x"] ** 3, "gap": 1.3 - values["x"] + rng.random() / 100}

    study = simulate(solve, 6, runs=240, objective=GAP | {"measure": "reported-time", "cutoff": 60})
    assert 0.8 < study.winner["x"] < 0.9


def test_a_killed_study_resumes_to_the_same_export_and_one_that_is_finished_early_keeps_the_bound(tmp_path):
    def solve(values, instance, rng):
        return {"cost": 2 - values["x"], "gap": values["x"] * rng.uniform(0.9, 1.1)}

    whole, killed = (Commands(tmp_path / name, solve, runs=150, objective=GAP) for name in "ab")
    killed.run(killed_after=110)
    assert 0.3 < killed.run(finish=60).winner["x"] <= 0.5
    assert figures(killed.run()) == figures(whole.run())
    evaluation = whole.evaluate(["x=0.9"], runs=40)
    assert "mean(gap) <= 0.5 is broken by x=0.9" in mbotune.compare(evaluation)
    assert [findings(each) for each in evaluation.export()["configurations"]] == [["holds"], ["broken"]]


@pytest.mark.parametrize(
    ("text", "kept", "broken"),
    [("max(a b) < 2", 1.9, 2), ("min(ok)==1", 1, 0), ("mean(x) >= -1e-3", -0.001, -0.002), ("max(v) == 0", 0, 1)],
)
def test_a_constraint_is_kept_on_one_side_of_its_bound(text, kept, broken):
    assert (parse_constraint(text).excess([kept, broken]) > 0).tolist() == [False, True]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"objective": {"constraints": ["gap <= 1"]}}, "write one bound an entry"),
        ({"objective": {"constraints": ["max(a) < 1 and max(b) < 2"]}}, "write one bound an entry"),
        ({"objective": {"constraints": ["mean(gap) == 1"]}}, "equals no number"),
        ({"objective": {"constraints": ["max(gap) > 1"]}}, "bounds the best run"),
        ({"objective": {"constraints": ["max(gaps) < 1"]}}, "does not read \"gaps\". Did you mean 'gap'"),
        ({"objective": GAP, "strategy": "one-at-a-time"}, "need the joint strategy"),
    ],
)
def test_a_bad_constraint_names_its_cause(tmp_path, keys, cause):
    solver = {"command": ["echo", "{x}"], "metrics": {"gap": r"gap (\S+)"}}
    with pytest.raises(InputError, match=cause):
        definition = StudyDefinition(instances=[{"name": "a"}], space={"x": [1, 2]}, solver=solver, **keys)
        mbotune.run(definition, workers=0, dir=tmp_path)
