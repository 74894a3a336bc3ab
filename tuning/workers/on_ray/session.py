"""Starting a private Ray on loopback, or joining a cluster."""

import contextlib
import logging
import os
import re
import secrets
import signal
import socket
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mbotune.base.cores import local_cores, local_gpus, local_memory
from mbotune.base.errors import InputError, RunError
from mbotune.tuning.definition.contract import Portable, Solver
from mbotune.tuning.definition.profile import Resources
from mbotune.tuning.workers.archive import archive, package_files
from mbotune.tuning.workers.on_ray.auth import authentication, environment, token_error
from mbotune.tuning.workers.packages import RuntimeEnvironment, missing, packages_of
from mbotune.tuning.workers.pool import Pool
from mbotune.tuning.workers.room import local_runs

_log = logging.getLogger(__name__)
CONNECT_SECONDS = 8
_ANY_CALL = "/ray.rpc.NodeInfoGcsService/GetClusterId"
_LONGEST_TEMPORARY_FOLDER = 30  # Ray's sockets lie below it, and a socket's path may have 107 bytes
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_NO_JOB_SETTINGS = {"RAY_JOB_CONFIG_JSON_ENV_VAR": "{}"}  # inside a job of another Ray, those are for that one
_QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}


@contextlib.contextmanager
def ray_pool(
    solver: Solver,
    instances: Sequence[Any],
    *,
    workers: int | None,
    address: str | None,
    wait_seconds: float,
    resources: Resources | None = None,
) -> Iterator[Pool]:
    """Gives a pool on the cluster at `address`, or on a private Ray. `workers` is the most CPUs that it may hold."""
    resources = resources or Resources()
    packages = packages_of(solver)
    lacks_packages = bool(missing(packages))
    if address is not None and isinstance(solver, Portable):
        solver = solver.with_files()
    with environment(_QUIET), tempfile.TemporaryDirectory(prefix="mbotune-") as scratch:
        import ray

        from mbotune.tuning.workers.on_ray.cluster import has_drivers_python
        from mbotune.tuning.workers.on_ray.leases import Leases
        from mbotune.tuning.workers.on_ray.node import ActorStarter
        from mbotune.tuning.workers.on_ray.pool import RayPool

        with contextlib.ExitStack() as stack:
            if ray.is_initialized():
                _check_same_cluster(address, ray.get_runtime_context().gcs_address)
            elif address is None:
                workers = _within_cores(workers)
                local_runs(resources, workers)
                stack.enter_context(_embedded(workers, resources, installs_packages=lacks_packages))
            else:
                stack.enter_context(_joined(address))
            if has_drivers_python():
                code, to_install = None, packages if lacks_packages else ()
            else:
                code, to_install = archive(package_files()), packages
            runtime = RuntimeEnvironment(to_install, Path(scratch))
            actors = ActorStarter(solver, instances, code, runtime)
            pool = RayPool(actors, Leases(resources), workers, wait_seconds)
            yield stack.enter_context(contextlib.closing(pool))


def _check_same_cluster(address: str | None, joined: str) -> None:
    if address is None:
        raise InputError("Ray is already running in this process; pass address='auto' to use it")
    (host, _, port), (its_host, _, its_port) = address.rpartition(":"), joined.rpartition(":")
    local = ("localhost", "127.0.0.1", socket.gethostname())
    if address != "auto" and (port != its_port or host not in (its_host, *local)):
        raise InputError(
            f"this process has joined the Ray cluster at {joined}, not {address}; "
            "pass address='auto' to use that one, or call ray.shutdown() first"
        )


def _within_cores(workers: int | None) -> int:
    cores = local_cores()
    if workers and workers > cores:
        _log.warning("%d workers were asked for, but this process may use %d cores; using %d", workers, cores, cores)
    return min(workers or cores, cores)


@contextlib.contextmanager
def _session(**options: object) -> Iterator[None]:
    import ray

    try:
        with _keeping_sigterm():
            ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)  # type: ignore[arg-type]
        yield
    finally:
        with _keeping_sigterm():
            ray.shutdown(wait_for_processes=True)


