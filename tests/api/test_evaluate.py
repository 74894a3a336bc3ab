"""Comparing configurations without a search, repeating a study over seeds, and forecasting one."""

import csv
import io
import json
import random
import re

import pytest

import mbotune
from mbotune import InputError
from mbotune.api.defining.definition import plan_of
from mbotune.tuning.driver.forecast import Forecast
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import CHOOSING_PHASES, PHASES, VERDICT_PHASES
from support.command_line import cli, refusal
from support.commands import Commands, bowl, named
from support.studies import optuna_study, run_small, study_file


def pairs(study, where="tuning"):
    return {(each["name"], each["over"]): each for each in study.export()["pairs"] if each["instances"] == where}


def test_an_evaluation_makes_its_runs_alone_on_shared_seeds_and_gives_every_pair(tmp_path):
    commands, given = Commands(tmp_path), ["x=0.7,y=0.3", {"x": 0.5}, "x=0.2,y=0.9"]
    commands.evaluate(given, runs=100, killed_after=50)
    study = commands.evaluate(given, runs=100)
    runs = study.runs(details=True).query("phase != 'control'")
    assert len(commands.calls) == len(runs) == 300 and set(runs.groupby(["instance", "seed"]).size()) == {3}
    found = pairs(study)
    assert len(found) == 6 and found["x=0.2,y=0.9", "defaults"]["gain"] == 0
    best, true = found["x=0.7,y=0.3", "defaults"], 100 * (1 - 1 / bowl({"x": 0.2}, 0))
    assert best["difference_shown"] and best["gain"] == pytest.approx(true, abs=3)
    assert found["x=0.5", "x=0.7,y=0.3"]["gain"] < 0 and study.winner is None
    assert len(study.export()["by_instance"]) == 10 and "Holm's correction for 12 comparisons" in mbotune.compare(study)
    assert [row["name"] for row in csv.DictReader(io.StringIO(study.export_text("csv")))][1] == "x=0.7,y=0.3"
    assert optuna_study(tmp_path, "study-evaluation").best_params == {"x": 0.7, "y": 0.3}
    assert "by instance" in study.report().read_text()
    assert (tmp_path / study.name / "report-tables/pairs.tex").exists()
    assert mbotune.list_studies(dir=tmp_path)[0].summary()["evaluation"]
    assert mbotune.rename_study("study-evaluation", "e", dir=tmp_path).export() == study.export() | {"study": "e"}

    grown, made = commands.new_calls(lambda: commands.evaluate([*given, "y=0.1"], runs=200, name="e"))
    assert made == 500 and len(pairs(grown)) == 10 and not commands.has_repeated_a_run
    with pytest.raises(InputError, match=r"y=0\.1 was x=0\.2 y=0\.1 and is now not set"):
        commands.evaluate(given, runs=200, name="e")


def test_a_study_that_kept_no_constraint_has_no_winner_to_evaluate(tmp_path):
    objective = {"constraints": ["mean(gap) <= 0.5"]}
    commands = Commands(tmp_path, lambda values, *_: {"cost": 1 + values["x"], "gap": 1}, runs=60, objective=objective)
    with pytest.raises(InputError, match="no configuration kept its constraints"):
        commands.evaluate([commands.run().name], runs=20)


@pytest.mark.parametrize("keys", [{}, {"objective": {"aggregate": "rank"}}, {"solver": {"deterministic": True}}])
@pytest.mark.parametrize("runs", [2, 7, 25])
def test_an_evaluation_keeps_to_its_runs_however_few(tmp_path, keys, runs):
    def cost(values, *run):
        return None if values["x"] > 0.9 else bowl(values, *run)

    commands = Commands(tmp_path, cost, **keys)
    study = commands.evaluate(["x=0.7", "x=1"], runs=runs)
    assert 0 < (study.runs().phase == "validation").sum() <= 3 * runs
    assert pairs(study)["x=1", "defaults"]["gain"] < 0 and "failed (it crashed)" in mbotune.compare(study)


@pytest.mark.slow
def test_groups_are_compared_over_their_members(tmp_path):
    """Two ways whose winners scatter alike differ by chance alone, however surely each winner is measured."""
    rng, commands, claims = random.Random(0), Commands(tmp_path, unseen=[]), []
    for repeat in range(12):
        members = [
            {"name": f"{group}{at}", "group": group, "parameters": {"x": rng.gauss(mean, 0.08)}}
            for group, mean in (("a", 0.4), ("b", 0.4), ("better", 0.7))
            for at in range(6)
        ]
        found = pairs(commands.run(name=str(repeat), evaluation={"configurations": members, "runs": 24}))
        low, high = found["b", "a"]["gain_interval"]
        claims.append((low > 0 or high < 0, found["better", "a"]["gain_interval"][0] > 0))
    assert sum(false for false, _ in claims) <= 3 and sum(true for _, true in claims) >= 8


