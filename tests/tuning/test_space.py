import random

import pytest

import mbotune
from mbotune import Configuration
from mbotune.tuning.definition.space import Space

CONDITIONAL = {
    "l": {"min": 3, "max": 7},
    "k": [2, 4],
    "x": {"min": 1, "max": 9},
    "move": ["swap", "block"],
    "block_length": [2, 5],
    "acceptance": ["ties", "threshold"],
    "threshold": {"min": 0.1, "max": 0.3, "step": 0.1},
}


def test_a_space_numbers_each_of_its_configurations_once():
    space = Space(CONDITIONAL)
    everything = {space[number] for number in range(space.size)}
    assert len(everything) == space.size == 3 * (1 + 3) * (1 + 2) * (1 + 3)
    assert all(each in space and space.configuration_at(space.point_of(each)) == each for each in everything)
    assert {each.threshold for each in everything if each.acceptance == "threshold"} == {0.1, 0.2, 0.3}


@pytest.mark.parametrize("name", ["joint", "paper-ranges", "extended"])
def test_every_point_of_the_cube_is_a_configuration_of_the_space(name):
    space, rng = Space(mbotune.load_definition(name).space), random.Random(1)
    for _ in range(500):
        assert space.configuration_at({axis: rng.choice([0, 1, rng.random()]) for axis in space.axes}) in space


def test_the_shipped_spaces_have_the_stated_ranges():
    joint, papers = (Space(mbotune.load_definition(name).space) for name in ("joint", "paper-ranges"))
    assert (joint.size, joint.axes) == (20 * 190 * 10, ("birds", "neighbors", "tours", "shared"))
    assert papers.size == 16 * 4 * 4 * 4
    assert Configuration(5, 5, 1, 4) in joint and Configuration(5, 5, 1, 4) not in papers


def test_what_is_left_out_keeps_the_papers_value():
    space = Space({"neighbors": [2, 9]})
    assert {space[0], space[1]} == {Configuration(11, 2, 1, 1), Configuration(11, 9, 1, 4)}
