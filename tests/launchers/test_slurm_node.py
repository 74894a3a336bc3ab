"""The nodes of a Slurm job's Ray, started without Slurm."""

import contextlib
import json
import subprocess
import sys

import pytest

from mbotune.jobs.slurm import node
from support.processes import background

# Ray says that it has started before it writes its address. This widens the gap, as a crowded node does.
SLOW_TO_WRITE = """
import os, sys, time

def pause(event, arguments):
    if event == "open" and str(arguments[0]).endswith("ray_current_cluster") and arguments[2] & os.O_CREAT:
        if {is_created}:
            os.mknod(arguments[0])
        time.sleep(2)

sys.addaudithook(pause)
"""


@contextlib.contextmanager
def started_node(folder, *address):
    """Gives the report of a node that is running."""
    command = [sys.executable, "-P", "-m", node.__name__]
    env = {"PYTHONPATH": str(folder), "SLURM_ARRAY_TASK_ID": "1", "SLURM_CPUS_ON_NODE": "3"}
    env |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "0123456789abcdef" * 4}
    with background("job", "lo", 0, *address, command=command, env=env, stdin=subprocess.PIPE) as process:
        try:
            yield node.Report(*json.loads(process.stdout.readline().removeprefix(node.REPORT_FOLLOWS)))
        finally:
            process.stdin.close()
            process.wait(60)


@pytest.mark.parametrize("is_created", [False, True], ids=["no file yet", "an empty file"])
def test_a_node_joins_a_head_that_is_slow_to_write_its_address(own_network, tmp_path, is_created):
    (tmp_path / "sitecustomize.py").write_text(SLOW_TO_WRITE.format(is_created=is_created))
    with started_node(tmp_path) as head:
        assert head.error == ""
        with started_node(tmp_path, head.address) as joined:
            assert joined.offer["cpus"] == 3
            assert joined.address == head.address
