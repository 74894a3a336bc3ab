import contextlib
import os

import pytest

import mbotune
from mbotune import Configuration, IteratedGreedy, RunError
from mbotune.tuning.workers.dispatcher import Batch, Dispatcher
from mbotune.tuning.workers.pool import InProcessPool
from mbotune.tuning.workers.ray_session import ray_pool
from support.shops import random_shop
from support.studies import run_small, small

INSTANCES = [random_shop(1, 20, 5), random_shop(2, 9, 3)]


@pytest.fixture(scope="class", params=["in process", "ray"])
def pool(request):
    on_ray = ray_pool(INSTANCES, workers=2, address=None, wait_seconds=120)
    with on_ray if request.param == "ray" else contextlib.nullcontext(InProcessPool(INSTANCES)) as pool:
        yield pool


class TestEveryPool:
    def test_gives_what_solve_gives_however_the_runs_are_cut(self, pool):
        dispatcher = Dispatcher(pool, INSTANCES)
        batches = [Batch(each, 5000, 7, (1, 0), range(400)) for each in (Configuration(), IteratedGreedy())]
        tickets = [dispatcher.submit(batch, priority=0) for batch in batches]
        while not all(ticket.done for ticket in tickets):
            dispatcher.wait(1)
        for ticket in tickets:
            for row, index in enumerate(ticket.batch.instances):
                alone = mbotune.solve(INSTANCES[index], ticket.batch.algorithm, budget=5000, runs=400, seed=7)
                assert (ticket.makespans[row].tolist(), ticket.sequence(row)) == (
                    alone.makespans,
                    alone.sequence,
                )
                assert ticket.curves[row, -1] == sum(alone.makespans)
        assert dispatcher.runs_solved == 1600 and pool.has_room()

    def test_reports_a_failing_block_with_its_cause(self, pool):
        dispatcher = Dispatcher(pool, INSTANCES * 2)
        dispatcher.submit(Batch(Configuration(), 10, 7, (3,), range(1)), priority=0)
        with pytest.raises(RunError, match=r"failed 4 times.*IndexError"):
            while True:
                dispatcher.wait(1)


def test_ray_starts_again_in_the_same_process_and_leaves_its_environment_alone(tmp_path):
    home = os.environ["HOME"]
    assert mbotune.run(small(), workers=1, dir=tmp_path / "ray").export() == run_small(tmp_path / "here").export()
    assert os.environ["HOME"] == home and "RAY_AUTH_TOKEN" not in os.environ