@contextlib.contextmanager
def _keeping_sigterm() -> Iterator[None]:
    """Ray replaces the program's handler when it starts, and removes it when it ends."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread() and handler is not None:
            signal.signal(signal.SIGTERM, handler)


@contextlib.contextmanager
def _embedded(workers: int, resources: Resources, installs_packages: bool) -> Iterator[None]:
    """Starts a Ray of one node, and joins it."""
    from mbotune.tuning.workers.on_ray.own_node import own_node

    offer = {"num_cpus": workers, "num_gpus": len(local_gpus()) if resources.gpus else None}
    if resources.memory:
        offer["memory"] = local_memory()  # as much as without Ray
    with _private(), _temporary_files(installs_packages), contextlib.ExitStack() as stack:
        try:
            with environment(_ONE_THREAD):
                node = stack.enter_context(own_node(has_runtime_envs=installs_packages, **offer))
            with environment(_NO_JOB_SETTINGS):
                stack.enter_context(_session(address=node.address, _skip_env_hook=True))
        except Exception as error:
            raise _not_started(error) from None
        yield


@contextlib.contextmanager
def _private() -> Iterator[None]:
    """Makes a new Ray listen on loopback alone, and ask for a token that only this process has."""
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    # Ray reads both variables once, perhaps before this call.
    routable, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, False
    tokens = AuthenticationTokenLoader.instance()
    tokens.reset_cache()
    try:
        with environment({"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_AUTH_TOKEN": secrets.token_hex(32)}):
            yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = routable
        tokens.reset_cache()


@contextlib.contextmanager
def _temporary_files(installs_packages: bool) -> Iterator[None]:
    """Tells a new Ray where to keep its files, if its usual place will not do."""
    usual = os.environ.get("RAY_TMPDIR") or os.environ.get("TMPDIR") or ""
    if installs_packages:  # Ray installs them into a copy of the whole environment, and would leave that behind
        with tempfile.TemporaryDirectory(prefix="ray-", dir="/tmp") as folder, environment({"RAY_TMPDIR": folder}):
            yield
    elif len(os.fsencode(usual)) > _LONGEST_TEMPORARY_FOLDER:
        with environment({"RAY_TMPDIR": "/tmp"}):
            yield
    else:
        yield


@contextlib.contextmanager
def _joined(address: str) -> Iterator[None]:
    from ray.exceptions import AuthenticationError

    with authentication(_needs_token(address)), contextlib.ExitStack() as stack:
        try:
            stack.enter_context(_session(address=address))
        except AuthenticationError:
            raise token_error(address) from None
        except (ConnectionError, RuntimeError, ValueError) as error:
            cause = " ".join(str(error.__cause__ or error).split())
            raise InputError(f"cannot join the Ray cluster at {address}: {cause}") from None
        except Exception as error:
            raise _not_started(error) from None
        yield


def _not_started(error: Exception) -> RunError:
    """Returns the message for any failure of Ray's start. For a slow one, Ray raises a bare Exception."""
    cause = " ".join(str(error).split()).rstrip(".")
    return RunError(f"Ray did not start: {cause}. Try the same command again, or run without Ray with --workers 0")


def _needs_token(address: str) -> bool:
    """Asks a cluster whether it needs a token. Raises InputError if none answers, where Ray would try for minutes."""
    import grpc
    from ray._private.authentication.authentication_utils import is_token_auth_enabled
    from ray._private.utils import read_ray_address

    if address == "auto":
        if not (found := os.environ.get("RAY_ADDRESS") or read_ray_address()):
            raise InputError("no Ray cluster was started on this machine; give its address as HOST:PORT")
        if found == "auto":
            return is_token_auth_enabled()
        address = found
    if not re.fullmatch(r"(\[[\w:.]+\]|[\w.-]+):\d{1,5}", address):
        raise InputError(
            f"'{address}' is not a Ray address: give HOST:PORT as `ray start --head` prints it, or auto. "
            "From outside the cluster, use `mbotune submit`"
        )
    with grpc.insecure_channel(address, options=[("grpc.enable_http_proxy", 0)]) as channel:
        try:
            grpc.channel_ready_future(channel).result(timeout=CONNECT_SECONDS)
        except grpc.FutureTimeoutError:
            raise InputError(f"no Ray cluster answers at {address}") from None
        try:
            channel.unary_unary(_ANY_CALL)(b"", timeout=CONNECT_SECONDS)
        except grpc.RpcError as error:
            return error.code() == grpc.StatusCode.UNAUTHENTICATED or is_token_auth_enabled()
    return False
