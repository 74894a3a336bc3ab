"""One Ray actor on each node where the study holds CPUs. The dead and the hung are replaced."""

import itertools
import logging
import pickle
import queue
import time
from collections import Counter, deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import ray
from ray import cloudpickle
from ray.exceptions import RayError, RayTaskError, RuntimeEnvSetupError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from mbotune.base.errors import InputError, RunError, SolverError
from mbotune.tuning.definition.contract import RunsInBlocks, Solver
from mbotune.tuning.definition.header import Resources
from mbotune.tuning.workers import ray_actor
from mbotune.tuning.workers.blocks import Block, BlockResult
from mbotune.tuning.workers.leases import Leases, as_resources
from mbotune.tuning.workers.packages import RuntimeEnvironment, why_not_installed
from mbotune.tuning.workers.pool import SAME_PRIORITY, Answer, Lost, arrivals, crowding, lack_of_room

_log = logging.getLogger(__name__)
_CENSUS_SECONDS = 0.5
_IDLE_SECONDS = 2.0  # until a CPU is given back
_SILENCE_SECONDS = 20.0  # an actor answers pings however long its runs take
_START_SECONDS = 120.0
# Long before an actor is replaced, the study stops counting on it: one that was ready, and one that is starting.
_DOUBT_SECONDS, _START_DOUBT_SECONDS = 4.0, 10.0
_NOTICE_SECONDS = 20.0
_MOST_FAILED_STARTS = 3
_PING, _PREPARE, _EXCHANGE = "ping", "prepare", "exchange"


@dataclass(eq=False)
class _Node:
    id: str
    name: str
    actor: Any
    ready: bool = False
    cores: int = 0
    gpus: list[tuple[str, ...]] = field(default_factory=list)  # for each core, if runs need any
    blocks: dict[int, Block] = field(default_factory=dict)  # by number, until they are answered
    unsent: list[int] = field(default_factory=list)
    exchanges: int = 0  # under way
    # Leases to give back, each once the blocks that may be using it are answered.
    retiring: dict[Any, set[int]] = field(default_factory=dict)
    silence: float | None = None  # seconds since a ping that is not answered yet
    is_doubted: bool = False  # whether it has been silent so long that it gets no CPUs until it answers
    used_at: float = 0.0

    @property
    def answers(self) -> bool:
        return self.ready and not self.is_doubted


