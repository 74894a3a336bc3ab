"""Serving optuna-dashboard on a store."""

import ipaddress
import logging
import re
import socket
from collections.abc import Callable
from socketserver import TCPServer, ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from mbotune.base import checks
from mbotune.base.errors import InputError
from mbotune.studies.dashboard.application import Application, Commands
from mbotune.tuning.storage.backend import Backend

_log = logging.getLogger(__name__)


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


def serve(
    backend: Backend, host: str, port: int, allow_remote: bool, on_ready: Callable[[str], None], commands: Commands
) -> None:
    """Tidies the storage, and serves it until interrupted."""
    port = checks.whole("port", port, 0, 65535)
    if not _is_loopback(host):
        risk = f"the dashboard has no login: anyone who reaches {host} can read and delete your studies"
        if not allow_remote:
            raise InputError(f"{risk}. Use an SSH tunnel, or pass --allow-remote")
        _log.warning(risk)
    dashboard = Application(backend, commands)

    def application(request: dict[str, Any], start_response: Any) -> Any:
        if _is_foreign(request, allow_remote):
            start_response("403 Forbidden", [("Content-Type", "text/plain")])
            return [b"The dashboard answers its own pages only, under a loopback name unless it has --allow-remote."]
        return dashboard(request, start_response)

    try:
        server = (_Server6 if ":" in host else _Server)((host, port), _QuietHandler)
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror}; try another --port") from None
    with server:
        commands.tidy()
        server.set_app(application)
        on_ready(f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}/")
        server.serve_forever()
