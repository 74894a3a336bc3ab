"""A user's own solver on the benchmark's instances, and on one in memory."""

from pathlib import Path

import pytest

import mbotune
from mbotune import StudyDefinition
from mbotune.solver.problem.benchmark import best_known
from support.shops import random_shop

SPACE = {"x": {"values": [0, 10, 20], "default": 10}}


def tune(folder, solver, **keys):
    return mbotune.run(StudyDefinition(solver=solver, space=SPACE, runs=60, **keys), workers=0, dir=folder)


def test_a_solver_gets_each_benchmark_instance_as_a_file_and_is_scored_against_the_best_known(tmp_path):
    best = {}  # by the text of an instance's file
    for shop in [*mbotune.load_instances("SDST[15]0_ta00?"), *mbotune.load_instances("SDST[15]0_ta010")]:
        mbotune.write_instance(shop, tmp_path / "shop.txt")
        best[(tmp_path / "shop.txt").read_text()] = best_known(shop)

    def solve(parameters, instance, seed):
        text = Path(instance).read_text()
        assert parameters["x"] != 20 and text.startswith("20 5\n0 ")
        return best[text] * (1.02 + parameters["x"] / 100)

    solve.__module__ = "__main__"  # as in a notebook; or all that this file imports would be the solver's source

    study = tune(tmp_path, {"function": solve, "deterministic": True}, instances=["SDST50_ta00[12]", "SDST10_ta003"])
    export = study.export()
    assert export["instances"] == ["SDST50_ta001", "SDST50_ta002", "SDST10_ta003"]
    assert len(export["unseen_instances"]) == 14 and export["references"][0]["kind"] == "best known"
    winner = export["configurations"][0]
    assert winner["parameters"] == {"x": 0} and winner["validation"]["mean_deviation"] == pytest.approx(2)
    assert winner["unseen"]["gain_over_defaults"] == pytest.approx(10)
    assert "counted as 10 times their instance's reference" in mbotune.compare(study) and study.report().is_file()


def test_a_function_reads_the_shop_that_it_is_given(tmp_path):
    def solve(parameters, instance, seed):
        return best_known(mbotune.load_instance(instance)) + parameters["x"]

    solve.__module__ = "__main__"
    study = tune(tmp_path, {"function": solve, "deterministic": True}, instances="SDST50_ta001", unseen=[])
    assert study.export()["configurations"][0]["validation"]["mean_deviation"] == 0


def test_other_instances_beside_them_or_an_aggregate_keep_the_plain_cost(tmp_path):
    command = {"command": ["sh", "-c", 'echo $(($(wc -l < "$0") + $1))', "{instance}", "{x}"], "deterministic": True}
    mixed = tune(tmp_path / "a", command, instances=["SDST10_ta001", random_shop(1, 4, 2)])
    assert set(mixed.runs().query("configuration == 'x=0'").cost) == {1 + 20 + 1 + 5 * 21, 1 + 4 + 1 + 2 * 5}
    plain = tune(tmp_path / "b", command, instances="SDST10_ta001", unseen=[], objective={"aggregate": "mean"})
    assert plain.export()["configurations"][0]["validation"]["mean_cost"] == 127
