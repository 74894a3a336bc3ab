import contextlib
import os
import signal
import sys

import pytest

import mbotune
from mbotune import Configuration, IteratedGreedy, RunError
from mbotune.solver.budgets import Budgets
from mbotune.solver.tunable.adapter import TunableMbo, active_values
from mbotune.solver.tunable.instances import BudgetedShop
from mbotune.tuning.budget.run_times import RunTimes
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.phases import SEARCH
from mbotune.tuning.records.pieces import Piece
from mbotune.tuning.workers.blocks import Block
from mbotune.tuning.workers.dispatcher import Dispatcher
from mbotune.tuning.workers.on_ray import node
from mbotune.tuning.workers.on_ray.session import ray_pool
from mbotune.tuning.workers.pool import crowding
from mbotune.tuning.workers.thread_pool import ThreadPool
from support.processes import cli
from support.shops import random_shop
from support.solvers import shell_study
from support.studies import run_small, small, study_file

INSTANCES = [random_shop(1, 20, 5), random_shop(2, 9, 3)]
BUDGETED = [BudgetedShop(shop, 5000) for shop in INSTANCES]
SOLVER = TunableMbo({}, Budgets.of(5000))


@pytest.fixture(scope="class", params=["threads", "ray"])
def pool(request):
    on_ray = ray_pool(SOLVER, BUDGETED, workers=2, address=None, wait_seconds=120)
    with on_ray if request.param == "ray" else contextlib.closing(ThreadPool(SOLVER, BUDGETED, 3)) as pool:
        yield pool


def piece(algorithm, index, runs):
    return Piece(SEARCH, Assignment(active_values(algorithm)), 7, index, INSTANCES[index % 2].fingerprint, range(runs))


class TestEveryPool:
    def test_gives_what_solve_gives_however_the_runs_are_cut(self, pool):
        dispatcher = Dispatcher(pool, RunTimes(lambda *_: 1e-3), str)
        wanted = [(algorithm, index) for algorithm in (Configuration(), IteratedGreedy()) for index in (1, 0)]
        for algorithm, index in wanted:
            dispatcher.submit([piece(algorithm, index, 400)])
        answers = []
        while dispatcher.times.runs < 1600:
            answers += dispatcher.wait(1)
        assert len(answers) > len(wanted) and pool.has_room(1)
        for algorithm, index in wanted:
            own = [(part.runs.start, result) for part, result in answers if part[:5] == piece(algorithm, index, 1)[:5]]
            alone = mbotune.solve(INSTANCES[index], algorithm, budget=5000, runs=400, seed=7)
            assert [cost for _, result in sorted(own) for cost in result.costs] == alone.makespans
            assert sum(result.curve[-1] for _, result in own) == sum(alone.makespans)

    def test_reports_a_failing_block_with_its_cause(self, pool):
        dispatcher = Dispatcher(pool, RunTimes(None), str)
        dispatcher.submit([piece(Configuration(), 3, 1)])
        with pytest.raises(RunError, match=r"failed 4 times.*IndexError"):
            while True:
                dispatcher.wait(1)


@pytest.mark.slow
def test_ray_starts_again_in_the_same_process_and_leaves_its_environment_alone(tmp_path):
    home = os.environ["HOME"]
    assert mbotune.run(small(), workers=1, dir=tmp_path / "ray").export() == run_small(tmp_path / "here").export()
    assert os.environ["HOME"] == home and "RAY_AUTH_TOKEN" not in os.environ


@pytest.mark.slow
def test_a_programs_own_handler_of_sigterm_outlasts_ray(tmp_path):
    program = (
        "import mbotune, signal, sys; signal.signal(signal.SIGTERM, lambda *_: sys.exit(7));"
        f"mbotune.run(sys.argv[1], workers=1); signal.raise_signal({signal.SIGTERM:d})"
    )
    ended = cli(study_file(tmp_path, trials=2), command=[sys.executable, "-c", program], cwd=tmp_path, code=7)
    assert "SIGTERM" not in ended.stderr  # as Ray's own handler would print


@pytest.mark.slow
def test_a_slow_run_is_not_taken_for_a_hung_worker_and_has_the_users_environment(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(node, "WHEN_READY", node.Patience(until_doubted=3, until_replaced=3))
    script = (
        f'[ -e slept ] || {{ touch slept; sleep 6; }}; [ "$HOME$RAY_AUTH_TOKEN" = "{os.environ["HOME"]}" ] && echo $1'
    )
    study = mbotune.run(shell_study(tmp_path, script, runs=30), workers=1, dir=tmp_path / "results")
    assert study.runs().error.isna().all() and "issued again" not in caplog.text


@pytest.mark.parametrize(("seconds", "expected"), [(0.03, "0012222012"), (1.0, "0122022012")])
def test_brief_blocks_fill_the_nodes_in_turn_and_long_ones_are_spread(seconds, expected):
    cores, order = {"0": 2, "1": 1, "2": 4}, ""
    for _ in range(10):
        order += min(cores, key=lambda name: crowding(Block([], seconds), order.count(name), cores[name]))
    assert order == expected
