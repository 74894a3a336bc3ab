"""Bounds that are met exactly, broken rarely or broken by no number, and bounds on new instances."""

import csv
import io
import json
import math
import shutil
import statistics
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mbotune
from mbotune import InputError, StudyDefinition
from mbotune.api.storing import repository
from mbotune.studies.analysis.landscape import Landscape
from mbotune.studies.pages.metric_figures import trade_off_figure
from mbotune.tuning.objective.mean_evidence import MeanEvidence
from support.commands import Commands
from support.constrained import EDGE, SPIKES, constrained_study, finding_at_rate, winner_on_a_sample
from support.marks import slow
from support.simulated import simulate
from support.studies import optuna_study

SAMPLES = Path(__file__).parents[2] / "fixtures" / "verdicts"
MODES = {"mode": {"values": ["a", "b", "c", "d"], "default": "d"}}


def run_sample(name, folder, file="study.toml"):
    shutil.copytree(SAMPLES / name, folder, dirs_exist_ok=True)
    return mbotune.run(folder / file, workers=0, dir=folder)


def first_check(study):
    return study.export()["configurations"][0]["validation"]["constraints"][0]


def bounded(*constraints):
    return {"constraints": list(constraints)}


def test_a_mean_of_violations_that_is_bounded_by_zero_lets_the_best_clean_mode_win(tmp_path):
    assert run_sample("mean-at-bound", tmp_path).winner == {"mode": "b"}


def test_one_violation_breaks_a_mean_that_is_bounded_by_zero():
    def solve(values, instance, rng):
        return {"cost": 2 - values["x"], "late": rng.random() < 0.03}

    study = simulate(solve, 4, runs=40, objective=bounded("mean(late) <= 0"), validation={"top": 1, "runs": 400})
    check = first_check(study)
    assert check["finding"] == "broken" and check["value"] == 1


@pytest.mark.parametrize(
    ("constraint", "by_mode"),
    [
        ("mean(gap) <= 0.1", {"a": [0.2, 0.2], "b": [0.1, 0.1], "c": [0.05, 0.05], "d": [0, 0]}),
        ("mean(gap) <= 0.15", {"a": [0.2, 0.2], "b": [0.1, 0.2], "c": [0.1, 0.1], "d": [0, 0]}),
        ("mean(gap) < 0.15", {"a": [0.1, 0.2], "b": [0.1, 0.1], "c": [0, 0.1], "d": [0, 0]}),
        ("mean(gap) >= 1", {"a": [1, 0], "b": [1, 1], "c": [1, 1], "d": [1, 1]}),
        ("max(gap) <= 2", {"a": [1, 3], "b": [2, 2], "c": [1, 1], "d": [0, 0]}),
        ("max(gap) == 0", {"a": [-1, -1], "b": [0, 0], "c": [0, 0], "d": [0, 0]}),
    ],
)
def test_a_bound_that_is_met_exactly_is_kept(constraint, by_mode):
    def solve(values, instance, rng):
        return {
            "cost": 1 + "abcd".index(values["mode"]) + rng.random() / 10,
            "gap": by_mode[values["mode"]][instance - 1],
        }

    study = simulate(solve, 2, space=MODES, runs=200, objective=bounded(constraint))
    assert study.winner == {"mode": "b"}


@pytest.mark.slow
def test_a_tolerance_that_no_run_breaks_costs_nothing_and_the_figure_shows_memory_level(tmp_path):
    study = run_sample("tolerance", tmp_path)
    assert study.export()["configurations"][0]["validation"]["mean_cost"] < 256
    history = repository.read(repository.backend_of(tmp_path), study.name)
    landscape = Landscape(history)
    assert not landscape.breaks.any()
    figure = trade_off_figure(history, landscape, history.trials()[0], "winner")
    memory = [x for trace in figure.data if trace.xaxis == "x2" for x in trace.x]
    assert len(memory) > 20 and memory == pytest.approx([285] * len(memory))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["worst case at a tolerance", "mean at a tolerance", "mean of a count at zero"])
def test_the_winner_goes_up_to_where_a_solver_no_longer_reaches_its_bound(case):
    places = [constrained_study(case, seed, runs=300).winner["x"] for seed in range(5)]
    assert EDGE - 0.06 < statistics.median(places) <= EDGE


def test_rare_violations_that_the_validation_missed_leave_the_bound_undecided(tmp_path):
    study = run_sample("rare-violation", tmp_path)
    check = first_check(study)
    assert check["finding"] == "undecided" and check["confidence"] < 0.9
    assert check["interval"][1] > 0.06 * study.winner["x"] ** 2


@pytest.mark.slow
@pytest.mark.parametrize("kind", SPIKES)
def test_rare_spikes_seldom_pass_for_a_mean_that_holds(kind):
    findings = [finding_at_rate(kind, 0.03, seed) for seed in range(10)]
    assert findings.count("holds") <= 1


def test_enough_runs_without_a_violation_do_show_a_low_rate():
    def solve(values, instance, rng):
        return {"cost": 2 - values["x"], "late": 0}

    study = simulate(solve, 4, runs=60, objective=bounded("mean(late) <= 0.01"), validation={"top": 1, "runs": 500})
    assert first_check(study)["finding"] == "holds"


