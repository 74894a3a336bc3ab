"""The pool on Ray: it places blocks on the nodes that the study holds, and sees that each is answered once."""

import logging
import time
from collections import deque
from collections.abc import Callable, Collection
from functools import cache
from typing import NamedTuple

from ray.exceptions import RayError

from mbotune.base.errors import InputError, RunError
from mbotune.tuning.workers.blocks import Block, BlockResult
from mbotune.tuning.workers.on_ray.cluster import computers
from mbotune.tuning.workers.on_ray.held_nodes import HeldNodes
from mbotune.tuning.workers.on_ray.leases import Leases
from mbotune.tuning.workers.on_ray.node import ActorStarter, Node
from mbotune.tuning.workers.on_ray.waiting import Supply, Waiting
from mbotune.tuning.workers.pool import BlockAnswer, crowding

_log = logging.getLogger(__name__)
_IDLE_SECONDS = 2.0  # until a CPU is given back
# A census adjusts the leases and pings the actors. While a new pool waits for leases, it takes one more often.
_CENSUS_SECONDS = 0.5
_EAGER_CENSUS_SECONDS = 0.02
_EAGER_SECONDS = 2.0
_CENSUSES_APART = 10  # times the length of one, so that those of a large cluster leave the driver time


class _Need(NamedTuple):
    at: float
    cores: int


class _RecentNeed:
    """The most cores that were of use lately, so that a brief lull gives none back."""

    def __init__(self) -> None:
        self._needs: deque[_Need] = deque()  # each is larger than all later ones

    @property
    def cores(self) -> int:
        return self._needs[0].cores

    def note(self, cores: int, now: float) -> None:
        while self._needs and self._needs[-1].cores <= cores:
            self._needs.pop()
        while self._needs and self._needs[0].at < now - _IDLE_SECONDS:
            self._needs.popleft()
        self._needs.append(_Need(now, cores))


class RayPool:
    """Holds as many CPUs as it can use, up to `workers`, and waits `wait_seconds` at most for the first."""

    def __init__(
        self,
        actors: ActorStarter,
        leases: Leases,
        workers: int | None,
        wait_seconds: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        resources = leases.resources
        if workers is not None and workers < resources.cpus:
            raise InputError(f"a run needs {resources.cpus} CPUs, and --workers allows {workers}")
        now = clock()
        self.avoided: Collection[str] = ()
        self._resources = resources
        self._workers = workers
        self._clock = clock
        self._held = HeldNodes(actors, leases)
        self._waiting = Waiting(wait_seconds, resources, computers, now)
        self._need = _RecentNeed()
        self._unanswered: set[Block] = set()
        self._began = self._last_census = self._next_census = now
        self._say_once = cache(_log.warning)

    def close(self) -> None:
        self._held.close()

    def size(self) -> int:
        return self._held.ready_cores

    def nodes(self) -> set[str]:
        return self._held.usable_names()

    def leave_out(self, node: str, cause: str) -> None:
        self._held.leave_out(node)

    def has_room(self, depth: float) -> bool:
        return any(len(node.blocks) + 1 <= depth * node.cores for node in self._in_use())

    def _in_use(self) -> list[Node]:
        return [node for node in self._held if node.answers and node.cores and node.name not in self.avoided]

    def start(self, block: Block, node: str | None) -> str:
        chosen = self._held.named(node) or self._least_crowded(block)
        chosen.take(block)
        self._unanswered.add(block)
        return chosen.name

    def _least_crowded(self, block: Block) -> Node:
        nodes = self._in_use() or [node for node in self._held if node.answers and node.cores]
        return min(nodes, key=lambda node: crowding(block, len(node.blocks), node.cores))

    def send(self) -> None:
        for node in self._held:
            node.send()

    def collect(self, seconds: float, useful_cores: int) -> list[BlockAnswer]:
        now = self._clock()
        self._need.note(useful_cores, now)
        self._copy_doubted_blocks()
        answers = []
        if now >= self._next_census or self._held.has_changed:
            answers = self._take_census(now)
        until_census = max(self._next_census - self._clock(), 0.001)
        answers += self._held.receive(0 if answers else min(seconds, until_census))
        return [answer for answer in answers if self._accept(answer)]

    def _copy_doubted_blocks(self) -> None:
        """Gives idle cores the blocks of silent nodes too. Those go on, as a long run may outlast a short silence."""
        doubted = [block for node in self._held if node.is_doubted for block in node.blocks.values()]
        for block in doubted:
            if block in self._unanswered and self.has_room(1) and not self._is_with_answering_node(block):
                self.start(block, None)
                self.send()

    def _is_with_answering_node(self, block: Block) -> bool:
        return any(block in node.blocks.values() for node in self._held if node.answers)

    def _accept(self, answer: BlockAnswer) -> bool:
        """Takes a block's first answer, but for the failure of one of two copies. Returns whether it took this one."""
        if answer.block not in self._unanswered:
            return False
        if not isinstance(answer.outcome, BlockResult) and self._is_with_answering_node(answer.block):
            return False
        self._unanswered.remove(answer.block)
        return True

    def _take_census(self, now: float) -> list[BlockAnswer]:
        """Fits the CPUs held to the need, and returns the blocks of hung actors as lost."""
        # A driver that was suspended must not take its own absence for the actors' silence.
        passed = min(now - self._last_census, 4 * _CENSUS_SECONDS)
        self._last_census = now
        wanted = self._need.cores
        if self._workers:
            wanted = min(wanted, self._workers // self._resources.cpus)
        try:
            self._held.hold(wanted, self._to_vacate(), now)
        except (RayError, OSError) as error:
            raise RunError(f"the Ray cluster is gone: {error}") from None
        lost = self._held.watch(self.avoided, now, passed)
        self._report_supply(wanted, now)
        self._plan_census(now)
        return lost

    def _to_vacate(self) -> Collection[str]:
        """Avoided nodes keep their CPUs, unless that stalls a study which could go on elsewhere."""
        if self.avoided and not self._in_use() and self.nodes() - set(self.avoided):
            return self.avoided
        return ()

    def _report_supply(self, wanted: int, now: float) -> None:
        leases = self._held.leases
        cpus = leases.cluster_cpus
        if self._workers and self._workers > cpus:
            self._say_once(
                f"{self._workers} workers were asked for, but the cluster has {cpus} CPUs; more join if it grows"
            )
        silent = [node.name for node in self._held if node.is_doubted]
        self._waiting.look(Supply(wanted, len(leases.nodes), self.size(), cpus, silent), now)

    def _plan_census(self, began: float) -> None:
        """Sets the time of the next census, after one that `began` then."""
        is_eager = self._held.leases.is_asking and began - self._began < _EAGER_SECONDS
        pause = _EAGER_CENSUS_SECONDS if is_eager else _CENSUS_SECONDS
        self._next_census = began + max(pause, _CENSUSES_APART * (self._clock() - began))
        self._held.has_changed = False
