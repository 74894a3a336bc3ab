"""A cluster without authentication, whose job server is also reached through https."""

import contextlib
import json
import shutil
import socket
import socketserver
import ssl
import subprocess
import threading

import pytest

import mbotune
from support.cluster import HOST, Cluster
from support.processes import cli, refusal
from support.solvers import solver_study


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, own_network):
    with Cluster(tmp_path_factory.mktemp("open")) as cluster:
        cluster.env = {"RAY_AUTH_MODE": "disabled"}
        cluster.start_head()
        cluster.add_node()
        yield cluster


@pytest.fixture
def https(cluster, tmp_path, need):
    """The job server's address behind a TLS proxy, and the proxy's certificate."""
    need(shutil.which("openssl"), "openssl")
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    subject = ["-subj", "/CN=test", "-addext", f"subjectAltName=IP:{HOST}"]
    make = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate, *subject]
    subprocess.run(make, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)

    def copy(source, target):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)

    class Proxy(socketserver.BaseRequestHandler):
        def handle(self):
            with (
                contextlib.suppress(OSError),
                context.wrap_socket(self.request, server_side=True) as client,
                socket.create_connection((HOST, cluster.job_port)) as server,
            ):
                threading.Thread(target=copy, args=(server, client), daemon=True).start()
                copy(client, server)

    with socketserver.ThreadingTCPServer((HOST, 0), Proxy) as proxy:
        proxy.daemon_threads = True
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield f"https://{HOST}:{proxy.server_address[1]}", certificate
        proxy.shutdown()


@pytest.mark.parametrize("env", [{}, {"RAY_AUTH_TOKEN": "of another cluster"}])
def test_a_cluster_without_authentication_is_joined_with_or_without_a_token(cluster, tmp_path, env):
    done = cli("run", solver_study(tmp_path, runs=24), "--address", cluster.address, "--dir", tmp_path, env=env)
    assert "Winner" in done.stdout and "token" not in done.stderr


def test_a_job_is_submitted_and_fetched_through_https(https, tmp_path):
    address, certificate = https
    file, env = solver_study(tmp_path / "study", runs=24), {"REQUESTS_CA_BUNDLE": str(certificate)}
    submit = ("submit", file, "--address", address, "--dir", tmp_path / "head")
    assert "certificate" in (message := refusal(*submit)) and "REQUESTS_CA_BUNDLE" in message
    job = json.loads(cli(*submit, "--json", env=env).stdout)["job"]
    assert "Winner" in cli("logs", job, "--follow", "--address", address, env=env).stdout
    cli("fetch", job, "--address", address, "--dir", tmp_path / "here", env=env)
    assert mbotune.load_study("mine", dir=tmp_path / "here").finished
