"""One node's actor as the driver sees it: how it is started, its blocks, and the calls that are out on it."""

import itertools
import logging
import pickle
import queue
from collections.abc import Sequence
from concurrent.futures import Future
from enum import Enum, auto
from functools import cache
from typing import Any, NamedTuple

import ray
from ray import cloudpickle
from ray.exceptions import RayTaskError, RuntimeEnvSetupError
from ray.util.placement_group import PlacementGroup
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from mbotune.base.errors import InputError
from mbotune.tuning.definition.contract import RunsInBlocks, Solver
from mbotune.tuning.workers.blocks import Block, Lost
from mbotune.tuning.workers.on_ray import SAME_PRIORITY
from mbotune.tuning.workers.on_ray import actor as actor_module
from mbotune.tuning.workers.packages import RuntimeEnvironment, why_not_installed
from mbotune.tuning.workers.pool import BlockAnswer

_log = logging.getLogger(__name__)


class Patience(NamedTuple):
    """The seconds for which an actor may leave a ping unanswered. It answers pings however long its runs take."""

    until_doubted: float  # the study stops counting on it
    until_replaced: float


WHEN_STARTING = Patience(until_doubted=10.0, until_replaced=120.0)
WHEN_READY = Patience(until_doubted=4.0, until_replaced=20.0)


class Call(Enum):
    """What an actor was asked to do."""

    PREPARE = auto()
    PING = auto()
    EXCHANGE = auto()


class Reply(NamedTuple):
    """A call that has ended, with a result or an error."""

    node: "Node"
    call: Call
    future: Future[Any]


class ActorFault(NamedTuple):
    """Why a call to an actor failed."""

    cause: str
    is_death: bool  # the actor just vanished, so a new one may do better
    is_the_solvers: bool  # the user has to mend the solver or its packages


class Node:
    """Calls its actor without waiting. Each call ends as a `Reply` in `replies`, which is then given to `receive`."""

    def __init__(self, id: str, name: str, actor: Any, replies: queue.SimpleQueue[Reply]) -> None:
        self.id = id
        self.name = name
        self.cores = 0
        self.gpus: list[tuple[str, ...]] = []  # for each core, if runs need any
        self.blocks: dict[int, Block] = {}  # by number, until they are answered
        self.retiring: dict[PlacementGroup, set[int]] = {}  # leases to give back, with the blocks that may use each
        self.is_ready = False  # whether it has prepared the solver
        self.is_doubted = False  # whether it has been silent so long that it gets no CPUs until it answers
        self._actor = actor
        self._replies = replies
        self._numbers = itertools.count()
        self._unsent: list[int] = []
        self._exchanges = 0  # under way
        self._silence: float | None = None  # seconds since a ping that is not answered yet

    @property
    def answers(self) -> bool:
        return self.is_ready and not self.is_doubted

    @property
    def patience(self) -> Patience:
        return WHEN_READY if self.is_ready else WHEN_STARTING

    @property
    def is_hung(self) -> bool:
        return self._silence is not None and self._silence > self.patience.until_replaced

    def prepare(self, *supplies: Any) -> None:
        self._expect(Call.PREPARE, self._actor.prepare.remote(*supplies, self.name))

    def take(self, block: Block) -> None:
        """Takes a block, which goes out with the next `send`."""
        number = next(self._numbers)
        self.blocks[number] = block
        self._unsent.append(number)

    def send(self) -> None:
        """Sends the new blocks. An exchange also fetches answers, so one stays open for as long as any are due."""
        if self._unsent or (self.blocks and not self._exchanges):
            blocks = pickle.dumps([(number, self.blocks[number].pieces) for number in self._unsent])
            self._unsent = []
            self._exchanges += 1
            self._expect(Call.EXCHANGE, self._actor.exchange.remote(blocks, self.cores, self.gpus))

    def ping(self, passed: float) -> None:
        """Sends a ping. If the last one is still unanswered, counts the seconds that have `passed` as silence."""
        if self._silence is None:
            self._silence = 0.0
            self._expect(Call.PING, self._actor.set_cores.remote(self.cores, self.gpus))
            return
        self._silence += passed
        if self._silence > self.patience.until_doubted:
            self.is_doubted = True

    def _expect(self, call: Call, reference: Any) -> None:
        # The callback holds the reference, without which Ray would drop the answer.
        reference.future().add_done_callback(lambda future, _=reference: self._replies.put(Reply(self, call, future)))

    def receive(self, reply: Reply) -> list[BlockAnswer]:
        """Takes the reply to a call that has succeeded, and returns the answers to blocks that it brings."""
        match reply.call:
            case Call.PREPARE:
                self.is_ready = True
            case Call.PING:
                self._silence = None
                self.is_doubted = False
            case Call.EXCHANGE:
                self._exchanges -= 1
                outcomes = pickle.loads(reply.future.result())
                return [BlockAnswer(self.blocks.pop(number), outcome) for number, outcome in outcomes]
        return []

    def retire(self, lease: PlacementGroup) -> None:
        """Keeps a lease only for the blocks that it has now."""
        self.retiring[lease] = set(self.blocks)

    def pop_retired(self) -> list[PlacementGroup]:
        """Returns the retiring leases that no block needs any more."""
        retired = []
        for lease, blocks in list(self.retiring.items()):
            has_idle_cpu = len(self.blocks) < self.cores + len(self.retiring)
            if has_idle_cpu or blocks.isdisjoint(self.blocks):
                del self.retiring[lease]
                retired.append(lease)
        return retired

    def kill(self) -> None:
        ray.kill(self._actor)

    def lost_blocks(self, cause: str) -> list[BlockAnswer]:
        """Returns its blocks as lost. The one that has failed most often is blamed, as it may kill its workers."""
        blocks = sorted(self.blocks.values(), key=lambda block: -block.failures)
        blamed = [BlockAnswer(block, Lost(cause)) for block in blocks[:1]]
        return blamed + [BlockAnswer(block, Lost(None)) for block in blocks[1:]]


