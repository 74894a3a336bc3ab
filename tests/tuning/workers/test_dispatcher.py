import pytest

from mbotune.tuning.budget.run_times import RunTimes
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.phases import FINAL, SEARCH, Phase
from mbotune.tuning.records.pieces import Piece, PieceResult
from mbotune.tuning.workers.dispatcher import Dispatcher
from support.synthetic import SyntheticPool

QUICK, SLOW = Assignment(x=0), Assignment(x=1)


def dispatched(cost_model, workers, *pieces):
    """The dispatcher, and the blocks that it starts while none is answered."""
    pool = SyntheticPool(lambda *_: 0, workers=workers)
    pool.collect = lambda *_: []
    dispatcher = Dispatcher(pool, RunTimes(cost_model), str)
    for priority, instance, runs in pieces:
        dispatcher.submit([Piece(Phase(str(priority)), QUICK, 1, instance, "", range(runs), priority=priority)])
    dispatcher.wait(0)
    return dispatcher, [
        [(each.phase.name, each.instance, len(each.runs)) for each in block.pieces] for block in pool.blocks
    ]


def test_urgent_runs_go_first_and_of_equally_urgent_ones_the_longest():
    blocks = dispatched(lambda _, instance: 1.0 + instance, 9, (0, 0, 1), (1, 1, 1), (0, 1, 1))[1]
    assert blocks == [[("0", 1, 1)], [("0", 0, 1)], [("1", 1, 1)]]


def test_brief_runs_share_a_block_but_not_with_less_urgent_ones():
    blocks = dispatched(lambda *_: 1e-4, 9, (0, 0, 5), (0, 1, 5), (1, 0, 5))[1]
    assert blocks == [[("0", 0, 5), ("0", 1, 5)], [("1", 0, 5)]]


def test_without_a_cost_model_each_run_is_a_block_and_the_rest_can_be_withdrawn():
    dispatcher, blocks = dispatched(None, 2, (0, 0, 5))
    assert blocks == [[("0", 0, 1)]] * 2 and [piece.runs for piece in dispatcher.cancel([Phase("0")])] == [range(2, 5)]


def test_run_times_follow_the_machine_and_the_configuration():
    times = RunTimes(lambda *_: 1.0)
    assert times.wall_seconds_a_run(4) == 0
    times.record(Piece(SEARCH, QUICK, 1, 0, "", range(3)), PieceResult([], seconds=3.0))
    times.record(Piece(SEARCH, SLOW, 1, 0, "", range(1)), PieceResult([], seconds=9.0))
    assert times.seconds_a_unit == pytest.approx(3, rel=0.01)
    assert [times.wall_seconds_a_run(4, each) for each in (None, QUICK, SLOW)] == [0.75, 0.75, 2.25]


def test_runs_that_wait_for_one_another_stay_in_the_backlog_and_are_all_made():
    dispatcher, made = Dispatcher(SyntheticPool(lambda *_: 0, workers=4), RunTimes(None), str, exclusive=True), 0
    for instance in range(2):
        dispatcher.submit([Piece(SEARCH, QUICK, 1, instance, "", range(1), priority=1)])
        dispatcher.submit([Piece(FINAL, QUICK, 1, instance, "", range(9))])
    dispatcher.submit([Piece(SEARCH, SLOW, 1, 0, "", range(1), priority=2)])
    while made < 21:
        made += sum(len(piece.runs) for piece, _ in dispatcher.wait(1))
    assert not dispatcher.is_busy


def test_without_a_cost_model_the_runs_that_were_slow_before_go_first():
    pool, times = SyntheticPool(lambda *_: 0, workers=6), RunTimes(None)
    for configuration, instance, seconds in ((QUICK, 0, 1), (QUICK, 1, 30), (SLOW, 0, 5), (QUICK, 2, 0.1)) * 3:
        times.record(Piece(SEARCH, configuration, 1, instance, "", range(1)), PieceResult([], seconds))
    pool.collect, dispatcher = lambda *_: [], Dispatcher(pool, times, str)
    for configuration in (QUICK, SLOW):
        for instance in range(3):
            dispatcher.submit([Piece(SEARCH, configuration, 1, instance, "", range(1))])
    dispatcher.wait(0)
    order = [(block.pieces[0].configuration, block.pieces[0].instance) for block in pool.blocks]
    assert order == [(SLOW, 1), (QUICK, 1), (SLOW, 0), (QUICK, 0), (SLOW, 2), (QUICK, 2)]
