"""The judge of the nodes' health, on simulated nodes of one core each, whose runs take a second."""

import math

import pytest

from mbotune import RunError
from mbotune.tuning.definition.results import RunResult, Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.driver.health.outages import OUTAGE_SECONDS
from mbotune.tuning.records.phases import VALIDATION
from mbotune.tuning.records.runs import Run
from support.flawed import CHALLENGER, CRASH, DEFAULTS, Machines, bare_plan

TIMED = bare_plan(is_time=True)
TIMED_OUT = RunResult(math.nan, 1.0, Status.TIMED_OUT, "it timed out")


def statuses(answers):
    return {answer.run.status for answer in answers}


def withdrawn(machines):
    return [run for run in machines.history.records([Run]) if run.withdrawn]


def controls(machines):
    return [piece for piece in machines.pool.made if piece.node]


def test_sound_nodes_cost_no_control_run():
    machines = Machines(lambda *_: 1.0)
    told = machines.make([DEFAULTS], range(10))
    assert sorted(answer.piece.runs.start for answer in told) == list(range(10))
    assert not controls(machines) and not machines.health.notes


def test_a_lone_failure_is_cleared_by_the_next_solved_run():
    machines = Machines(lambda piece, *_: CRASH if piece.runs.start == 3 else 1.0, nodes=1)
    told = machines.make([DEFAULTS], range(8))
    assert [answer.piece.runs.start for answer in told if answer.run.error] == [3]
    assert not controls(machines) and not withdrawn(machines)


def test_a_configuration_that_always_crashes_keeps_its_failures_and_costs_ever_fewer_control_runs():
    machines = Machines(lambda piece, *_: CRASH if piece.configuration == CHALLENGER else 1.0, nodes=1)
    machines.make([DEFAULTS], range(1))
    assert statuses(machines.make([CHALLENGER], range(100))) == {Status.FAILED}
    assert 1 <= len(controls(machines)) <= 7 and not withdrawn(machines)


def test_the_runs_of_an_outage_are_made_again_and_the_user_is_told_once(caplog):
    machines = Machines(lambda piece, node, at: CRASH if 3 < at < 8 or 20 < at < 25 else 1.0)
    assert statuses(machines.make([DEFAULTS], range(60))) == {Status.OK}
    assert withdrawn(machines) and not machines.health.notes
    assert caplog.text.count("failed for a while, as it crashed (no licence)") == 1


def test_a_node_that_fails_while_another_works_is_left_out():
    machines = Machines(lambda piece, node, at: CRASH if node == "n1" else 1.0)
    assert statuses(machines.make([DEFAULTS], range(30))) == {Status.OK}
    assert machines.pool.nodes() == {"n0"}
    (note,) = machines.health.notes
    assert note.startswith("node n1 is left out") and note.endswith("it crashed (no licence)")


def test_a_study_stops_once_no_node_has_worked_for_a_minute():
    machines = Machines(lambda piece, node, at: CRASH if at > 3 else 1.0)
    with pytest.raises(RunError, match=r"failed on every node: it crashed \(no licence\)"):
        machines.make([DEFAULTS], range(30))
    assert OUTAGE_SECONDS < machines.pool.now() < 2 * OUTAGE_SECONDS


def test_a_node_that_has_gone_does_not_keep_a_study_waiting_through_an_outage():
    machines = Machines(lambda piece, node, at: CRASH if at > 3 else 1.0)
    machines.make([DEFAULTS], range(4))
    machines.pool.leave_out("n1", "an autoscaler has removed it")
    with pytest.raises(RunError, match="failed on every node"):
        machines.make([DEFAULTS], range(4, 30))


def test_the_failures_of_a_node_that_goes_before_its_control_run_are_made_again():
    def outcome_of(piece, node, at):
        if node == "n1" and at > 3:
            machines.pool.leave_out("n1", "it has crashed for good")
            return CRASH
        return 1.0

    machines = Machines(outcome_of)
    assert statuses(machines.make([DEFAULTS], range(20))) == {Status.OK}
    assert withdrawn(machines) and not machines.health.notes


