import pytest

from mbotune import InputError, RunError
from mbotune.tuning.definition.contract import StartError
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.phases import SEARCH
from mbotune.tuning.records.pieces import Piece
from mbotune.tuning.workers.blocks import Block, Lost, failure_of
from mbotune.tuning.workers.retries import Retries


@pytest.fixture
def block():
    return Block([Piece(SEARCH, Assignment(x=1), 1, 0, "", range(1))], 1.0, together=7)


@pytest.fixture
def retries():
    return Retries(lambda configuration: f"x={configuration['x']}")


def test_a_block_is_tried_four_times_on_any_node(retries, block):
    for _ in range(3):
        retries.add(block, failure_of(KeyError("k")))
        assert retries.pop() is block and block.together is None
    with pytest.raises(RunError, match="x=1 failed 4 times, the last time with: KeyError: 'k'"):
        retries.add(block, failure_of(KeyError("k")))


def test_a_block_that_is_only_lost_with_another_is_never_given_up(retries, block, caplog):
    for _ in range(9):
        retries.add(block, Lost(None))
        assert retries.pop() is block
    assert not caplog.text


def test_a_solver_that_cannot_start_stops_the_study_at_once(retries, block):
    with pytest.raises(InputError, match=r"^no program 'solver'$"):
        retries.add(block, failure_of(StartError("no program 'solver'")))
