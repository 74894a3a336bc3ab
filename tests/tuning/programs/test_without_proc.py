"""The path that macOS takes, on Linux with /proc hidden. psutil alone is told where else to look, or nobody is."""

import os
import shlex
import sys
import sysconfig
import venv
from concurrent.futures import ThreadPoolExecutor

import pytest

from mbotune import InputError
from mbotune.tuning.programs import supervisor_pool
from mbotune.tuning.programs.supervisor.processes import peak_bytes
from support.processes import alive, cli, listed_in, wait_until
from support.programs import bare_study, one_run, shell, started
from support.solvers import PYTHON, shell_study


@pytest.fixture
def hide_proc(tmp_path, need, monkeypatch):
    """A function that makes `sys.executable` a Python without /proc, whose psutil can see the processes or cannot."""
    need(os.geteuid() == 0, "root")
    venv.create(tmp_path / "python", symlinks=True)
    (proc := tmp_path / "proc").mkdir()
    mounting = 'mount --bind /proc "$0" && mount -t tmpfs none /proc && exec "$@"'
    command = ["unshare", "--mount", "sh", "-c", mounting, str(proc), str(tmp_path / "python/bin/python")]
    hidden = tmp_path / "hidden-python"
    hidden.write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
    hidden.chmod(0o755)

    def hide(seen=True):
        lines = [f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})"]
        if seen:
            lines.append(f"import psutil; psutil.PROCFS_PATH = {str(proc)!r}")
        (next((tmp_path / "python/lib").glob("python*")) / "site-packages/shared.pth").write_text("\n".join(lines))
        monkeypatch.setattr(sys, "executable", str(hidden))
        monkeypatch.setattr(supervisor_pool, "has_proc", lambda: False)

    return hide


def test_only_a_run_that_grows_past_its_memory_is_stopped(hide_proc, tmp_path):
    hide_proc()
    hoard = shlex.join([*PYTHON, "-c", "import time; hoard = bytearray(b'x') * 60 * 10**6; time.sleep(600)"])
    script = f"[ -e /proc/self ] && exit 1; [ $0 = 2 ] || ({hoard} & {hoard}); sleep 0.1; echo $0"
    with started(bare_study(tmp_path, shell(script, "{x}", memory="100MB"))) as run:
        assert [run({"x": x}).status for x in (1, 2)] == ["out of memory", "ok"]


def test_a_cutoff_counts_the_cpu_time_of_a_grandchild(hide_proc, tmp_path):
    hide_proc()
    solver = shell("(while :; do :; done); echo 1")
    result = one_run(bare_study(tmp_path, solver, objective={"measure": "cpu-time", "cutoff": 0.1}), {"x": 1})
    assert result.error == "it reached the cutoff of 0.1 s"


def test_no_process_outlives_its_run_or_the_supervisors_owner(hide_proc, tmp_path):
    """To a supervisor, an owner that closes its pipe is like one that was killed."""
    hide_proc()
    script = """
        sleep 600 & echo $! >> left
        [ $0 = 1 ] && echo 1 && exit
        setsid sleep 600 & echo $! $$ > written; mv written held
        wait"""
    with ThreadPoolExecutor() as threads, started(bare_study(tmp_path, shell(script, "{x}"))) as run:
        assert run({"x": 1}).cost == 1
        wait_until(lambda: not any(map(alive, listed_in(tmp_path / "left"))))
        threads.submit(run, {"x": 2})
        wait_until((tmp_path / "held").exists)
        processes = listed_in(tmp_path / "left") + listed_in(tmp_path / "held")
        assert sum(map(alive, processes)) == 3
    wait_until(lambda: not any(map(alive, processes)))


def test_a_limit_that_cannot_be_watched_is_refused_before_any_run(hide_proc, tmp_path):
    hide_proc(seen=False)
    with pytest.raises(InputError, match=r"solver\.memory cannot work here"):
        one_run(bare_study(tmp_path, shell("touch ran; echo 1", memory="100MB")), {"x": 1})
    assert not (tmp_path / "ran").exists()
    assert one_run(bare_study(tmp_path, shell("echo 1")), {"x": 1}).cost == 1


@pytest.mark.slow
def test_a_whole_study_runs_where_no_process_can_be_seen(hide_proc, tmp_path):
    hide_proc(seen=False)
    file = shell_study(tmp_path / "study", "echo $1", runs=24)
    done = cli("run", file, "--workers", 0, "--dir", file.parent, command=[sys.executable, "-P", "-m", "mbotune"])
    assert "Winner" in done.stdout


@pytest.mark.parametrize(("system", "expected"), [("darwin", 5000), ("linux", 5_120_000)])
def test_a_peak_is_read_in_the_unit_of_its_system(monkeypatch, system, expected):
    monkeypatch.setattr(sys, "platform", system)
    assert peak_bytes(5000) == expected
