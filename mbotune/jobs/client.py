"""Talking to a Ray job server."""

import contextlib
import json
import logging
import os
import ssl
import tempfile
from collections.abc import Iterator, Mapping
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from mbotune.base import checks
from mbotune.base.errors import InputError, RunError
from mbotune.base.files import printable
from mbotune.jobs.entry import ORDER
from mbotune.jobs.submitted import new_id
from mbotune.tuning.workers import JOB_ADDRESS
from mbotune.tuning.workers.archive import copy_package, prefer_this_python
from mbotune.tuning.workers.on_ray.auth import authentication, environment, token_error
from mbotune.tuning.workers.on_ray.session import CONNECT_SECONDS

_VARIABLES = ("RAY_API_SERVER_ADDRESS", "RAY_ADDRESS")


def job_address(given: str | None, last_used: str | None = None) -> str:
    """Returns the job server's address: the one given, that of Ray's variables, the last one, or this machine's."""
    if given is not None:
        return checks.text("address", given)
    return next(filter(None, (named_address(), last_used)), JOB_ADDRESS)


def named_address() -> str | None:
    """Returns the job server that Ray's variables lead to, if they name one."""
    server, cluster = (os.environ.get(name, "") for name in _VARIABLES)
    if server:
        return server
    if cluster.startswith(("http://", "https://")):
        return cluster
    host = cluster.removeprefix("ray://").rpartition(":")[0]
    return f"http://{host}:{urlsplit(JOB_ADDRESS).port}" if host else None


def start_job(
    client: Any, module: str, order: Mapping[str, Any], files: Mapping[str, bytes], metadata: dict[str, str]
) -> str:
    """Runs a module on the order. That goes in a file, as Ray logs a job's command and its environment."""
    from ray._private.runtime_env.setup_hook import export_setup_func_module

    with tempfile.TemporaryDirectory(prefix="mbotune-") as scratch:
        (bundle := Path(scratch, "job")).mkdir()
        for name, data in {ORDER: json.dumps(order).encode(), **files}.items():
            (bundle / name).write_bytes(data)
        runtime = {"working_dir": str(bundle), "py_modules": [str(copy_package(Path(scratch)))]}
        # Named under `worker_process_setup_hook` alone, a hook would run only in the job's workers.
        export_setup_func_module(runtime, f"{prefer_this_python.__module__}.{prefer_this_python.__name__}")
        job_id, entrypoint = new_id(), f"python -P -m {module}"
        client.submit_job(entrypoint=entrypoint, runtime_env=runtime, submission_id=job_id, metadata=metadata)
    return job_id


@contextlib.contextmanager
def connected(address: str, to_start: bool = False) -> Iterator[Any]:
    """Gives Ray's client, and turns its errors into messages. Only `to_start` a study must its Ray equal ours."""
    import ray
    from ray.exceptions import AuthenticationError
    from ray.job_submission import JobSubmissionClient

    url = address if "://" in address else f"http://{address}"
    needs_token = _needs_token(url)
    for chatty in ("ray.dashboard.modules.dashboard_sdk", "ray._private.runtime_env.packaging"):
        logging.getLogger(chatty).setLevel(logging.WARNING)
    try:
        # Ray lets these two variables override the address that it is given.
        with environment({name: url for name in _VARIABLES if name in os.environ}), authentication(needs_token):
            client = JobSubmissionClient(url)
        theirs = client._do_request("GET", "/api/version").json()["ray_version"]
        if to_start and theirs.split(".")[:2] != ray.__version__.split(".")[:2]:
            raise InputError(
                f"version mismatch: the cluster at {url} runs Ray {theirs}, and this mbotune needs {ray.__version__}"
            )
        yield client
    except AuthenticationError:
        raise token_error(url) from None
    except OSError:
        raise InputError(
            f"{url} does not answer as a Ray job server; that is the dashboard's port, usually 8265"
        ) from None
    except RunError:
        raise
    except RuntimeError as error:
        raise InputError(f"the cluster at {url} refused: {str(error).strip().splitlines()[-1]}") from None


def _needs_token(url: str) -> bool:
    """Asks a job server whether it needs a token. Raises InputError if none answers, as Ray's client waits for ever."""
    import requests

    try:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError(url)
        answer = requests.get(f"{url.rstrip('/')}/api/version", timeout=CONNECT_SECONDS)
        return answer.status_code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
    except ValueError:
        raise InputError(f"'{url}' is not the address of a Ray job server, such as {JOB_ADDRESS}") from None
    except OSError as error:
        cause = _first_cause(error)
        if isinstance(cause, ssl.SSLCertVerificationError):
            advice = "name the file of its authority in REQUESTS_CA_BUNDLE"
            raise InputError(f"the certificate of {url} is not trusted ({cause.verify_message}); {advice}") from None
        reason = getattr(cause, "strerror", None) or printable(str(cause))
        raise InputError(f"no Ray job server answers at {url}: {reason}") from None


def _first_cause(error: BaseException) -> BaseException:
    while error.__context__:
        error = error.__context__
    return error
