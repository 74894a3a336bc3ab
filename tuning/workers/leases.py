"""The CPUs that a study holds in a Ray cluster. Each is a placement group, which costs no process to take or give back.

One that has no place yet is the demand that an autoscaler sees, and that other studies make way for.
"""

import itertools
import secrets
import time
from collections import Counter
from collections.abc import Collection
from typing import Any

import ray
from ray.util.placement_group import placement_group, placement_group_table, remove_placement_group

_PREFIX = "mbotune-cpu-"
_TURN_SECONDS = 10.0  # where there are more studies than CPUs
_MAKE_WAY_SECONDS = 3.0  # for the other study to take what was given back


class Leases:
    def __init__(self) -> None:
        self._owner, self._numbers = secrets.token_hex(4), itertools.count()
        self.nodes: dict[Any, str] = {}  # of the leases that are held
        self._pending: list[Any] = []
        self._holding_since = self._making_way_until = 0.0
        self._kept = 0
        self.cluster_cpus = 0

    def update(self, wanted: int, avoided_nodes: Collection[str]) -> int:
        """Asks for CPUs or withdraws the demand. Returns how many of those held the study may keep."""
        now, table = time.monotonic(), placement_group_table()
        had = bool(self.nodes)
        self._locate(table)
        self._holding_since = self._holding_since if had else now
        self.cluster_cpus = int(ray.cluster_resources().get("CPU", 0))
        free, held = int(ray.available_resources().get("CPU", 0)), len(self.nodes)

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
        self._ask_for(min(wanted, max(2 * held, held + free + 1, fair_share)) - held, avoided_nodes)
        return wanted

    def _is_rival(self, entry: dict[str, Any]) -> bool:
        name = entry["name"]
        return bool(name.startswith(_PREFIX) and self._owner not in name and entry["state"] != "REMOVED")

    def _locate(self, table: dict[str, Any]) -> None:
        for lease in [*self.nodes, *self._pending]:
            entry = table.get(lease.id.hex(), {})
            if entry.get("state") == "CREATED":
                self.nodes[lease] = entry["bundles_to_node_id"][0]
            elif lease in self.nodes:  # its node is gone
                self.release(lease)
        self._pending = [lease for lease in self._pending if lease not in self.nodes]

    def _ask_for(self, count: int, avoided_nodes: Collection[str]) -> None:
        while len(self._pending) > max(count, 0):
            remove_placement_group(self._pending.pop())
        selector: Any = [{"ray.io/node-id": f"!in({','.join(avoided_nodes)})"}] if avoided_nodes else None
        while len(self._pending) < count:
            name = f"{_PREFIX}{self._owner}-{next(self._numbers)}"
            self._pending.append(placement_group([{"CPU": 1}], name=name, bundle_label_selector=selector))

    @property
    def is_asking(self) -> bool:
        return bool(self._pending)

    def release(self, lease: Any) -> None:
        if self.nodes.pop(lease, None):
            remove_placement_group(lease)

    def withdraw(self) -> None:
        self._ask_for(0, ())

    def close(self) -> None:
        self.withdraw()
        for lease in list(self.nodes):
            self.release(lease)
