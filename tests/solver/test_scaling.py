"""Configurations that depend on the instance, and notices where they stop holding."""

import csv
import json
import math
import shlex
import tomllib
from pathlib import Path

import pytest

import mbotune
from mbotune import Configuration, InputError, Instance
from mbotune.solver.problem import benchmark
from support import reference
from support.marks import slow
from support.processes import cli
from support.shops import random_shop
from support.studies import run_small

ROOT = Path(__file__).parents[2]
FEW = {"trials": 6, "unseen": [], "validation": {"top": 1, "runs": 8, "ablation_runs": 8}}


def test_exponents_scale_a_parameter_from_50_jobs_10_machines_and_equal_setups():
    keys = {"move": "block", "block_length": 3, "candidates": 10, "acceptance": "threshold", "threshold": 0.4}
    exponents = {"block_length_by_jobs": 0.5, "candidates_by_jobs": 1, "candidates_by_machines": -1}
    rule = Configuration(**keys, **exponents, threshold_by_setups=2)
    shop = Instance("halves", [[10] * 5] * 200, [[[5] * 200] * 200] * 5)
    found = mbotune.solve(shop, rule, budget=10)
    assert found.configuration == Configuration(**keys | {"block_length": 6, "candidates": 80, "threshold": 0.1})
    assert found.choice == "the configuration, scaled for 200x5 and a setup ratio of 0.50"


@pytest.mark.parametrize("preset", ["auto", "auto-timed"])
@pytest.mark.parametrize("shop", [(1, 1, 9), (2, 200, 0), (3, 1, 10**9), (2000, 2, 9)])
def test_auto_has_settings_for_any_shop(preset, shop):
    instance = random_shop(1, *shop)
    found = mbotune.solve(instance, preset, budget=40)
    assert reference.Shop(instance).makespan([job - 1 for job in found.sequence]) == found.makespan


def test_auto_suits_the_kind_of_budget_and_a_value_that_is_set_is_not_scaled(caplog):
    mbotune.solve("SDST10_ta001", "auto", budget=300_000)
    assert not caplog.messages
    assert mbotune.solve("SDST50_ta031", "auto", budget=9).choice.startswith("the preset auto, scaled for 50x5")
    assert mbotune.solve("SDST50_ta031", "auto", work=0.1).choice.startswith("the preset auto-timed,")
    done = cli("solve", "SDST50_ta061", "--preset", "auto", "--set", "candidates=7", "--json")
    assert json.loads(done.stdout)["parameters"]["candidates"] == 7 and "far outside" not in done.stderr


@pytest.mark.parametrize(("preset", "study"), [("auto", "benchmark"), ("auto-timed", "benchmark-timed")])
def test_auto_was_tuned_on_no_instance_that_ends_in_6_to_0(preset, study):
    export = tomllib.loads((ROOT / f"configs/presets/{preset}.toml").read_text())
    names = [each.name for each in mbotune.load_instances(mbotune.load_definition(study).instances[0].file)]
    assert export["instances"] == names and len(names) == 240 and {name[-1] for name in names} == set("12345")


@pytest.mark.parametrize(
    ("name", "keys", "notices"),
    [
        ("SDST50_ta031", {}, []),
        ("SDST50_ta091", {}, ["200 jobs, against 20 to 50", "the start takes 10,000 of the 10,000 evaluations"]),
        ("SDST50_ta001", {"budget": 450}, ["450 evaluations, against 10,000"]),
    ],
)
def test_a_preset_says_where_it_stops_holding(name, keys, notices, caplog):
    mbotune.solve(name, "extended", **keys)
    assert len(caplog.messages) == len(notices)
    assert all(notice in message for notice, message in zip(notices, caplog.messages, strict=True))


@pytest.mark.parametrize("format", ["json", slow("toml"), slow("csv")])
def test_solve_picks_the_group_of_size_and_setup_level(format, tmp_path, caplog):
    names = ["SDST10_ta001", "SDST125_ta001", "SDST125_ta031"]
    study = run_small(tmp_path, instances=names, group_by=["size", "setups"], budget=200, **FEW)
    groups = {each["group"]: Configuration(**each["parameters"]) for each in study.export()["groups"]}
    assert list(groups) == ["20x5+SDST10", "20x5+SDST125", "50x5+SDST125"] and len(set(groups.values())) > 1
    (file := tmp_path / f"export.{format}").write_text(study.export_text(format))
    for name, group in zip(["SDST10_ta002", "SDST125_ta002", "SDST125_ta032"], groups, strict=True):
        found = mbotune.solve(name, file)
        assert (found.configuration, found.choice, found.evaluations) == (
            groups[group],
            f"group {group} of {file}",
            200,
        )
    assert not caplog.messages
    found = mbotune.solve("SDST10_ta021", file)
    assert found.configuration == study.winner and "no group fits 20x20 with SDST10" in found.choice
    assert "20 machines, against 5" in caplog.text
    if format == "json":
        assert f"chosen    group 20x5+SDST10 of {file}" in cli("solve", "SDST10_ta002", "--config", file).stdout
        assert "chosen" not in cli("solve", "SDST10_ta002", "--config", file, "--rank", 1).stdout