def test_seeds_share_their_workers_and_a_pattern_is_the_group_of_their_winners(tmp_path, monkeypatch):
    file = study_file(tmp_path, trials=6)
    printed = cli("run", file, "--seeds", "1-2,5", "--workers", 0, cwd=tmp_path).stdout
    assert re.findall(r"(?m)^  (small-\d)", printed) == ["small-1", "small-2", "small-5"]
    alone = mbotune.run(file, seed=5, name="small-5", workers=0, dir=tmp_path / "alone")
    assert mbotune.load_study("small-5", dir=tmp_path / "results").export() == alone.export()

    given = ["small-*", "alone/small-5/export.json", "iterated-greedy", "l=5,vns=true", "paper"]
    flags = [word for each in given for word in ("--config", each)]
    printed = cli("evaluate", file, "--name", "small-e", *flags, "--runs", 50, "--workers", 0, cwd=tmp_path).stdout
    assert "a group of 3" in printed and printed.startswith("Best: ")
    monkeypatch.chdir(tmp_path)
    export = mbotune.evaluate(file, given, name="small-e", runs=50, workers=0).export()  # the pattern skips itself
    by_name = {each["name"]: each for each in export["configurations"]}
    assert by_name["small-5"]["validation"] == by_name["alone/small-5/export.json"]["validation"]
    assert by_name["l=5,vns=true"]["parameters"]["vns"]

    first, other = json.loads(cli("compare", "small-1", "small-2", "--json", cwd=tmp_path).stdout)
    table = mbotune.compare(*(mbotune.load_study(name) for name in ("small-1", "small-2")))
    low, high = other["comparison"]["gain_interval"]
    assert f"{other['comparison']['gain_over_first']:z.2f} ({low:z.2f} to {high:z.2f})" in table
    assert f" {first['comparison']['tuning_runs']} " in table


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("nothing", "no stored study, export or preset"),
        ("none-*", "no stored study and no file matches"),
        ("z=1", "unknown parameter 'z'"),
        ("x=wide", "x must be a number"),
        ("defaults", "configurations"),
        ("unfinished", "has not finished"),
    ],
)
def test_a_bad_configuration_is_named(tmp_path, given, cause):
    commands = Commands(tmp_path)
    commands.run(name="unfinished", killed_after=5)
    with pytest.raises(InputError, match=cause):
        commands.evaluate([given])


def test_an_evaluation_cannot_take_a_studys_name(tmp_path):
    commands = Commands(tmp_path, runs=40)
    commands.run()
    with pytest.raises(InputError, match=r"strategy was joint and is now evaluation.*Choose another --name$"):
        commands.evaluate(["x=1"], name="study")


FEW = {"x": {"values": [0.2, 0.5, 0.7], "default": 0.2}}


@pytest.mark.parametrize(
    "keys",
    [
        {"runs": 300},
        {"runs": 1680, "trials": 8},
        {"runs": 1680, "space": FEW},
        {"runs": 1680, "space": FEW, "solver": {"deterministic": True}},
        {"runs": 300, "solver": {"deterministic": True}, "instances": named(range(11, 51))},
        {"runs": 300, "validation": {"runs": 60}},
        {"trials": 40},
        {"runs": 2000, "strategy": "one-at-a-time"},
    ],
)
def test_the_forecast_holds_what_a_study_then_spends(tmp_path, keys):
    commands = Commands(tmp_path, **keys)
    plan = plan_of(commands.definition())
    forecast, made = Forecast(History.begun("any", plan.header)), commands.run().runs(details=True).phase.value_counts()
    for phases in (CHOOSING_PHASES, VERDICT_PHASES, PHASES):
        least, most = forecast.runs(*phases)
        assert 0.8 * least <= sum(made.get(phase.name, 0) for phase in phases) <= 1.2 * most, (phases, made)
    assert keys.get("space") or least > 0.7 * most


def test_a_dry_run_gives_runs_and_hours_by_phase_and_writes_nothing(tmp_path):
    file = study_file(tmp_path)
    printed = cli("run", file, "--dry-run", "--workers", 10, "--run-seconds", 36, cwd=tmp_path).stdout
    assert list(tmp_path.iterdir()) == [file]
    made = run_small(tmp_path / "results").runs().phase.value_counts()
    rows = {row.split()[0]: row.replace(",", "").split()[1:] for row in printed.splitlines()[2:-2]}
    assert (
        int(rows["validation"][0]) == made["validation"] and float(rows["validation"][1]) == made["validation"] / 1000
    )
    assert int(rows["search"][0]) == pytest.approx(made["search"], rel=0.1)
    assert "stored" in cli("run", file, "--dry-run", "--trials", 60, cwd=tmp_path).stdout
    assert mbotune.load_study("small", dir=tmp_path / "results").finished
    assert "seed was 1" in refusal("run", file, "--dry-run", "--seed", 2, cwd=tmp_path)


def test_a_study_of_unseen_instances_alone_can_be_evaluated_and_not_tuned(tmp_path):
    commands = Commands(tmp_path, instances=None)
    study = commands.evaluate(["x=0.7,y=0.3"], runs=24)
    (pair,) = study.export()["pairs"]
    assert (pair["instances"], pair["speaks_for"], pair["difference_shown"]) == ("unseen", "new instances", True)
    assert "unseen" in mbotune.compare(study) and study.report().exists() and study.export_text("csv")
    with pytest.raises(InputError, match="instances"):
        commands.run()


def test_a_winner_keeps_its_studys_correction_on_the_instances_that_chose_it(tmp_path):
    def p_values(configuration, name):
        pairs = commands.evaluate([configuration], runs=20, name=name).export()["pairs"]
        return {pair["instances"]: pair["p_value"] for pair in pairs}

    commands = Commands(tmp_path, lambda values, instance, _: bowl(values, instance) + instance * values["x"] / 9)
    study = commands.run(runs=200)
    chosen, given = p_values("study", "chosen"), p_values(study.winner, "given")
    assert chosen["tuning"] > 5 * given["tuning"] and chosen["unseen"] == given["unseen"]
    assert p_values(tmp_path / "study/export.json", "exported") == chosen


def test_many_configurations_make_few_pairs_and_too_many_are_refused_at_once(tmp_path):
    commands = Commands(tmp_path, unseen=[])
    export = commands.evaluate([{"x": at / 41} for at in range(40)], runs=12).export()
    assert len(export["pairs"]) == 40 + 39
    commands.calls.clear()
    with pytest.raises(InputError, match="at most 200 configurations, not 201"):
        commands.evaluate([{"x": at / 201} for at in range(201)], name="many")
    assert not commands.calls
