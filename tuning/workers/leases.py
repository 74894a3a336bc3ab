"""The CPUs that a study holds in a Ray cluster. Each is a placement group, which costs no process to take or give back.

One that has no place yet is the demand that an autoscaler sees, and that other studies make way for.
"""

import itertools
import secrets
import time
from collections import Counter
from collections.abc import Mapping
from typing import Any

import ray
from ray.util.placement_group import placement_group, placement_group_table, remove_placement_group
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from mbotune.tuning.definition.header import Resources

_PREFIX = "mbotune-cpu-"
_TURN_SECONDS = 10.0  # where there are more studies than CPUs
_MAKE_WAY_SECONDS = 3.0  # for the other study to take what was given back


def as_resources(offered: Mapping[str, float]) -> Resources:
    """Returns what Ray says of a node or a cluster."""
    return Resources(
        cpus=int(offered.get("CPU", 0)), gpus=int(offered.get("GPU", 0)), memory=int(offered.get("memory", 0))
    )


class Leases:
    """Takes and gives back leases, each of which has the `resources` for one run."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._gpu_tasks: dict[Any, Any] = {}  # by lease: the task that finds out which GPUs it has
        self.gpus: dict[Any, tuple[str, ...]] = {}  # by lease
        self._owner, self._numbers = secrets.token_hex(4), itertools.count()
        self.nodes: dict[Any, str] = {}  # of the leases that are held
        self._pending: list[Any] = []
        self._holding_since = self._making_way_until = 0.0
        self._kept = 0
        self._avoided: set[str] = set()  # the nodes that the pending leases cannot get
        self.cluster_cpus = 0

    def update(self, wanted: int, avoided_nodes: set[str]) -> int:
        """Asks for CPUs or withdraws the demand. Returns how many of those held the study may keep."""
        now, table = time.monotonic(), placement_group_table()
        had = bool(self.nodes)
        self._locate(table)
        for lease in [lease for lease, node in self.nodes.items() if node in avoided_nodes]:
            self.release(lease)
        self._holding_since = self._holding_since if had else now
        self.cluster_cpus = int(ray.cluster_resources().get("CPU", 0))
        free, held = self._resources.fitting(as_resources(ray.available_resources())), len(self.nodes)

        others = [(entry["name"].split("-")[2], entry["state"]) for entry in table.values() if self._is_rival(entry)]
        theirs = Counter(owner for owner, state in others if state == "CREATED")
        poorest = min((theirs[owner] for owner, state in others if state == "PENDING"), default=None)
        if poorest is not None and not free and now > self._making_way_until:
            its_turn = held and not poorest and now - self._holding_since > _TURN_SECONDS
            if given := max((held - poorest) // 2, int(its_turn)):
                self._kept, self._making_way_until = held - given, now + _MAKE_WAY_SECONDS
        if now < self._making_way_until:
            if held > self._kept:  # its runs have not ended yet
                self._making_way_until = now + _MAKE_WAY_SECONDS
            wanted = min(wanted, self._kept)

        # Beyond what there is to have, an autoscaler is asked to double it.
        fair_share = (held + free + theirs.total()) // (len({owner for owner, _ in others}) + 1)
        if avoided_nodes != self._avoided:
            self._ask_for(0)
            self._avoided = avoided_nodes
        self._ask_for(min(wanted, max(2 * held, held + free + 1, fair_share)) - held)
        return wanted

    def _is_rival(self, entry: dict[str, Any]) -> bool:
        name = entry["name"]
        return bool(name.startswith(_PREFIX) and self._owner not in name and entry["state"] != "REMOVED")

    def _locate(self, table: dict[str, Any]) -> None:
        for lease in [*self.nodes, *self._pending]:
            entry = table.get(lease.id.hex(), {})
            if entry.get("state") == "CREATED":
                if self._knows_gpus(lease):
                    self.nodes[lease] = entry["bundles_to_node_id"][0]
            elif lease in self.nodes:  # its node is gone
                self.release(lease)
        self._pending = [lease for lease in self._pending if lease not in self.nodes]

    def _knows_gpus(self, lease: Any) -> bool:
        """Returns whether the lease's GPUs are known. Ray tells them only to a task that runs in the lease."""
        if self._resources.gpus and lease not in self.gpus:
            if lease not in self._gpu_tasks:
                inside = PlacementGroupSchedulingStrategy(lease)
                ask = ray.remote(num_cpus=0, num_gpus=self._resources.gpus, scheduling_strategy=inside)
                self._gpu_tasks[lease] = ask(lambda: tuple(map(str, ray.get_gpu_ids()))).remote()
            if not ray.wait([self._gpu_tasks[lease]], timeout=0)[0]:
                return False
            self.gpus[lease] = ray.get(self._gpu_tasks.pop(lease))
        return True

    def _ask_for(self, count: int) -> None:
        while len(self._pending) > max(count, 0):
            remove_placement_group(self._pending.pop())
        selector: Any = [{"ray.io/node-id": f"!in({','.join(self._avoided)})"}] if self._avoided else None
        while len(self._pending) < count:
            name = f"{_PREFIX}{self._owner}-{next(self._numbers)}"
            amounts = zip(("CPU", "GPU", "memory"), vars(self._resources).values(), strict=True)
            bundle = {key: amount for key, amount in amounts if amount}
            self._pending.append(placement_group([bundle], name=name, bundle_label_selector=selector))

    @property
    def is_asking(self) -> bool:
        return bool(self._pending)

    def release(self, lease: Any) -> None:
        if self.nodes.pop(lease, None):
            remove_placement_group(lease)

    def close(self) -> None:
        self._ask_for(0)
        for lease in list(self.nodes):
            self.release(lease)
