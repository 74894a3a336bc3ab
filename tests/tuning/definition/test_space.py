import builtins
import random
import subprocess
import sys
from pathlib import Path

import pytest

import mbotune
from mbotune import Configuration, InputError
from mbotune.base.expressions import Expression
from mbotune.solver.configuration import DEPENDENT, has_effect
from mbotune.solver.tunable.adapter import active_values
from mbotune.solver.tunable.space import parameter_table
from mbotune.tuning.definition.space import Assignment, Space
from mbotune.tuning.programs import program

CONDITIONAL = {
    "l": {"min": 3, "max": 7},
    "k": [2, 4],
    "x": {"min": 1, "max": 9},
    "move": ["swap", "block"],
    "block_length": [2, 5],
    "acceptance": ["ties", "threshold"],
    "threshold": {"min": 0.1, "max": 0.3, "step": 0.1},
}
USERS = {
    "algorithm": {"values": ["as", "acs"], "default": "as"},
    "alpha": {"min": 0.0, "max": 5.0, "digits": 1},
    "ants": {"min": 5, "max": 1000, "log": True},
    "rate": {"min": 1e-6, "max": 1.0, "log": True},
    "elite": {"min": 1, "max": "ants // 2"},
    "q0": {"min": 0.0, "max": 1.0, "when": "algorithm == 'acs'"},
    "lambda": {"min": "q0", "max": 2.0},
    "effort": {"values": ["low", "mid", "high"], "ordered": True},
}


def mbo_space(table, forbidden=()):
    return Space(parameter_table(table), forbidden)


def test_a_space_lists_each_of_its_configurations_once():
    space = mbo_space(CONDITIONAL)
    everything = list(space)
    assert len({Configuration(**each) for each in everything}) == len(everything) == 3 * (1 + 3) * (1 + 2) * (1 + 3)
    assert all(each in space and space.at(space.point_of(each)) == each for each in everything)
    assert {each.get("threshold") for each in everything} == {None, 0.1, 0.2, 0.3}


@pytest.mark.parametrize("name", ["joint", "paper-ranges", "extended"])
def test_every_point_of_the_cube_is_a_configuration_of_the_space(name):
    space, rng = mbo_space(mbotune.load_definition(name).space), random.Random(1)
    for _ in range(200):
        configuration = space.at({axis: rng.choice([0, 1, rng.random()]) for axis in space.axes})
        assert configuration in space and active_values(Configuration(**configuration)) == configuration
        assert all((name in configuration) == has_effect(name, configuration) for name in DEPENDENT)


def test_the_shipped_spaces_have_the_stated_ranges():
    joint, papers = (mbo_space(mbotune.load_definition(name).space) for name in ("joint", "paper-ranges"))
    assert (len(list(joint)), joint.axes) == (20 * 190 * 10, ("birds", "neighbors", "tours", "shared"))
    assert len(list(papers)) == 16 * 4 * 4 * 4
    few_birds = Assignment(active_values(Configuration(5, 5, 1, 4)))
    assert few_birds in joint and few_birds not in papers


def test_what_is_left_out_keeps_the_papers_value():
    found = [Configuration(**each) for each in mbo_space({"neighbors": [2, 9]})]
    assert found == [Configuration(11, 2, 1, 1), Configuration(11, 9, 1, 4)]


def test_mbo_takes_conditions_moving_bounds_and_forbidden_combinations():
    table = {"k": [2, 6], "l": {"min": "k", "max": 9}, "t": {"values": [2, 3], "when": "l > 5"}}
    table["x"] = {"values": [2], "when": "k > 2"}
    found = {tuple(each.values())[:4] for each in mbo_space(table, ["birds == 9 and tours == 3"])}
    assert found == {(3, 2, 1, 1), (5, 2, 1, 1)} | {
        (birds, k, tours, x) for birds, tours in ((7, 2), (7, 3), (9, 2)) for k, x in ((2, 1), (6, 2))
    }


def test_every_kind_of_parameter_keeps_to_its_declaration():
    space = Space(program.parameter_table(USERS), ["alpha < 1 and effort == 'low'", "q0 > 0.9"])
    samples = space.samples(3000)
    for each in samples:
        assert each in space and type(each["ants"]) is int and 1 <= each["elite"] <= each["ants"] // 2
        assert each["alpha"] == round(each["alpha"], 1) and not (each["alpha"] < 1 and each["effort"] == "low")
        assert ("q0" in each) == ("lambda" in each) == (each["algorithm"] == "acs")
        assert each.get("q0", 0) <= min(0.9, each.get("lambda", 0))
    for name, middle in (("ants", 70), ("rate", 1e-3)):
        assert sum(each[name] < middle for each in samples) / len(samples) == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a == 1 or gone == 2", True),
        ("gone == 2 or a == 1", True),
        ("gone == 2 and a == 2", False),
        ("not gone == 2", None),
        ("gone != 2", None),
        ("not active(gone) and active(a)", True),
        ("sp.name in ['a', 'b'] and 0 < a <= 1", True),
        ("min(a + 1, 2 ** 3) == 2 and true", True),
    ],
)
def test_a_comparison_with_an_inactive_parameter_is_neither_true_nor_false(text, value):
    assert Expression(text, ["a", "gone", "sp.name"], "when")({"a": 1, "sp.name": "a"}) is value


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')",
        "a.__class__",
        "open('x', 'w')",
        "[x for x in [1]]",
        "(lambda: 1)()",
        "9 ** 9 ** 9 ** 9",
        "'a' * 10000000000",
        "a / 0",
        "a < 'b'",
        "(" * 500 + "a" + ")" * 500,
        "-" * 4000 + "a",
        "a = 1",
        "",
    ],
)
def test_expressions_are_data(text, monkeypatch):
    for name in ("eval", "exec"):
        monkeypatch.setattr(builtins, name, None)
    with pytest.raises(InputError, match="when"):
        Expression(text, ["a"], "when")({"a": 1})
    monkeypatch.undo()


@pytest.mark.parametrize(
    "text",
    [
        "round(8, -888888888) > 1",
        "[[[x] * 88888] * 88888] * 88888 == [1]",
        "'%888888888d' % x",
        "9" * 200 + " * " + "9" * 200,
    ],
)
def test_an_expression_that_could_grow_without_bound_is_refused(text):
    with pytest.raises(InputError, match="cannot be worked out"):
        Space({"x": {"min": 1, "max": 3}}, [text]).samples(1)


def test_random_expressions_are_worked_out_or_refused_within_caps_on_time_and_memory():
    fuzz = Path(__file__).parents[2] / "support/expression_fuzz.py"
    done = subprocess.run([sys.executable, "-P", fuzz, "0", "3000"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    assert min(map(int, done.stdout.split())) > 500
