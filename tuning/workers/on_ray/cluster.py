"""What Ray says of its nodes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import ray

from mbotune.tuning.definition.profile import Resources
from mbotune.tuning.workers.on_ray import OWN_LABEL


class ClusterNode(NamedTuple):
    """A node of the cluster, whether the study uses it or not."""

    id: str
    name: str
    resources: Resources


def living_nodes() -> list[ClusterNode]:
    return [
        ClusterNode(node["NodeID"], _name_of(node), as_resources(node["Resources"]))
        for node in ray.nodes()
        if node["Alive"]
    ]


def node_names() -> dict[str, str]:
    """Returns the names by id, of dead nodes too."""
    return {node["NodeID"]: _name_of(node) for node in ray.nodes()}


def has_drivers_python() -> bool:
    """Returns whether all nodes are known to run the driver's own Python, with all its packages."""
    return all(OWN_LABEL in node["Labels"] for node in ray.nodes())


def computers() -> list[Resources]:
    """Returns what each living node with CPUs has."""
    return [node.resources for node in living_nodes() if node.resources.cpus]


def as_resources(offered: Mapping[str, float]) -> Resources:
    """Returns what Ray says of a node or a cluster."""
    return Resources(
        cpus=int(offered.get("CPU", 0)), gpus=int(offered.get("GPU", 0)), memory=int(offered.get("memory", 0))
    )


def _name_of(node: dict[str, Any]) -> str:
    return f"{node['NodeManagerHostname']}/{node['NodeID'][:8]}"  # several of Ray's nodes may share a computer
