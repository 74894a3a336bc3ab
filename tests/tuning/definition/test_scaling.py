"""A rule's values keep to the space on every instance, and its formulas give the same."""

import math
import pickle
import random

import pytest

from mbotune import InputError, Rule, StudyDefinition
from mbotune.api.defining.definition import plan_of
from mbotune.tuning.definition.scaling import Scaling

BOTH = ["size", "density"]
KINDS = {
    "whole": {"min": 2, "max": 200, "log": True, "scales_with": BOTH},
    "odd": {"min": 3, "max": 40, "step": 2, "scales_with": ["size"]},
    "real": {"min": 0.0, "max": 1.0, "scales_with": ["size"]},
    "signed": {"min": -1.0, "max": 2.0, "step": 0.25, "scales_with": ["size"]},
    "rounded": {"min": 0.013, "max": 0.9, "digits": 2, "scales_with": ["density"]},
    "listed": {"values": [1, 2, 4, 8, 50], "max": "whole", "scales_with": ["size"]},
    "below": {"min": 1, "max": "whole - 1", "scales_with": ["density"]},
    "stepped": {"min": "real", "max": 2.0, "step": 0.1},
    "half": {"min": "floor(odd / 2)", "max": "floor(odd / 2)", "type": "integer"},
    "mode": {"values": ["a", "b"], "default": "b", "when": "odd > 11"},
    "switch": [False, True],
    "extra": {"min": 1, "max": 9, "when": "switch", "scales_with": ["size"]},
}


def header_of(space, **keys):
    instances = [{"name": str(size), "features": {"size": size, "density": size % 7 + 1}} for size in (10, 100, 1000)]
    return plan_of(StudyDefinition(instances=instances, space=space, solver={"function": "unused:f"}, **keys)).header


def rules_on_instances(header, count):
    rng = random.Random(0)
    for numbers in header.space.samples(count):
        yield numbers, {"size": 10 ** rng.uniform(0, 4), "density": rng.uniform(1, 7)}


def test_a_value_is_a_power_law_around_the_middle_of_the_instances():
    header = header_of({"ants": {"min": 2, "max": 200, "scales_with": ["size"]}})
    rule = Rule({"ants": 20, "ants_with_size": 0.5}, header.scaling)
    assert [rule.values_for(size=size)["ants"] for size in (0.01, 25, 100, 400, 10**6)] == [2, 10, 20, 40, 200]
    assert rule.formulas == {"ants": "min(max(ceil(20 * (size / 100) ** 0.5 - 0.5), 2), 200)"}
    assert pickle.loads(pickle.dumps(rule)).values_for(size=400) == {"ants": 40}
    assert header.standard == {"ants": 101, "ants_with_size": 0.0} and header.rule(header.standard) is None


def test_values_keep_to_ranges_steps_conditions_and_forbidden_combinations():
    header = header_of(KINDS, forbidden=["whole * odd > 2000", "real > 0.8 and mode == 'b'"])
    exported = Scaling.from_keys(header.scaling.as_keys())
    moved = 0
    for numbers, features in rules_on_instances(header, 150):
        values = header.scaling.values(numbers, features)
        assert header.space.with_exponents(values) in header.space
        assert ("mode" in values) == (values["odd"] > 11) and values["half"] == values["odd"] // 2
        assert exported.values(header.mentioned(numbers), features) == values
        moved += values["whole"] != numbers["whole"]
    assert moved > 50


def test_only_the_parameters_of_a_forbidden_combination_give_way():
    entry = {"min": 1, "max": 1000, "default": 10, "scales_with": ["size"]}
    header = header_of({"a": entry, "b": entry}, forbidden="a > 50")
    values = Rule({"a": 10, "b": 10, "a_with_size": 1.0, "b_with_size": 1.0}, header.scaling).values_for(size=1000)
    assert 40 < values["a"] <= 50 and values["b"] == 100


@pytest.mark.parametrize("built_in", [False, True])
def test_the_formulas_give_the_values(built_in):
    header = header_of(KINDS)
    if built_in:
        ranges = {"birds": (3, 41), "neighbors": (2, 20), "shared": (1, 19), "candidates": (1, 30)}
        space = {name: {"min": low, "max": high, "scales_with": "size"} for name, (low, high) in ranges.items()}
        space["tours"] = {"min": 1, "max": 9, "when": "birds > 9", "scales_with": "size"}
        features = {"SDST10_ta001": {"size": 10}, "SDST10_ta002": {"size": 1000}}
        header = plan_of(StudyDefinition(instances=list(features), unseen=[], features=features, space=space)).header
    for numbers, features in rules_on_instances(header, 80):
        rule, worked_out = Rule(header.mentioned(numbers), header.scaling), {}
        for name, formula in rule.formulas.items():
            worked_out[name] = eval(formula, {"ceil": math.ceil, "floor": math.floor} | features | worked_out)
        active = {name: value for name, value in worked_out.items() if value is not None}
        values = header.scaling.values(rule, features)
        assert active.pop("mode", None) == values.pop("mode", None)
        assert active == pytest.approx(values, abs=1e-5)


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"x": {"values": ["a", "b"], "scales_with": ["size"]}}, "x: scales_with needs a range of numbers"),
        ({"x": {"values": [3], "scales_with": ["size"]}}, "x: scales_with needs a range of numbers"),
        ({"x": {"min": 1, "max": 9, "scales_with": 3}}, "must be a list of features"),
        ({"x": {"min": 1, "max": 9, "scales_with": {"size": 0}}}, "the centre of size must be a number above zero"),
        ({"x": {"min": 1, "max": 9, "scales_with": ["sise"]}}, "instance '10' has no feature 'sise'. Did you mean"),
        ({"x": {"min": 1, "max": 9, "scales_with": ["size"]}, "x_with_size": [1, 2]}, "x_with_size, which is taken"),
    ],
)
def test_a_bad_rule_is_refused(space, message):
    with pytest.raises(InputError, match=message):
        header_of(space)
