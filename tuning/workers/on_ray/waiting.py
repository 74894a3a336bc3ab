"""What a study says while it has no worker, and when it gives up."""

import logging
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from mbotune.base.errors import InputError, RunError
from mbotune.tuning.definition.profile import Resources
from mbotune.tuning.workers.room import lack_of_room

_log = logging.getLogger(__name__)
_NOTICE_SECONDS = 20.0  # of waiting, before the user is told of it


class Supply(NamedTuple):
    """What a study wants of a cluster, and what it has."""

    wanted_cores: int
    held_cores: int
    ready_cores: int
    cluster_cpus: int
    silent_nodes: Sequence[str] = ()


class Waiting:
    """Waits `seconds` at most for a core with these `resources`. `computers` gives what the cluster's nodes have."""

    def __init__(
        self, seconds: float, resources: Resources, computers: Callable[[], Sequence[Resources]], now: float
    ) -> None:
        self._seconds = seconds
        self._resources = resources
        self._computers = computers
        self._lacks_cores_since = now
        self._prepares_since = now
        self._say_once = cache(_log.warning)

    def look(self, supply: Supply, now: float) -> None:
        """Says what the study waits for. Raises InputError or RunError once it has had no core for too long."""
        lacks_cores = supply.wanted_cores and not supply.held_cores
        prepares = supply.held_cores and not supply.ready_cores
        if not prepares:
            self._prepares_since = now
        elif now - self._prepares_since > _NOTICE_SECONDS:
            self._say_once("the workers are still preparing the solver, which a node may have to compile at first")
        if not lacks_cores:
            self._lacks_cores_since = now
            return
        waited = now - self._lacks_cores_since
        computers = self._computers()
        if computers and not any(map(self._resources.fitting, computers)):
            self._wait_for_larger_node(lack_of_room(self._resources, computers), waited)
        else:
            self._wait_for_core(supply, waited)

    def _wait_for_larger_node(self, cause: str, waited: float) -> None:
        if waited > self._seconds:
            raise InputError(f"no node with room joined in {self._seconds:g} s: {cause}")
        self._say_once(f"waiting up to {self._seconds:g} s for a node with room: {cause}")

    def _wait_for_core(self, supply: Supply, waited: float) -> None:
        if silent := ", ".join(supply.silent_nodes):
            awaited = f"an answer from {silent}, or a free CPU elsewhere"
            cause = f"none answers on {silent}. A firewall there may block the ports of Ray's workers"
        else:
            awaited = "a free CPU in the cluster"
            cause = f"the cluster has {supply.cluster_cpus} CPUs, none free"
        if waited > self._seconds:
            raise RunError(f"no worker became ready in {self._seconds:g} s; {cause}")
        if waited > _NOTICE_SECONDS:
            self._say_once(f"waiting up to {self._seconds:g} s for {awaited}")
