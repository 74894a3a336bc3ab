"""The process that makes and watches runs, driven directly."""

import contextlib
import os
import shlex
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from mbotune.tuning.programs.supervisor.request import Request
from mbotune.tuning.programs.supervisor_pool import SupervisorPool
from support.processes import alive, wait_until


def supervisors(folder, function=None):
    return contextlib.closing(SupervisorPool(folder, os.environ, function, [str(folder), *sys.path], None))


@pytest.mark.parametrize("function", [None, "shell:call"])
def test_a_run_and_its_children_end_with_a_killed_supervisor(tmp_path, function):
    script = "sleep 600 & echo $! $$ $PPID > written; mv written pids; wait"
    (tmp_path / "shell.py").write_text("import os\ndef call(script, seed):\n    os.system(script)\n")
    request = Request(command=["sh", "-c", script], arguments=[script, 1])
    with ThreadPoolExecutor() as threads, supervisors(tmp_path, function) as pool:
        run = threads.submit(pool.run, request)
        wait_until((tmp_path / "pids").exists)
        child, shell, parent = (psutil.Process(int(pid)) for pid in (tmp_path / "pids").read_text().split())
        supervisor = parent.parent() if function else parent
        wait_until(lambda: supervisor.status() == psutil.STATUS_SLEEPING)  # it has finished starting the run
        supervisor.kill()
        wait_until(lambda: not any(map(alive, (child, shell, parent))), 20)
        assert isinstance(run.exception(), ChildProcessError)


def test_a_commands_peak_of_memory_counts_but_not_the_supervisors_own(tmp_path):
    def is_out_of_memory(script, memory):
        return pool.run(Request(command=["sh", "-c", script], memory=memory)).out_of_memory

    with supervisors(tmp_path) as pool:
        assert not is_out_of_memory("yes | head -c 8000000", None)  # which the supervisor holds several times over
        assert not is_out_of_memory("true", 20 * 10**6)
        assert is_out_of_memory(shlex.join([sys.executable, "-S", "-c", "b'x' * 200 * 10**6"]), 150 * 10**6)