class RayPool:
    """Holds as many CPUs as it can use, up to `workers`. `code` is mbotune for nodes that may lack it."""

    def __init__(
        self,
        solver: Solver,
        instances: Sequence[Any],
        workers: int | None,
        code: bytes | None,
        wait_seconds: float,
        resources: Resources,
        runtime: RuntimeEnvironment,
    ) -> None:
        if workers is not None and workers < resources.cpus:
            raise InputError(f"a run needs {resources.cpus} CPUs, and --workers allows {workers}")
        self._resources, self._on_cluster, self._runtime = resources, code is not None, runtime
        cloudpickle.register_pickle_by_value(ray_actor)
        self._actor_class: Any = ray.remote(ray_actor.NodeActor)
        # An instance that is fetched when first needed may be asked of a lost node, which stalls its run for a minute.
        # So a user's, which are mere names and paths, go with the solver.
        supplied = [ray.put(each) if isinstance(solver, RunsInBlocks) else pickle.dumps(each) for each in instances]
        self._supplies = ray.put(code), ray.put(pickle.dumps(solver)), supplied
        self._workers, self._wait_seconds = workers, wait_seconds
        self._leases = Leases(resources)
        self._nodes: dict[str, _Node] = {}
        self._unusable: dict[str, str] = {}  # why, by node
        self.avoided: Collection[str] = ()
        self._names: dict[str, str] = {}  # by node
        self._unanswered: set[Block] = set()
        self._failed_starts: Counter[str] = Counter()
        self._replies: queue.SimpleQueue[tuple[_Node, str, Any]] = queue.SimpleQueue()
        self._numbers = itertools.count()
        self._demands: deque[tuple[float, int]] = deque()
        self._census_at = self._next_census = self._last_held = self._last_ready = self._began = time.monotonic()
        self._said: set[str] = set()

    def close(self) -> None:
        for node in self._nodes.values():
            ray.kill(node.actor)
        self._leases.close()

    def size(self) -> int:
        return sum(node.cores for node in self._nodes.values() if node.answers)

    def nodes(self) -> set[str]:
        living = (each for each in ray.nodes() if each["Alive"] and each["NodeID"] not in self._unusable)
        return {_name_of(each) for each in living if self._resources.fitting(as_resources(each["Resources"]))}

    def leave_out(self, node: str, cause: str) -> None:
        self._unusable |= {key: cause for key, name in self._names.items() if name == node}
        self._next_census = 0.0
        for key in self._nodes.keys() & self._unusable.keys():
            self._nodes[key].cores = 0

    def _in_use(self) -> list[_Node]:
        return [node for node in self._nodes.values() if node.answers and node.cores and node.name not in self.avoided]

    def has_room(self, depth: float) -> bool:
        return any(len(node.blocks) + 1 <= depth * node.cores for node in self._in_use())

    def start(self, block: Block, node: str | None) -> str:
        answering = [each for each in self._nodes.values() if each.answers]
        chosen = next((each for each in answering if each.name == node and each.id not in self._unusable), None)
        if chosen is None:
            chosen = min(
                (each for each in answering if each.cores),
                key=lambda each: (each.name in self.avoided, crowding(block, len(each.blocks), each.cores)),
            )
        chosen.blocks[number := next(self._numbers)] = block
        chosen.unsent.append(number)
        self._unanswered.add(block)
        return chosen.name

    def send(self) -> None:
        for node in self._nodes.values():
            if node.unsent or (node.blocks and not node.exchanges):
                blocks = pickle.dumps([(number, node.blocks[number].pieces) for number in node.unsent])
                node.unsent, node.exchanges = [], node.exchanges + 1
                self._call(node, _EXCHANGE, node.actor.exchange.remote(blocks, node.cores, node.gpus))

    def _call(self, node: _Node, purpose: str, reference: Any) -> None:
        # The callback holds the reference, without which Ray would drop the answer.
        reference.future().add_done_callback(lambda future, _=reference: self._replies.put((node, purpose, future)))

    def collect(self, seconds: float, useful_cores: int) -> list[Answer]:
        now = time.monotonic()
        while self._demands and (self._demands[-1][1] <= useful_cores or self._demands[0][0] < now - _IDLE_SECONDS):
            self._demands.pop() if self._demands[-1][1] <= useful_cores else self._demands.popleft()
        self._demands.append((now, useful_cores))
        self._copy_doubted_blocks()
        answers = self._take_census(now) if now >= self._next_census else []
        patience = 0 if answers else min(seconds, max(self._next_census - time.monotonic(), 0.001))
        for node, purpose, future in arrivals(self._replies, patience):
            if self._nodes.get(node.id) is node:
                answers += self._receive(node, purpose, future)
        return [(block, answer) for block, answer in answers if self._is_answered_by(block, answer)]

    def _copy_doubted_blocks(self) -> None:
        """Gives idle cores the blocks of silent nodes too. Those go on, as a long run may outlast a short silence."""
        for node in self._nodes.values():
            for block in node.blocks.values() if node.is_doubted else ():
                if block in self._unanswered and self.has_room(1) and not self._is_with_answering_node(block):
                    self.start(block, None)
                    self.send()

    def _is_with_answering_node(self, block: Block) -> bool:
        return any(block in node.blocks.values() for node in self._nodes.values() if node.answers)

    def _is_answered_by(self, block: Block, answer: BlockResult | Lost) -> bool:
        """Takes a block's first answer, but for the loss of one of two copies."""
        if block not in self._unanswered or (isinstance(answer, Lost) and self._is_with_answering_node(block)):
            return False
        self._unanswered.remove(block)
        return True

    def _receive(self, node: _Node, purpose: str, future: Any) -> list[Answer]:
        error = future.exception()
        cause = f"{type(error.cause).__name__}: {error.cause}" if isinstance(error, RayTaskError) else None
        if isinstance(error, RuntimeEnvSetupError) and self._runtime.requirements:
            cause = why_not_installed(error)
        if error and not node.ready:
            self._note_failed_start(node, error, cause)
        if error:
            return self._dismiss(node, cause or "its worker died")
        if purpose == _EXCHANGE:
            node.exchanges -= 1
            answers: list[Answer] = [
                (node.blocks.pop(number), Lost(answer) if isinstance(answer, str) else answer)
                for number, answer in pickle.loads(future.result())
            ]
            self._give_back(node)
            return answers
        if purpose == _PING:
            node.silence, node.is_doubted = None, False
        else:
            node.ready = True
            del self._failed_starts[node.id]
        return []

    def _note_failed_start(self, node: _Node, error: Exception, cause: str | None) -> None:
        living = {each["NodeID"]: each for each in ray.nodes() if each["Alive"]}
        self._failed_starts[node.id] += 1
        # A node that is taken away while its actor starts is not at fault.
        if node.id not in living or not (cause or self._failed_starts[node.id] >= _MOST_FAILED_STARTS):
            return
        cause = (
            (cause or str(error).strip().splitlines()[-1]).removeprefix("InputError: ").removeprefix("SolverError: ")
        )
        self._unusable[node.id] = cause
        if all(key in self._unusable for key, each in living.items() if each["Resources"].get("CPU")):
            is_the_solvers = isinstance(getattr(error, "cause", error), InputError | RuntimeEnvSetupError)
            kind = SolverError if is_the_solvers else RunError
            raise kind(f"workers fail to start, the last on node {node.name}: {cause}")
        _log.warning("the study goes on without node %s, where workers fail to start: %s", node.name, cause)

    def _dismiss(self, node: _Node, cause: str) -> list[Answer]:
        ray.kill(node.actor)
        del self._nodes[node.id]
        for lease in node.retiring:
            self._leases.release(lease)
        self._next_census = 0.0
        # Blocks that were lost before come first, so one that kills its workers is the one to be blamed.
        blocks = sorted(node.blocks.values(), key=lambda block: -block.failures)
        return [(block, Lost(None if place else cause)) for place, block in enumerate(blocks)]

    def _take_census(self, now: float) -> list[Answer]:
        # A driver that was suspended must not take its own absence for the actors' silence.
        passed, self._census_at = min(now - self._census_at, 4 * _CENSUS_SECONDS), now
        wanted = self._demands[0][1]
        if self._workers:
            wanted = min(wanted, self._workers // self._resources.cpus)
        try:
            self._follow_leases(self._leases.update(wanted, self._without_cpus()), now)
        except (RayError, OSError) as error:
            raise RunError(f"the Ray cluster is gone: {error}") from None
        answers = [answer for node in list(self._nodes.values()) for answer in self._watch(node, now, passed)]
        self._report_waiting(now, wanted)
        eager = self._leases.is_asking and now - self._began < _IDLE_SECONDS
        self._next_census = now + max(0.02 if eager else _CENSUS_SECONDS, 10 * (time.monotonic() - now))
        return answers

    def _without_cpus(self) -> set[str]:
        """Returns the nodes on which no CPU is to be held. Avoided ones keep theirs, unless that stalls the study."""
        keys = {*self._unusable, *(node.id for node in self._nodes.values() if node.is_doubted)}
        if self.avoided and not self._in_use() and self.nodes() - set(self.avoided):
            keys |= {key for key, name in self._names.items() if name in self.avoided}
        return keys

    def _follow_leases(self, allowed: int, now: float) -> None:
        kept: dict[str, list[Any]] = {key: [] for key in self._nodes}
        for lease, key in list(self._leases.nodes.items()):
            if key not in self._nodes or lease not in self._nodes[key].retiring:
                kept.setdefault(key, []).append(lease)
        for key in kept.keys() - self._nodes.keys():
            self._start_actor(key, now)
        for _ in range(sum(map(len, kept.values())) - allowed):
            # Idle CPUs go first, and from the node with the fewest, so that an autoscaler can remove it.
            key = min(filter(kept.get, kept), key=lambda k: (len(self._nodes[k].blocks) >= len(kept[k]), len(kept[k])))
            self._nodes[key].retiring[kept[key].pop()] = set(self._nodes[key].blocks)
        for key, node in self._nodes.items():
            node.cores = len(kept[key])
            node.gpus = [self._leases.gpus[lease] for lease in kept[key] if lease in self._leases.gpus]
            self._give_back(node)

    def _give_back(self, node: _Node) -> None:
        for lease, blocks in list(node.retiring.items()):
            if len(node.blocks) < node.cores + len(node.retiring) or blocks.isdisjoint(node.blocks):
                del node.retiring[lease]
                self._leases.release(lease)

    def _start_actor(self, key: str, now: float) -> None:
        runtime = self._runtime.for_an_actor()
        if self._on_cluster:
            runtime["env_vars"] = SAME_PRIORITY
        if self._runtime.requirements:
            self._say("a node does not answer until it has installed the solver's packages, which may take minutes")
        actor = self._actor_class.options(
            num_cpus=0,
            max_concurrency=100_000,
            enable_task_events=False,
            runtime_env=runtime,
            scheduling_strategy=NodeAffinitySchedulingStrategy(key, soft=False),
        ).remote()
        if key not in self._names:
            self._names |= {each["NodeID"]: _name_of(each) for each in ray.nodes()}
        node = self._nodes[key] = _Node(key, self._names[key], actor, used_at=now)
        self._call(node, _PREPARE, actor.prepare.remote(*self._supplies, node.name))

    def _watch(self, node: _Node, now: float, passed: float) -> list[Answer]:
        if node.cores or node.blocks or node.is_doubted or node.name in self.avoided:
            node.used_at = now
        elif now - node.used_at > 2 * _IDLE_SECONDS:
            return self._dismiss(node, "")
        if node.silence is None:
            node.silence = 0.0
            self._call(node, _PING, node.actor.set_cores.remote(node.cores, node.gpus))
            return []
        node.silence += passed
        if node.silence > (_DOUBT_SECONDS if node.ready else _START_DOUBT_SECONDS):
            node.is_doubted = True
        if node.is_doubted and not node.ready and self.size():
            self._say(f"the study goes on without node {node.name} for as long as its worker does not answer")
        allowed = _SILENCE_SECONDS if node.ready else _START_SECONDS
        if node.silence <= allowed:
            return []
        answers = self._dismiss(node, f"its worker gave no answer in {allowed:.0f} s")
        self._start_actor(node.id, now)
        self._nodes[node.id].is_doubted = True
        return answers

    def _report_waiting(self, now: float, wanted: int) -> None:
        cpus = self._leases.cluster_cpus
        if self._workers and self._workers > cpus:
            self._say(f"{self._workers} workers were asked for, but the cluster has {cpus} CPUs; more join if it grows")
        if self._leases.nodes or not wanted:
            self._last_held = now
        if self.size() or not self._leases.nodes:
            self._last_ready = now
        if not self._leases.nodes and wanted and self._awaits_larger_node(now):
            return
        silent = ", ".join(node.name for node in self._nodes.values() if node.is_doubted)
        if now - self._last_held > self._wait_seconds:
            cause = f"the cluster has {cpus} CPUs, none free"
            if silent:
                cause = f"none answers on {silent}. A firewall there may block the ports of Ray's workers"
            raise RunError(f"no worker became ready in {self._wait_seconds:g} s; {cause}")
        if now - self._last_held > _NOTICE_SECONDS:
            awaited = f"an answer from {silent}, or a free CPU elsewhere" if silent else "a free CPU in the cluster"
            self._say(f"waiting up to {self._wait_seconds:g} s for {awaited}")
        elif now - self._last_ready > _NOTICE_SECONDS:
            self._say("the workers are still preparing the solver, which a node may have to compile at first")

    def _awaits_larger_node(self, now: float) -> bool:
        """Returns whether a run fits none of the nodes with CPUs. Raises InputError once that has lasted too long."""
        offers = [as_resources(each["Resources"]) for each in ray.nodes() if each["Alive"]]
        offers = [each for each in offers if each.cpus]
        if not offers or any(map(self._resources.fitting, offers)):
            return False
        cause = lack_of_room(self._resources, offers)
        if now - self._last_held > self._wait_seconds:
            raise InputError(f"no node with room joined in {self._wait_seconds:g} s: {cause}")
        self._say(f"waiting up to {self._wait_seconds:g} s for a node with room: {cause}")
        return True

    def _say(self, notice: str) -> None:
        if notice not in self._said:
            self._said.add(notice)
            _log.warning(notice)


def _name_of(node: dict[str, Any]) -> str:
    return f"{node['NodeManagerHostname']}/{node['NodeID'][:8]}"  # several of Ray's nodes may share a computer