def test_a_solver_that_has_never_worked_is_tried_on_another_node_and_then_keeps_its_failures():
    machines = Machines(lambda *_: CRASH)
    assert statuses(machines.make([Assignment(x=x / 40) for x in range(40)], range(1))) == {Status.FAILED}
    assert withdrawn(machines) and not controls(machines)


def test_a_resumed_study_takes_its_control_run_from_the_stored_ones():
    before = Machines(lambda *_: 1.0, nodes=1)
    before.make([DEFAULTS], range(1))
    machines = Machines(lambda piece, node, at: CRASH if at < 5 else 1.0, nodes=1, history=before.history)
    assert statuses(machines.make([CHALLENGER], range(5))) == {Status.OK}
    assert {piece.configuration for piece in controls(machines)} == {DEFAULTS}


@pytest.mark.parametrize(("plan", "expected"), [(TIMED, {Status.OK, Status.TIMED_OUT}), (bare_plan(), {Status.OK})])
def test_a_spell_of_timeouts_is_an_outage_unless_time_is_the_aim(plan, expected):
    machines = Machines(lambda piece, node, at: TIMED_OUT if 3 < at < 12 else 1.0, plan, nodes=1)
    assert statuses(machines.make([DEFAULTS], range(20))) == expected


def with_slowdowns(*slowdowns, plan=TIMED):
    """Returns nodes that take so many times as long for a run, after they have made some."""
    machines = Machines(lambda piece, node, at: slowdowns[int(node[1:])], plan, nodes=len(slowdowns))
    return machines, machines.make([DEFAULTS], range(40))


def test_a_much_slower_node_is_left_out_with_its_times():
    machines, told = with_slowdowns(1.0, 3.0)
    assert {answer.node for answer in told} == machines.pool.nodes() == {"n0"}
    assert {run.node for run in withdrawn(machines)} == {"n1"}
    assert machines.health.notes == [
        "node n1 takes 3 times as long as the quickest for the same run, so it is left out"
    ]


def test_a_somewhat_slower_node_stays():
    machines, told = with_slowdowns(1.0, 1.9)
    assert {answer.node for answer in told} == {"n0", "n1"}
    assert len(controls(machines)) == 6 and not machines.health.notes


def test_where_most_nodes_are_slow_they_are_only_named():
    machines, told = with_slowdowns(1.0, 3.0, 3.0)
    assert {answer.node for answer in told} == {"n0", "n1", "n2"}
    assert ["unlike nodes add noise" in note for note in machines.health.notes] == [True, True]


@pytest.mark.parametrize(("slowdowns", "plan"), [([1.0], TIMED), ([1.0, 9.0], bare_plan())])
def test_no_node_is_timed_if_it_is_alone_or_time_is_not_the_aim(slowdowns, plan):
    machines, _ = with_slowdowns(*slowdowns, plan=plan)
    assert not controls(machines) and not machines.health.notes


def test_where_time_is_the_aim_compared_runs_share_a_node():
    machines = Machines(lambda piece, *_: 1 + piece.configuration["x"], TIMED, node_cores=3)
    told = machines.make([DEFAULTS, CHALLENGER], range(6), instances=range(4), phase=VALIDATION)
    nodes = {}
    for answer in told:
        nodes.setdefault((answer.piece.instance, answer.piece.runs.start), set()).add(answer.node)
    assert {len(each) for each in nodes.values()} == {1}
    assert set.union(*nodes.values()) == {"n0", "n1"}


def test_a_node_that_was_blamed_before_any_solved_run_is_used_again_once_the_other_has_gone():
    machines = Machines(lambda *_: CRASH, nodes=1)
    machines.pool.nodes = lambda: {"n0"} if machines.history.log.data.count(b"withdrawn") else {"n0", "n1"}
    told = machines.make([DEFAULTS], range(3))
    assert len(told) == 3 and b"withdrawn" in machines.history.log.data
