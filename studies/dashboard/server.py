"""Serving optuna-dashboard on a store."""

import contextlib
import ipaddress
import json
import logging
import re
import socket
from collections.abc import Callable
from functools import lru_cache
from socketserver import TCPServer, ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from mbotune.base import checks
from mbotune.base.errors import InputError
from mbotune.tuning.storage import optuna_encoding
from mbotune.tuning.storage.backend import Backend

_log = logging.getLogger(__name__)
_OF_A_STUDY = re.compile(r"/(?:api/studies|csv)/([0-9]{1,9})")
_PANEL = re.compile(r"/api/studies/([0-9]{1,9})/param_importances")


class _Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True

    def server_bind(self) -> None:
        # The standard server looks its own name up, which can mean a DNS query.
        TCPServer.server_bind(self)
        self.server_name, self.server_port = self.socket.getsockname()[:2]
        self.setup_environ()


class _Server6(_Server):
    address_family = socket.AF_INET6


class _QuietHandler(WSGIRequestHandler):
    def log_message(self, format: str, *args: Any) -> None: ...


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _is_foreign(request: dict[str, Any], allow_remote: bool) -> bool:
    """Returns whether a web page may have made the request: from another origin, or by a name that it points at us."""
    host, origin = request.get("HTTP_HOST", "").lower(), request.get("HTTP_ORIGIN")
    name = re.sub(r":\d*$", "", host).removeprefix("[").removesuffix("]").removesuffix(".")
    rebound = bool(host) and not (allow_remote or _is_loopback(name) or name.endswith(".localhost"))
    return rebound or (origin is not None and origin.lower().partition("://")[2] != host)


def _importance_panel(backend: Backend, study_id: int) -> dict[str, Any] | None:
    """Returns the report's figures. The stock panel judges by the trials made, and misses what was settled early."""
    try:
        shares = backend.storage().get_study_user_attrs(study_id).get(optuna_encoding.IMPORTANCES)
    except KeyError:
        return None
    if not isinstance(shares, dict):
        return None
    bars = [{"name": name, "importance": share, "distribution": ""} for name, share in shares.items()]
    return {"param_importances": [bars]}


def serve(
    backend: Backend,
    host: str,
    port: int,
    allow_remote: bool,
    on_ready: Callable[[str], None],
    tidy: Callable[[], None],
) -> None:
    """Serves until interrupted.

    `tidy` is called at the start, and after each request that renames or deletes a study.
    """
    from optuna_dashboard import wsgi

    port = checks.whole("port", port, 0, 65535)
    if not _is_loopback(host):
        risk = f"the dashboard has no login: anyone who reaches {host} can read and delete your studies"
        if not allow_remote:
            raise InputError(f"{risk}. Use an SSH tunnel, or pass --allow-remote")
        _log.warning(risk)
    stock = lru_cache(1)(wsgi)  # made again when the journal is read anew

    def application(request: dict[str, Any], start_response: Any) -> Any:
        if _is_foreign(request, allow_remote):
            start_response("403 Forbidden", [("Content-Type", "text/plain")])
            return [b"The dashboard answers its own pages only, under a loopback name unless it has --allow-remote."]
        if (asked := _PANEL.fullmatch(request["PATH_INFO"])) and (panel := _importance_panel(backend, int(asked[1]))):
            start_response("200 OK", [("Content-Type", "application/json")])
            return [json.dumps(panel).encode()]
        study = _OF_A_STUDY.match(request["PATH_INFO"])
        changes = request["REQUEST_METHOD"] != "GET"
        with backend.writing() if changes else contextlib.nullcontext():
            response = stock(backend.storage([int(study[1])] if study else []))(request, start_response)
        if request["REQUEST_METHOD"] == "DELETE" or request["PATH_INFO"].endswith("/rename"):
            tidy()
        return response

    try:
        server = (_Server6 if ":" in host else _Server)((host, port), _QuietHandler)
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror}; try another --port") from None
    with server:
        tidy()
        server.set_app(application)
        on_ready(f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}/")
        server.serve_forever()
