"""Ray nodes started with `ray start`, by a Python that has mbotune's dependencies but not mbotune."""

import contextlib
import functools
import json
import os
import secrets
import subprocess
import sysconfig
import venv

from support.processes import background, free_port, wait_until

HOST = "127.0.0.1"
NO_JOB_SERVER = "--include-dashboard=false"
# Ray would start a Python for each declared CPU, of which a study uses one.
_NO_SPARE_WORKERS = {"RAY_enable_worker_prestart": "0", "RAY_prestart_worker_first_driver": "0"}
# `ray`, without the server for ray:// addresses. mbotune has no use for it, and it ends a head that is slow to start.
_RAY = """
from ray._private.node import Node
from ray.scripts.scripts import main
Node.start_ray_client_server = lambda node: None
main()
"""
# `ray status` for each line of input, as importing Ray for each would take seconds.
_STATUS = """
import contextlib, io, json, os, sys
from ray.scripts.scripts import status
os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # nobody reads that pipe, and a full one would block
for _ in sys.stdin:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status(["--address", sys.argv[1]], standalone_mode=False)
    print(json.dumps(printed.getvalue()), flush=True)
"""


def thin_python(folder, has_mbotune):
    """Makes an environment that borrows this one's packages, so that Ray can copy it at once. Returns its Python."""
    venv.create(folder, symlinks=True)
    packages = sysconfig.get_path("purelib")
    # A path in a .pth file is searched, but its own .pth files, which hold the editable install, are not.
    line = f"import site; site.addsitedir({packages!r})" if has_mbotune else packages
    (next((folder / "lib").glob("python*")) / "site-packages/shared.pth").write_text(line)
    return folder / "bin/python"


class Cluster(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.python = thin_python(folder / "bare", has_mbotune=False)
        assert subprocess.run([self.python, "-c", "import mbotune.solver"], cwd=folder, capture_output=True).returncode
        self.env = {"RAY_AUTH_TOKEN": secrets.token_hex(32)}
        self.port, self.job_port = free_port(), free_port()
        self.address, self.job_address = f"{HOST}:{self.port}", f"http://{HOST}:{self.job_port}"

    def start_head(self, *flags, **options):
        ports = [f"--port={self.port}", f"--dashboard-port={self.job_port}"]
        return self._start("--head", "--num-cpus=0", "--disable-usage-stats", *ports, *flags, **options)

    def add_node(self, cpus=1, gpus=0, **options):
        return self._start(f"--address={self.address}", f"--num-cpus={cpus}", f"--num-gpus={gpus}", **options)

    def status(self):
        """Returns what `ray status` prints."""
        print(file=self._status_printer.stdin, flush=True)
        return json.loads(self._status_printer.stdout.readline())

    @functools.cached_property
    def _status_printer(self):
        command = [self.python, "-c", _STATUS]
        return self.enter_context(background(self.address, command=command, env=self.env, stdin=subprocess.PIPE))

    def _start(self, *flags, env=None, within=()):
        command = [*within, str(self.python), "-u", "-c", _RAY, "start", "--block", *flags]
        command += ["--object-store-memory=100000000", "--min-worker-port=0", "--max-worker-port=0"]
        command += [f"--dashboard-agent-listen-port={free_port()}", f"--node-ip-address={HOST}"]
        command += ["--include-log-monitor=false"]
        env = self.env | _NO_SPARE_WORKERS | {"PATH": os.defpath} | (env or {})
        log = self.folder / f"node-{secrets.token_hex(3)}.log"
        output = self.enter_context(log.open("w"))
        node = self.enter_context(background(command=command, env=env, output=output, cwd=self.folder))
        wait_until(lambda: "Ray runtime started" in log.read_text() or node.poll() is not None, pause=0.1)
        assert node.poll() is None, log.read_text()
        return node
