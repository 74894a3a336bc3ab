"""A driver's node dies without closing its connections to PostgreSQL."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg

from mbotune.api.storing.repository import backend_of
from support.postgres import Postgres
from support.processes import wait_until

# Every packet to or from these ports is dropped, so the server hears nothing more of their connections.
SILENCE = """table inet dead {{
    chain arriving {{ type filter hook input priority 0; tcp sport {0} drop; tcp dport {0} drop; }}
}}"""
OTHER_CLIENTS = "select client_port from pg_stat_activity where client_port > 0 and pid != pg_backend_pid()"


def test_postgres_frees_the_study_of_a_dead_node_within_a_minute(own_network, need, tmp_path):
    nft = shutil.which("nft", path=f"{os.environ['PATH']}:/usr/sbin")
    need(nft and os.geteuid() == 0, "root and nftables")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        server = Postgres(Path(folder))
        server.start()
        try:
            with backend_of(tmp_path, server.url, create=True).claim("mine"):
                with psycopg.connect(server.url) as connection:
                    ports = ", ".join(str(port) for (port,) in connection.execute(OTHER_CLIENTS))
                subprocess.run([nft, "-f", "-"], input=SILENCE.format(f"{{ {ports} }}"), text=True, check=True)
                other_node = backend_of(tmp_path, server.url)
                assert other_node.is_claimed("mine")
                wait_until(lambda: not other_node.is_claimed("mine"), seconds=60, pause=1)
                with other_node.claim("mine"):
                    assert other_node.is_claimed("mine")
        finally:
            subprocess.run([nft, "delete", "table", "inet", "dead"])
            server.crash()