@pytest.mark.parametrize("events", [0, 1, 3, 10])
def test_the_upper_end_for_rare_events_is_close_to_the_exact_one(events):
    runs = np.array([1.0] * events + [0.0] * (400 - events))
    evidence = MeanEvidence.over_seeds(runs.mean(), [runs])._replace(spike=1 / 400)
    assert evidence.high == pytest.approx(stats.beta.ppf(0.975, events + 1, 400 - events), rel=0.08)


def test_an_infinite_gap_breaks_its_bound_and_is_no_failure(tmp_path):
    study = run_sample("infinite-gap", tmp_path)
    assert study.winner is None and first_check(study)["finding"] == "broken"
    runs = mbotune.load_study(study.name, dir=tmp_path).runs()
    assert (runs.status == "ok").all() and (runs.gap == math.inf).any()
    assert "the worst with inf" in mbotune.compare(study) and study.report().is_file()
    json.dumps([trial.user_attrs for trial in optuna_study(tmp_path, study.name).trials], allow_nan=False)


@pytest.mark.parametrize("bad", [math.inf, slow(-math.inf), slow(math.nan), None, slow(1e300)])
@pytest.mark.parametrize("constraint", ["max(gap) <= 1", "mean(gap) <= 1", "min(gap) >= 0", "mean(gap) >= 0"])
def test_no_bound_is_kept_by_what_is_no_finite_number(constraint, bad):
    def solve(values, instance, rng):
        is_bad = values["x"] > EDGE and instance == 2
        return {"cost": 2 - values["x"], "gap": bad if is_bad else rng.uniform(0.4, 0.6)}

    assert 0.3 < simulate(solve, 3, runs=150, objective=bounded(constraint)).winner["x"] <= EDGE


@pytest.mark.parametrize("constraint", ["max(gap) <= 1", "mean(gap) <= 1"])
def test_exports_stay_valid_with_infinite_and_missing_metrics(constraint):
    def solve(values, instance, rng):
        return {"cost": 2 - values["x"], "gap": [0.5, math.inf, -math.inf, None][instance - 1]}

    study = simulate(solve, 4, runs=80, objective=bounded(constraint))
    as_json = json.loads(study.export_text("json"), parse_constant=pytest.fail)
    assert as_json["configurations"][0]["validation"]["constraints"][0]["value"] is None
    assert tomllib.loads(study.export_text("toml"))["none_keeps_the_constraints"]
    assert {row[constraint] for row in csv.DictReader(io.StringIO(study.export_text("csv")))} == {"broken"}


def test_unsolved_runs_are_no_evidence_that_a_bound_holds():
    def solve(values, instance, rng):
        return None if instance == 2 else {"cost": 2 - values["x"], "gap": 0.5}

    study = simulate(solve, 4, runs=80, objective=bounded("max(gap) <= 1"))
    assert first_check(study)["finding"] == "undecided" and "Unsolved runs give no gap" in mbotune.compare(study)


def test_runs_that_broke_a_removed_constraint_count_with_their_costs(tmp_path):
    assert run_sample("constraint-removed", tmp_path, "first.toml").winner == {"x": 6}
    assert run_sample("constraint-removed", tmp_path, "second.toml").winner == {"x": 0}


def test_a_misspelt_metric_stops_a_study_early_and_leaves_its_name_free(tmp_path):
    commands = Commands(tmp_path, lambda values, *_: {"cost": 2 - values["x"], "gap": 0.5}, runs=600)
    with pytest.raises(InputError, match=r"no run gave a number for gaps.*Did you mean 'gap'"):
        commands.run(objective=bounded("max(gaps) <= 1"))
    assert len(commands.calls) < 100
    assert commands.run(objective=bounded("max(gap) <= 1"), runs=60).winner


@pytest.mark.parametrize("constraint", ["max(v) == 3", "min(v) == 0"])
def test_an_equality_that_could_mean_two_things_is_refused(constraint):
    with pytest.raises(InputError, match="== goes only with"):
        StudyDefinition(
            instances=[{"name": "a"}],
            space={"x": [1, 2]},
            solver={"function": "f:solve"},
            objective=bounded(constraint),
        )


def test_a_mean_leaves_as_much_room_as_its_instances_spread_asks_for(tmp_path):
    study = run_sample("new-instances", tmp_path)
    runs = study.runs(details=True)
    own = runs[(runs.phase == "validation") & (runs.x == study.winner["x"])]
    gaps = own.groupby("instance").gap.mean()
    at_nine_in_ten = gaps.mean() + stats.t.ppf(0.9, len(gaps) - 1) * gaps.sem()
    assert 0.4 < at_nine_in_ten <= 0.5


@pytest.mark.slow
def test_a_mean_is_kept_on_new_instances_at_nine_seeds_in_ten():
    places = [winner_on_a_sample("uniform", 10, seed) for seed in range(60)]
    fewest = stats.binom.ppf(0.01, len(places), 0.9)  # fewer would refute nine in ten
    assert len([x for x in places if x <= EDGE]) >= fewest
    assert statistics.median(places) > 0.65 * EDGE


def test_room_for_new_instances_is_not_sought_where_no_configuration_has_any():
    def solve(values, instance, rng):
        return {"cost": 1 + (values["x"] - 0.7) ** 2, "memory": 100 * instance + rng.random()}

    study = simulate(solve, 8, runs=200, objective=bounded("mean(memory) <= 470"))
    assert study.winner["x"] == pytest.approx(0.7, abs=0.1)