def test_a_study_tunes_exponents_at_equal_work_and_its_export_repeats_the_validation(tmp_path):
    space = {"move": "block", "candidates": [4, 8], "candidates_by_jobs": {"min": 0.5, "max": 1.5}, "rebuild": [0, 0.1]}
    keys = {"instances": ["SDST50_ta001", "SDST50_ta031"], "space": space, "baselines": ["iterated-greedy"]}
    study = mbotune.run(mbotune.StudyDefinition(work="0.002 * n * m", **keys, **FEW), workers=0, dir=tmp_path)
    export = study.export()
    assert export["work"] == "0.002 * n * m" and "budget" not in export
    assert [each["modelled_ms"] for each in export["configurations"] + export["baselines"]] == [0.35] * 3
    assert study.winner.candidates_by_jobs >= 0.5 and "0.002 * n * m ms of work" in study.report().read_text()
    runs = study.runs().query("phase == 'validation' and instance == 'SDST50_ta031'")
    validated = runs[runs.configuration.str.contains("move=block")].makespan.tolist()
    for format in ("json", "toml", "csv"):
        (file := tmp_path / f"export.{format}").write_text(study.export_text(format))
        assert mbotune.solve("SDST50_ta031", file, runs=4, seed=export["validation_seed"]).makespans == validated


def test_a_verdict_gives_times_and_runs_iterated_greedy_for_as_long_as_the_winner(finished, monkeypatch):
    study, _ = finished
    export = study.export()
    winner, (_, by_evaluations, by_time) = export["configurations"][0], export["baselines"]
    assert by_time["name"] == "iterated-greedy at equal time"
    assert by_time["modelled_ms"] == pytest.approx(winner["modelled_ms"], rel=0.01) != by_evaluations["modelled_ms"]
    assert by_time["validation"]["mean_deviation"] < by_evaluations["validation"]["mean_deviation"]
    ratio = max(by_evaluations["modelled_ms"], winner["modelled_ms"]) / min(
        by_evaluations["modelled_ms"], winner["modelled_ms"]
    )
    for about_equal, said in ((ratio * 0.98, True), (ratio * 1.02, False)):
        monkeypatch.setattr("mbotune.studies.pages.details.UNEQUAL_TIMES", about_equal)
        assert (
            "iterated-greedy"
            in mbotune.compare(study)
            .partition("So the gain over")[2]
            .partition("\n")[0]
            .replace("iterated-greedy at equal", "")
        ) == said


def test_an_exponent_of_an_option_that_is_off_is_refused():
    with pytest.raises(InputError, match="threshold_by_jobs has no effect"):
        mbotune.StudyDefinition(space={"threshold_by_jobs": [0.0, 1.0]})


def improvements():
    return list(csv.DictReader((ROOT / "solver/data/improvements.csv").read_text().splitlines()))


def test_every_improvement_on_the_table_holds_in_plain_python():
    rows = improvements()
    assert len({row["instance"] for row in rows}) == len(rows) > 0
    for row in rows:
        instance, order = benchmark.generate(row["instance"]), [int(job) - 1 for job in row["sequence"].split()]
        assert sorted(order) == list(range(instance.jobs))
        end = [0] * instance.machines
        for previous, job in zip([None, *order], order, strict=False):
            for machine, time in enumerate(instance.processing[job].tolist()):
                setup = 0 if previous is None else int(instance.setup[machine, previous, job])
                end[machine] = max(end[machine - 1] if machine else 0, end[machine] + setup) + time
        assert (
            end[-1] == int(row["makespan"]) < int(row["table_2021"]) == benchmark.best_known_makespans()[instance.name]
        )


def test_the_command_of_an_improvement_finds_it_again_and_says_so_in_one_line():
    row = min(improvements(), key=lambda row: math.prod(benchmark.class_of(row["instance"])[1:]))
    done = cli(*shlex.split(row["command"])[1:])
    assert f"makespan  {row['makespan']} (-" in done.stdout
    assert (done.stdout + done.stderr).replace(",", "").count(row["sequence"]) == 1
    assert done.stderr.count("improves on the 2021 table") == 1
