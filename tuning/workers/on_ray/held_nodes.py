"""The nodes that a study holds. Actors follow its leases, and the dead and the hung are replaced."""

import logging
import queue
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache

from ray.util.placement_group import PlacementGroup

from mbotune.base.errors import RunError, SolverError
from mbotune.tuning.workers.on_ray.cluster import living_nodes, node_names
from mbotune.tuning.workers.on_ray.leases import Leases
from mbotune.tuning.workers.on_ray.node import ActorFault, ActorStarter, Node, Reply
from mbotune.tuning.workers.pool import BlockAnswer, arrivals

_log = logging.getLogger(__name__)
_UNUSED_SECONDS = 4.0  # until an actor without CPUs or blocks is ended
_MOST_FAILED_STARTS = 3


class HeldNodes:
    """Keeps one `Node` wherever the study has a lease. Where it ends one, it returns that node's blocks as lost."""

    def __init__(self, actors: ActorStarter, leases: Leases) -> None:
        self.leases = leases
        self.has_changed = False  # whether a node has been given up, so that `hold` is due at once
        self._actors = actors
        self._replies: queue.SimpleQueue[Reply] = queue.SimpleQueue()
        # All of these go by Ray's id of a node.
        self._nodes: dict[str, Node] = {}
        self._names: dict[str, str] = {}
        self._used_at: dict[str, float] = {}
        self._failed_starts: Counter[str] = Counter()
        self._unusable: set[str] = set()
        self._say_once = cache(_log.warning)

    def __iter__(self) -> Iterator[Node]:
        return iter(self._nodes.values())

    def close(self) -> None:
        for node in self:
            node.kill()
        self.leases.close()

    @property
    def ready_cores(self) -> int:
        return sum(node.cores for node in self if node.answers)

    def named(self, name: str | None) -> Node | None:
        """Returns the node with this name, if it can take a block."""
        usable = (node for node in self if node.answers and node.id not in self._unusable)
        return next((node for node in usable if node.name == name), None)

    def usable_names(self) -> set[str]:
        """Returns the names of the cluster's nodes that could make a run, whether they are held or not."""
        usable = (node for node in living_nodes() if node.id not in self._unusable)
        return {node.name for node in usable if self.leases.resources.fitting(node.resources)}

    def leave_out(self, name: str) -> None:
        """Gives a node up for good. It still answers the blocks that it has."""
        self._unusable |= self._ids_of([name])
        self.has_changed = True
        for node in self:
            if node.id in self._unusable:
                node.cores = 0

    def _ids_of(self, names: Collection[str]) -> set[str]:
        return {id for id, name in self._names.items() if name in names}

    def hold(self, cores: int, vacated: Collection[str], now: float) -> None:
        """Asks for so many cores, none of them on the `vacated` nodes, and gives each node those that it has got."""
        doubted = {node.id for node in self if node.is_doubted}
        allowed = self.leases.update(cores, self._unusable | doubted | self._ids_of(vacated))
        kept = self._leases_by_node()
        for id in kept.keys() - self._nodes.keys():
            self._start(id, now)
        self._retire(kept, sum(map(len, kept.values())) - allowed)
        for node in self:
            node.cores = len(kept[node.id])
            node.gpus = [self.leases.gpus[lease] for lease in kept[node.id] if lease in self.leases.gpus]
            self._give_back(node)

    def _leases_by_node(self) -> dict[str, list[PlacementGroup]]:
        """Returns the leases that are not retiring."""
        kept: dict[str, list[PlacementGroup]] = {id: [] for id in self._nodes}
        retiring = {lease for node in self for lease in node.retiring}
        for lease, id in self.leases.nodes.items():
            if lease not in retiring:
                kept.setdefault(id, []).append(lease)
        return kept

    def _retire(self, kept: dict[str, list[PlacementGroup]], count: int) -> None:
        """Idle CPUs go first, and from the node with the fewest, so that an autoscaler can remove it."""

        def worth(node: Node) -> tuple[bool, int]:
            cores = len(kept[node.id])
            is_full = len(node.blocks) >= cores
            return is_full, cores

        for _ in range(count):
            giver = min((node for node in self if kept[node.id]), key=worth)
            giver.retire(kept[giver.id].pop())

    def _give_back(self, node: Node) -> None:
        for lease in node.pop_retired():
            self.leases.release(lease)

    def _start(self, id: str, now: float) -> Node:
        if id not in self._names:
            self._names |= node_names()
        self._nodes[id] = self._actors.start(id, self._names[id], self._replies)
        self._used_at[id] = now
        return self._nodes[id]

    def _dismiss(self, node: Node) -> None:
        node.kill()
        del self._nodes[node.id]
        for lease in node.retiring:
            self.leases.release(lease)
        self.has_changed = True

    def watch(self, avoided: Collection[str], now: float, passed: float) -> list[BlockAnswer]:
        """Ends the actors that are of no more use, pings the others, and replaces those that hang."""
        lost: list[BlockAnswer] = []
        for node in list(self):
            if node.cores or node.blocks or node.is_doubted or node.name in avoided:
                self._used_at[node.id] = now
            if now - self._used_at[node.id] > _UNUSED_SECONDS:
                self._dismiss(node)
                continue
            node.ping(passed)
            if node.is_doubted and not node.is_ready and self.ready_cores:
                self._say_once(f"the study goes on without node {node.name} for as long as its worker does not answer")
            if node.is_hung:
                lost += node.lost_blocks(f"its worker gave no answer in {node.patience.until_replaced:.0f} s")
                self._dismiss(node)
                self._start(node.id, now).is_doubted = True
        return lost

    def receive(self, seconds: float) -> list[BlockAnswer]:
        """Returns the answers to blocks that have come, after waiting up to `seconds` for any reply."""
        answers: list[BlockAnswer] = []
        for reply in arrivals(self._replies, seconds):
            node = reply.node
            if self._nodes.get(node.id) is not node:  # it has been dismissed since
                continue
            if error := reply.future.exception():
                answers += self._lose(node, self._actors.fault_of(error))
                continue
            answers += node.receive(reply)
            self._give_back(node)
            if node.is_ready:
                del self._failed_starts[node.id]
        return answers

    def _lose(self, node: Node, fault: ActorFault) -> list[BlockAnswer]:
        if not node.is_ready:
            self._note_failed_start(node, fault)
        self._dismiss(node)
        return node.lost_blocks("its worker died" if fault.is_death else fault.cause)

    def _note_failed_start(self, node: Node, fault: ActorFault) -> None:
        """Gives a node up if another start would fail too. Raises SolverError or RunError if it was the last."""
        self._failed_starts[node.id] += 1
        living = living_nodes()
        if all(each.id != node.id for each in living):  # it was taken away while its actor started
            return
        if fault.is_death and self._failed_starts[node.id] < _MOST_FAILED_STARTS:
            return
        self._unusable.add(node.id)
        if all(each.id in self._unusable for each in living if each.resources.cpus):
            kind = SolverError if fault.is_the_solvers else RunError
            raise kind(f"workers fail to start, the last on node {node.name}: {fault.cause}")
        _log.warning("the study goes on without node %s, where workers fail to start: %s", node.name, fault.cause)
