import csv
import logging

import pytest

import mbotune
from mbotune import Configuration, InputError, Instance
from mbotune.solver.solving import solve
from support.shops import random_shop


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"birds": 4}, "odd"),
        ({"birds": 503}, "3 to 501"),
        ({"shared": 5}, "less than neighbors"),
        ({"tours": 1.5}, "whole number"),
        ({"tours": True}, "whole number"),
        ({"move": "blok"}, "Did you mean 'block'"),
        ({"threshold": float("nan")}, "above 0"),
        ({"rebuild": 1.5}, "from 0 to 1"),
        ({"candidates_by_jobs": "much"}, "from -4 to 4"),
        ({"vns": 1}, "true or false"),
        ({"budget": 5}, "never a parameter"),
        ({"l": 5, "birds": 5}, "twice"),
    ],
)
def test_a_bad_configuration_names_its_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        Configuration.from_mapping(keys)


def test_parameters_without_effect_do_not_tell_configurations_apart():
    assert Configuration(threshold=0.9, block_length=3, vns_stall=7) == Configuration()
    assert Configuration(vns=True, block_length=3) != Configuration(vns=True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[1, 2], [3]],), "differ in length"),
        (([[1.5]],), "whole numbers"),
        (([[-1]],), "between 0 and"),
        (([[1], [2]], [[[0]]]), "shape"),
        (([[1]] * 2001,), "1 to 2,000"),
    ],
)
def test_a_bad_instance_names_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Instance("bad", *arguments)


def test_more_runs_begin_with_the_same_runs():
    instance = random_shop(1, 15, 4)
    few, many = (mbotune.solve(instance, budget=50, runs=runs, seed=3) for runs in (5, 1200))
    assert many.makespans[:5] == few.makespans != mbotune.solve(instance, budget=50, runs=5, seed=4).makespans
    assert many.makespan == min(many.makespans) == many.schedule()[-1].end


def test_the_schedule_has_exact_decimals_initial_setups_and_names_as_text(tmp_path):
    setup = [[[0, 1], [90, 0]], [[0, 2], [90, 0]]]
    names = {"job_names": ["=A1", "b"], "machine_names": ["saw", "@mill"]}
    instance = Instance("two", [[1, 2], [2, 1]], setup, initial_setup=[[2, 2], [0, 0]], decimals=1, **names)
    found = mbotune.solve(instance, budget=10)
    mbotune.write_schedule(found.schedule(), tmp_path / "s.csv")
    assert found.makespan == 0.8
    assert list(csv.reader((tmp_path / "s.csv").read_text().splitlines())) == [
        ["job", "machine", "setup", "start", "end"],
        ["'=A1", "saw", "0.2", "0.2", "0.3"],
        ["'=A1", "'@mill", "0.0", "0.3", "0.5"],
        ["b", "saw", "0.1", "0.4", "0.6"],
        ["b", "'@mill", "0.2", "0.7", "0.8"],
    ]


def test_a_makespan_below_the_best_known_is_pointed_out(monkeypatch, caplog):
    monkeypatch.setattr(solve, "best_known", lambda _: 9999)
    with caplog.at_level(logging.WARNING):
        found = mbotune.solve("SDST10_ta001")
    assert caplog.messages == [f"SDST10_ta001: makespan {found.makespan} improves on the 2021 table's best known 9999"]
