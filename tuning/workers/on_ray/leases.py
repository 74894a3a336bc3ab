"""The CPUs that a study holds in a Ray cluster. Each is a placement group, which costs no process to take or give back.

One that has no place yet is the demand that an autoscaler sees, and that other studies make way for.
"""

import itertools
import secrets
import time
from collections import Counter
from typing import Any

import ray
from ray.util.placement_group import PlacementGroup, placement_group, placement_group_table, remove_placement_group
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from mbotune.tuning.definition.profile import Resources
from mbotune.tuning.workers.on_ray.cluster import as_resources
from mbotune.tuning.workers.on_ray.sharing import Shares, Sharing

_PREFIX = "mbotune-cpu-"  # of a lease's name, which goes on with its owner and a number


class Leases:
    """Takes and gives back leases, each of which has the `resources` for one run."""

    def __init__(self, resources: Resources) -> None:
        self.nodes: dict[PlacementGroup, str] = {}  # the leases that are held, with the id of their node
        self.gpus: dict[PlacementGroup, tuple[str, ...]] = {}
        self.cluster_cpus = 0
        self.resources = resources
        self._sharing = Sharing()
        self._owner = secrets.token_hex(4)
        self._numbers = itertools.count()
        self._pending: list[PlacementGroup] = []
        self._avoided: set[str] = set()  # the nodes that the pending leases cannot get
        self._gpu_tasks: dict[PlacementGroup, Any] = {}  # each finds out which GPUs its lease has

    def update(self, wanted: int, avoided_nodes: set[str]) -> int:
        """Asks for CPUs or withdraws the demand. Returns how many of those held the study may keep."""
        now = time.monotonic()
        if not self.nodes:
            self._sharing.begin_turn(now)
        table = placement_group_table()
        self._locate(table)
        self._avoid(avoided_nodes)
        self.cluster_cpus = as_resources(ray.cluster_resources()).cpus
        shares = self._shares(table)
        allowed = self._sharing.allowed(wanted, shares, now)
        self._ask_for(min(allowed, shares.worth_asking_for()) - shares.held)
        return allowed

    def _avoid(self, nodes: set[str]) -> None:
        for lease, node in list(self.nodes.items()):
            if node in nodes:
                self.release(lease)
        if nodes != self._avoided:
            self._ask_for(0)  # the pending ones were asked for with other nodes to avoid
            self._avoided = nodes

    def _shares(self, table: dict[str, Any]) -> Shares:
        of_rivals: Counter[str] = Counter()
        asking_rivals = set()
        for entry in table.values():
            name = entry["name"]
            owner = name.removeprefix(_PREFIX).partition("-")[0]
            if not name.startswith(_PREFIX) or owner == self._owner or entry["state"] == "REMOVED":
                continue
            of_rivals[owner] += entry["state"] == "CREATED"
            if entry["state"] == "PENDING":
                asking_rivals.add(owner)
        free = self.resources.fitting(as_resources(ray.available_resources()))
        return Shares(len(self.nodes), free, of_rivals, asking_rivals)

    def _locate(self, table: dict[str, Any]) -> None:
        """Learns which leases have got a node, and which have lost theirs."""
        for lease in [*self.nodes, *self._pending]:
            entry = table.get(lease.id.hex(), {})
            if entry.get("state") == "CREATED":
                if self._knows_gpus(lease):
                    self.nodes[lease] = entry["bundles_to_node_id"][0]
            elif lease in self.nodes:  # its node is gone
                self.release(lease)
        self._pending = [lease for lease in self._pending if lease not in self.nodes]

    def _knows_gpus(self, lease: PlacementGroup) -> bool:
        """Returns whether the lease's GPUs are known. Ray tells them only to a task that runs in the lease."""
        if self.resources.gpus and lease not in self.gpus:
            if lease not in self._gpu_tasks:
                inside = PlacementGroupSchedulingStrategy(lease)
                ask = ray.remote(num_cpus=0, num_gpus=self.resources.gpus, scheduling_strategy=inside)
                self._gpu_tasks[lease] = ask(lambda: tuple(map(str, ray.get_gpu_ids()))).remote()
            if not ray.wait([self._gpu_tasks[lease]], timeout=0)[0]:
                return False
            self.gpus[lease] = ray.get(self._gpu_tasks.pop(lease))
        return True

    def _ask_for(self, count: int) -> None:
        """Makes the pending leases so many."""
        while len(self._pending) > max(count, 0):
            remove_placement_group(self._pending.pop())
        selector: Any = [{"ray.io/node-id": f"!in({','.join(self._avoided)})"}] if self._avoided else None
        amounts = {"CPU": self.resources.cpus, "GPU": self.resources.gpus, "memory": self.resources.memory}
        bundle: dict[str, float] = {key: amount for key, amount in amounts.items() if amount}
        while len(self._pending) < count:
            name = f"{_PREFIX}{self._owner}-{next(self._numbers)}"
            self._pending.append(placement_group([bundle], name=name, bundle_label_selector=selector))

    @property
    def is_asking(self) -> bool:
        return bool(self._pending)

    def release(self, lease: PlacementGroup) -> None:
        if self.nodes.pop(lease, None):
            remove_placement_group(lease)

    def close(self) -> None:
        self._ask_for(0)
        for lease in list(self.nodes):
            self.release(lease)
