"""Ray nodes started with `ray start`, by a Python that has mbotune's dependencies but not mbotune."""

import contextlib
import os
import secrets
import subprocess
import sysconfig
import venv

from support.processes import background, free_port, wait_until

HOST = "127.0.0.1"


class Cluster(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        venv.create(folder / "bare", symlinks=True)
        self.python = folder / "bare/bin/python"
        # A path in a .pth file is searched, but its own .pth files, which hold the editable install, are not.
        (next((folder / "bare/lib").glob("python*")) / "site-packages/shared.pth").write_text(
            sysconfig.get_path("purelib")
        )
        assert subprocess.run([self.python, "-c", "import mbotune.solver"], cwd=folder, capture_output=True).returncode
        self.env = {"RAY_AUTH_TOKEN": secrets.token_hex(32)}
        self.port, self.job_port = free_port(), free_port()
        self.address, self.job_address = f"{HOST}:{self.port}", f"http://{HOST}:{self.job_port}"

    def start_head(self, *flags, **options):
        ports = [
            f"--port={self.port}",
            f"--dashboard-port={self.job_port}",
            f"--ray-client-server-port={free_port()}",
        ]
        return self._start("--head", "--num-cpus=0", "--disable-usage-stats", *ports, *flags, **options)

    def add_node(self, cpus=1, **options):
        return self._start(f"--address={self.address}", f"--num-cpus={cpus}", **options)

    def status(self):
        command = [self.python, "-m", "ray.scripts.scripts", "status", "--address", self.address]
        with background(command=command, env=self.env) as asked:
            return asked.communicate()[0]

    def _start(self, *flags, env=None, within=()):
        log = self.folder / f"node-{secrets.token_hex(3)}.log"
        common = ["--block", "--object-store-memory=100000000", "--min-worker-port=0", "--max-worker-port=0"]
        common += [f"--dashboard-agent-listen-port={free_port()}", f"--node-ip-address={HOST}"]
        command = [*within, str(self.python), "-u", "-m", "ray.scripts.scripts", "start"]
        env = self.env | {"PATH": os.defpath} | (env or {})
        output = self.enter_context(log.open("w"))
        node = self.enter_context(background(*flags, *common, command=command, env=env, output=output, cwd=self.folder))
        wait_until(lambda: "Ray runtime started" in log.read_text() or node.poll() is not None, pause=0.1)
        assert node.poll() is None, log.read_text()
        return node
