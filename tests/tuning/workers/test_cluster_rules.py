"""How a study shares a cluster and waits for it. Both are told numbers and the time, so no Ray is started."""

from collections import Counter

import pytest

from mbotune import InputError, RunError
from mbotune.tuning.definition.profile import Resources
from mbotune.tuning.workers.on_ray.sharing import Shares, Sharing
from mbotune.tuning.workers.on_ray.waiting import Supply, Waiting


def beside_an_asking_rival(held, rivals, free=0):
    return Shares(held, free, Counter(rival=rivals), {"rival"})


@pytest.mark.parametrize(
    ("held", "rivals", "free", "allowed"), [(8, 0, 0, 4), (6, 2, 0, 4), (4, 4, 0, 99), (8, 0, 1, 99)]
)
def test_a_study_makes_way_until_a_waiting_one_is_level(held, rivals, free, allowed):
    assert Sharing().allowed(99, beside_an_asking_rival(held, rivals, free), now=1) == allowed


def test_a_study_makes_way_for_as_long_as_its_runs_last_and_a_little_longer():
    sharing = Sharing()
    assert {sharing.allowed(99, beside_an_asking_rival(8, 0), now) for now in range(1, 30)} == {4}
    assert sharing.allowed(99, beside_an_asking_rival(4, 0, free=4), now=30) == 4
    assert sharing.allowed(99, beside_an_asking_rival(4, 4), now=40) == 99


def test_a_single_core_is_had_in_turns():
    sharing = Sharing()
    sharing.begin_turn(100)
    assert [sharing.allowed(5, beside_an_asking_rival(1, 0), now) for now in (105, 111)] == [5, 0]


@pytest.mark.parametrize(("held", "free", "rivals", "most"), [(0, 0, 0, 1), (1, 6, 0, 8), (4, 0, 0, 8), (0, 0, 12, 6)])
def test_a_study_asks_for_more_than_is_free_or_else_for_its_share(held, free, rivals, most):
    assert Shares(held, free, +Counter(rival=rivals), set()).worth_asking_for() == most


def waiting_for(cpus):
    return Waiting(60, Resources(cpus=cpus), lambda: [Resources(cpus=4)], now=0)


@pytest.mark.parametrize(
    ("silent", "notice", "cause"),
    [([], "a free CPU in the cluster", "has 4 CPUs, none free"), (["n1"], "an answer from n1", "none answers on n1")],
)
def test_a_lack_of_cpus_is_told_of_once_and_ends_the_study_in_time(silent, notice, cause, caplog):
    waiting = waiting_for(cpus=1)
    supply = Supply(wanted_cores=2, held_cores=0, ready_cores=0, cluster_cpus=4, silent_nodes=silent)
    waiting.look(supply, now=10)
    assert not caplog.text
    for now in (30, 59):
        waiting.look(supply, now)
    assert caplog.text.count(f"waiting up to 60 s for {notice}") == 1
    with pytest.raises(RunError, match=f"no worker became ready in 60 s.*{cause}"):
        waiting.look(supply, now=61)


def test_a_run_that_fits_no_node_is_told_of_at_once(caplog):
    waiting = waiting_for(cpus=8)
    supply = Supply(wanted_cores=1, held_cores=0, ready_cores=0, cluster_cpus=4)
    waiting.look(supply, now=1)
    assert "a node with room: a run needs 8 CPUs" in caplog.text
    with pytest.raises(InputError, match="no node with room joined in 60 s"):
        waiting.look(supply, now=61)


def test_a_slow_compilation_is_not_reported_as_a_lack_of_cpus(caplog):
    waiting_for(cpus=1).look(Supply(wanted_cores=1, held_cores=1, ready_cores=0, cluster_cpus=4), now=600)
    assert "compile" in caplog.text and "free CPU" not in caplog.text
