"""A Ray node that mbotune starts for one study: on this machine, or in a Slurm job.

Of the processes that Ray would start, a study needs the control store, the raylet and one worker. The others serve
dashboards, metrics and autoscalers, and would take most of the time and memory. Ray has no switch for some of them,
so this module uses its private names. Without the dashboard's process, Ray also does not ask the cloud metadata
addresses where it is.
"""

import contextlib
import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

import psutil
from ray._private import ray_constants, services, utils
from ray._private.node import Node
from ray._private.parameter import RayParams
from ray._raylet import persist_port  # type: ignore[attr-defined]

from mbotune.base.errors import RunError
from mbotune.tuning.workers.on_ray import OWN_LABEL, SAME_PRIORITY
from mbotune.tuning.workers.on_ray.auth import environment

_STARTS = 3  # on a crowded machine, Ray may give up on its own processes
_RAYLET_SECONDS = 60
_POLL_SECONDS = 0.02
# A raylet insists on its two agents, and ends with them. This one only waits until the raylet closes its input.
_IDLE_AGENT = '/bin/sh -c "read _"'
_NO_PORT = -1
_AGENT_PORTS = {
    "dashboard_agent": ["metrics_agent_port", "metrics_export_port", "dashboard_agent_listen_port"],
    "runtime_env_agent": ["runtime_env_agent_port"],
}
_CLUSTER_SETTINGS = {
    "prestart_worker_first_driver": False,
    "enable_metrics_collection": False,
    "task_events_report_interval_ms": 0,
}


@contextlib.contextmanager
def own_node(*, has_runtime_envs: bool, **parameters: Any) -> Iterator[Node]:
    """Runs a node with these of Ray's `RayParams` for the length of a `with` block.

    It is a head, unless it is given a `gcs_address`. Only if it `has_runtime_envs` can its actors be given packages
    or variables. If it fails to start several times, the last error is raised, which may be a bare Exception.
    """
    node = _started(has_runtime_envs, parameters)
    try:
        yield node
    finally:
        node.stop()


def _started(has_runtime_envs: bool, parameters: dict[str, Any]) -> "_LeanNode":
    with environment(SAME_PRIORITY):
        for _ in range(_STARTS - 1):
            with contextlib.suppress(Exception):
                return _LeanNode(has_runtime_envs, parameters)
        return _LeanNode(has_runtime_envs, parameters)


class _LeanNode(Node):
    """Starts its processes when it is made, and leaves none behind if that fails."""

    def __init__(self, has_runtime_envs: bool, parameters: dict[str, Any]) -> None:
        self.all_processes = {}
        self._idle_agents = ["dashboard_agent"] if has_runtime_envs else list(_AGENT_PORTS)
        # A worker that starts with the node is ready sooner, but is of use only to an actor without a runtime env.
        self._early_workers = 1 if parameters["num_cpus"] and not has_runtime_envs else 0
        is_head = parameters.get("gcs_address") is None
        ours: dict[str, Any] = {"no_monitor": True, "include_log_monitor": False, "labels": {OWN_LABEL: "yes"}}
        if is_head:  # the other nodes get its settings
            ours["_system_config"] = dict(_CLUSTER_SETTINGS)
        try:
            super().__init__(RayParams(**ours, **parameters), head=is_head, shutdown_at_exit=False)
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        """Kills the node's processes, which hold nothing that could be lost. Asking them to end takes far longer."""
        workers_and_agents = []
        for raylet in self.all_processes.get(ray_constants.PROCESS_TYPE_RAYLET, []):
            if raylet.process.poll() is None:
                workers_and_agents += psutil.Process(raylet.process.pid).children()
        for process in workers_and_agents:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.kill_all_processes(check_alive=False, wait=True)

    def start_api_server(self, **_: Any) -> None:
        """Starts no dashboard."""

    def start_raylet(self, *arguments: Any, **options: Any) -> None:
        """Starts the raylet, with idle agents in place of those that are not needed."""
        flags = [f"--num_prestart_python_workers={self._early_workers}"]
        for agent in self._idle_agents:
            flags.append(f"--{agent}_command={_IDLE_AGENT}")
            for port in _AGENT_PORTS[agent]:  # the raylet waits until each has been named
                persist_port(self._session_dir, self.node_id, port, _NO_PORT)
        start_process = services.start_ray_process

        def start_with_flags(command: list[str], *others: Any, **named: Any) -> Any:
            return start_process([*command, *flags], *others, **named)  # the last of two flags counts

        with (
            mock.patch.object(services, "start_ray_process", start_with_flags),
            mock.patch.object(utils, "get_dashboard_dependency_error"),  # it would import all of the dashboard's
        ):
            super().start_raylet(*arguments, **options)
        self._await_raylet()

    def _await_raylet(self) -> None:
        """Ray itself would pause for a second, and go on asking for half a minute after the raylet has died."""
        raylet = self.all_processes[ray_constants.PROCESS_TYPE_RAYLET][0].process
        deadline = time.monotonic() + _RAYLET_SECONDS
        while raylet.poll() is None:
            if any(id.hex() == self.node_id for id in Node.get_gcs_client(self).get_all_node_info()):
                return
            if time.monotonic() > deadline:
                raise RunError(f"its raylet was not ready within {_RAYLET_SECONDS} s")
            time.sleep(_POLL_SECONDS)
        raise RunError(f"its raylet ended with code {raylet.returncode}")