class ActorStarter:
    """Starts actors, and supplies each with the solver. `code` is mbotune, for a cluster whose nodes may lack it."""

    def __init__(
        self, solver: Solver, instances: Sequence[Any], code: bytes | None, runtime: RuntimeEnvironment
    ) -> None:
        cloudpickle.register_pickle_by_value(actor_module)
        self._actor_class: Any = ray.remote(actor_module.NodeActor)
        self._runtime = runtime
        self._on_cluster = code is not None
        # An instance that is fetched when first needed may be asked of a lost node, which stalls its run for a minute.
        # So a user's, which are mere names and paths, go with the solver.
        supply = ray.put if isinstance(solver, RunsInBlocks) else pickle.dumps
        self._supplies = ray.put(code), ray.put(pickle.dumps(solver)), [supply(each) for each in instances]
        self._say_once = cache(_log.warning)

    def start(self, id: str, name: str, replies: queue.SimpleQueue[Reply]) -> Node:
        """Returns the node with this id, whose new actor has begun to prepare the solver."""
        runtime = self._runtime.for_an_actor()
        if self._on_cluster:
            runtime["env_vars"] = SAME_PRIORITY
        if self._runtime.requirements:
            self._say_once(
                "a node does not answer until it has installed the solver's packages, which may take minutes"
            )
        actor = self._actor_class.options(
            num_cpus=0,  # the leases hold them
            max_concurrency=100_000,
            enable_task_events=False,
            runtime_env=runtime,
            scheduling_strategy=NodeAffinitySchedulingStrategy(id, soft=False),
        ).remote()
        node = Node(id, name, actor, replies)
        node.prepare(*self._supplies)
        return node

    def fault_of(self, error: BaseException) -> ActorFault:
        """Returns what the error of a call to one of its actors means."""
        if isinstance(error, RayTaskError):
            raised = error.cause
            if isinstance(raised, InputError):
                return ActorFault(str(raised), is_death=False, is_the_solvers=True)
            return ActorFault(f"{type(raised).__name__}: {raised}", is_death=False, is_the_solvers=False)
        is_setup = isinstance(error, RuntimeEnvSetupError)
        if is_setup and self._runtime.requirements:
            return ActorFault(why_not_installed(error), is_death=False, is_the_solvers=True)
        last_line = str(error).strip().rpartition("\n")[2]
        return ActorFault(last_line, is_death=True, is_the_solvers=is_setup)
