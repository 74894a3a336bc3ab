"""What the pool on Ray does about its actors and leases, on a simulated cluster and clock. No Ray is started."""

import pickle
from concurrent.futures import Future
from types import SimpleNamespace

import pytest
import ray
from ray.exceptions import ActorDiedError, RayTaskError

from mbotune.base.errors import InputError, RunError, SolverError
from mbotune.tuning.definition.profile import Resources
from mbotune.tuning.workers.blocks import Block, BlockResult, Lost
from mbotune.tuning.workers.on_ray.node import ActorStarter
from mbotune.tuning.workers.on_ray.pool import RayPool
from mbotune.tuning.workers.packages import RuntimeEnvironment

A, B = "a" * 56, "b" * 56  # Ray's ids of the nodes
NAMES = {A: "host/aaaaaaaa", B: "host/bbbbbbbb"}


class Actor:
    """Answers its calls when it is told to `work`. Its blocks last until it is told to `finish`."""

    def __init__(self, node, error):
        self.node, self.error = node, error
        self.is_hung = self.is_killed = False
        self.calls, self.exchanges, self.blocks = [], [], []
        self.prepare = self.set_cores = SimpleNamespace(remote=lambda *_: self._call(self.calls))
        self.exchange = SimpleNamespace(remote=self._exchange)

    def _call(self, calls):
        future = Future()
        calls.append(future)
        return SimpleNamespace(future=lambda: future)

    def _exchange(self, blocks, cores, gpus):
        self.blocks += [number for number, _ in pickle.loads(blocks)]
        return self._call(self.exchanges)

    def work(self):
        while self.calls and not self.is_hung:
            if self.error:
                self.calls.pop(0).set_exception(self.error)
            else:
                self.calls.pop(0).set_result(None)

    def finish(self):
        while self.exchanges:
            answers = [(number, BlockResult([], NAMES[self.node])) for number in self.blocks]
            self.blocks = []
            self.exchanges.pop().set_result(pickle.dumps(answers))


class Leases:
    """Grants at once what is wanted, of two CPUs on each node."""

    resources, gpus, cluster_cpus, is_asking = Resources(), {}, 4, False

    def __init__(self):
        self.nodes = {}

    def update(self, wanted, avoided):
        self.nodes = {lease: node for lease, node in self.nodes.items() if node not in avoided}
        for lease, node in enumerate([A, A, B, B]):
            if len(self.nodes) < wanted and node not in avoided:
                self.nodes[lease] = node
        return wanted

    def release(self, lease):
        self.nodes.pop(lease, None)


class Cluster:
    """Stands in for Ray's class of actors, and holds the pool."""

    def __init__(self, scratch):
        self.now, self.actors, self.start_errors, self.leases = 0.0, [], {}, Leases()
        self.scratch = scratch

    def open_pool(self):
        starter = ActorStarter(None, [], None, RuntimeEnvironment([], self.scratch))
        self.pool = RayPool(starter, self.leases, None, 60, lambda: self.now)

    def options(self, scheduling_strategy, **_):
        node = scheduling_strategy.node_id
        self.actors.append(Actor(node, self.start_errors.get(node)))
        return SimpleNamespace(remote=lambda: self.actors[-1])

    def living_on(self, node):
        return next((actor for actor in self.actors if actor.node == node and not actor.is_killed), None)

    def go_on(self, seconds, useful_cores=4):
        """Lets time pass, and returns the pool's answers."""
        answers = []
        for _ in range(4 * seconds):
            self.now += 0.25
            for actor in self.actors:
                actor.work()
            answers += self.pool.collect(0, useful_cores)
            self.pool.send()
        return answers

    def start_on(self, node, failures=0):
        block = Block([], 1.0, failures=failures)
        assert self.pool.start(block, NAMES[node]) == NAMES[node]
        self.pool.send()
        return block


@pytest.fixture
def cluster(monkeypatch, tmp_path):
    cluster = Cluster(tmp_path)
    nodes = [{"NodeID": id, "NodeManagerHostname": "host", "Alive": True, "Resources": {"CPU": 2}} for id in NAMES]
    monkeypatch.setattr(ray, "nodes", lambda: nodes)
    monkeypatch.setattr(ray, "put", lambda value: value)
    monkeypatch.setattr(ray, "remote", lambda _: cluster)
    monkeypatch.setattr(ray, "kill", lambda actor: setattr(actor, "is_killed", True))
    cluster.open_pool()
    return cluster


def raised_in_actor(error):
    return RayTaskError("prepare", "Traceback", error)


def test_a_long_run_is_not_taken_for_a_hung_worker(cluster):
    cluster.go_on(1)
    block = cluster.start_on(A)
    assert cluster.go_on(300) == [] and cluster.pool.size() == 4
    cluster.living_on(A).finish()
    assert cluster.go_on(1) == [(block, BlockResult([], NAMES[A]))]


def test_a_dead_actor_is_replaced_and_its_most_failed_block_is_blamed(cluster):
    cluster.go_on(1)
    innocent, suspect = cluster.start_on(A), cluster.start_on(A, failures=1)
    cluster.living_on(A).error = ActorDiedError()
    assert cluster.go_on(3) == [(suspect, Lost("its worker died")), (innocent, Lost(None))]
    assert cluster.pool.size() == 4


def test_a_silent_nodes_block_is_copied_and_answered_once(cluster):
    cluster.go_on(1)
    block, silent = cluster.start_on(A), cluster.living_on(A)
    silent.is_hung = True
    assert cluster.go_on(8) == [] and cluster.pool.size() == 2
    cluster.living_on(B).finish()
    assert cluster.go_on(1) == [(block, BlockResult([], NAMES[B]))]
    silent.is_hung = False
    silent.finish()
    assert cluster.go_on(2) == [] and cluster.pool.size() == 4


def test_a_hung_actor_is_replaced_and_its_block_is_lost(cluster):
    cluster.go_on(1, useful_cores=1)
    block, hung = cluster.start_on(A), cluster.living_on(A)
    cluster.pool.avoided = [NAMES[B]]  # so that no copy is made
    hung.is_hung = True
    assert cluster.go_on(25, useful_cores=1) == [(block, Lost("its worker gave no answer in 20 s"))]
    assert hung.is_killed and cluster.living_on(A) is not None


def test_a_suspended_driver_does_not_blame_its_actors(cluster):
    cluster.go_on(1)
    actor = cluster.living_on(A)
    actor.is_hung = True
    cluster.go_on(1)
    cluster.now += 3600
    cluster.go_on(1)
    assert not actor.is_killed


def test_idle_cpus_and_actors_go_but_a_running_block_keeps_its_cpu(cluster):
    cluster.go_on(1)
    cluster.start_on(B)
    cluster.go_on(1, useful_cores=0)
    assert len(cluster.leases.nodes) == 4
    cluster.go_on(10, useful_cores=0)
    assert list(cluster.leases.nodes.values()) == [B] and cluster.living_on(A) is None
    cluster.living_on(B).finish()
    assert len(cluster.go_on(1, useful_cores=0)) == 1 and not cluster.leases.nodes


def test_a_node_that_is_left_out_gets_no_block_and_keeps_no_cpu(cluster):
    cluster.go_on(1)
    cluster.pool.leave_out(NAMES[A], "it is broken")
    assert cluster.pool.start(Block([], 1.0), NAMES[A]) == NAMES[B]
    cluster.go_on(1)
    assert set(cluster.leases.nodes.values()) == {B} and cluster.pool.nodes() == {NAMES[B]}


@pytest.mark.parametrize(("error", "tries"), [(raised_in_actor(ImportError("no numpy")), 1), (ActorDiedError(), 3)])
def test_a_node_where_workers_fail_to_start_is_named_once(cluster, caplog, error, tries):
    cluster.start_errors[A] = error
    cluster.go_on(10)
    assert caplog.text.count(f"goes on without node {NAMES[A]}") == 1 and cluster.pool.size() == 2
    assert sum(actor.node == A for actor in cluster.actors) == tries


@pytest.mark.parametrize(
    ("error", "kind", "cause"),
    [(InputError("no program"), SolverError, "no program"), (OSError("no disk"), RunError, "OSError: no disk")],
)
def test_a_start_that_fails_on_every_node_stops_the_study(cluster, error, kind, cause):
    cluster.start_errors = dict.fromkeys(NAMES, raised_in_actor(error))
    with pytest.raises(kind, match=rf"workers fail to start, the last on node host/\w+: {cause}$"):
        cluster.go_on(10)
