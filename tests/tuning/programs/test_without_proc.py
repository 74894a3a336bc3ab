"""The path that macOS takes, on Linux with /proc hidden. psutil alone is told where else to look, or nobody is."""

import os
import shlex
import sys
import sysconfig
import venv

import psutil
import pytest

import mbotune
from mbotune.tuning.programs.supervisor.processes import peak_bytes
from support.processes import alive, background, cli, refusal, wait_until
from support.solvers import PYTHON, shell_study, solver_study

TWO = {"space": {"x": {"values": [1, 2], "default": 1}}, "runs": 24, "instances": ["1"]}


@pytest.fixture
def hidden(tmp_path, need):
    """A function that gives the command line's words, for a system whose processes psutil can see or cannot."""
    need(os.geteuid() == 0, "root")
    venv.create(tmp_path / "python", symlinks=True)
    (proc := tmp_path / "proc").mkdir()

    def command(seen=True):
        lines = [f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})"]
        if seen:
            lines.append(f"import psutil; psutil.PROCFS_PATH = {str(proc)!r}")
        (next((tmp_path / "python/lib").glob("python*")) / "site-packages/shared.pth").write_text("\n".join(lines))
        hide = 'mount --bind /proc "$0" && mount -t tmpfs none /proc && exec "$@"'
        return ["unshare", "--mount", "sh", "-c", hide, proc, tmp_path / "python/bin/python", "-P", "-m", "mbotune"]

    return command


def study_of(folder, script, solver, **keys):
    command = ["sh", "-c", script, "{instance}", "{x}"]
    file = solver_study(folder, solver={"command": command, "deterministic": True} | solver, **TWO, **keys)
    return "run", file, "--workers", 0, "--dir", folder


def statuses(folder):
    runs = mbotune.load_study("mine", dir=folder).runs()
    return set(zip(runs.configuration, runs.status, strict=True))


def test_only_a_run_that_grows_past_its_memory_is_stopped(hidden, tmp_path):
    hoard = shlex.join([*PYTHON, "-c", "import time; hoard = bytearray(b'x') * 60 * 10**6; time.sleep(600)"])
    script = f"[ -e /proc/self ] && exit 1; [ $1 = 2 ] || ({hoard} & {hoard}); sleep 0.1; echo $1"
    cli(*study_of(tmp_path / "s", script, {"memory": "100MB"}), command=hidden())
    assert statuses(tmp_path / "s") == {("x=1", "out of memory"), ("x=2", "ok")}


def test_a_cutoff_counts_the_cpu_time_of_a_grandchild(hidden, tmp_path):
    script = "[ $1 = 2 ] || (while :; do :; done); echo $1"
    objective = {"measure": "cpu-time", "cutoff": 0.3}
    cli(*study_of(tmp_path / "s", script, {}, objective=objective), command=hidden())
    errors = mbotune.load_study("mine", dir=tmp_path / "s").runs().error.dropna()
    assert len(errors) and all("reached the cutoff of 0.3 s" in error for error in errors)


def test_no_process_outlives_its_run_or_a_killed_driver(hidden, tmp_path):
    script = """
        sleep 600 & echo $! >> left
        [ "$(wc -l < left)" -lt 3 ] && echo 1 && exit
        setsid sleep 600 & echo $! $$ >> held
        wait"""
    file = shell_study(tmp_path / "s", script)
    with background("run", file, "--workers", 0, "--dir", tmp_path, command=hidden()) as driver:
        wait_until(lambda: (tmp_path / "s/held").exists() and (tmp_path / "s/held").read_text())
        pids = [int(pid) for name in ("left", "held") for pid in (tmp_path / "s" / name).read_text().split()]
        processes = [each for each in psutil.process_iter() if each.pid in pids]
        assert any(map(alive, processes))
        driver.kill()
        wait_until(lambda: not any(map(alive, processes)), 60)


def test_a_limit_that_cannot_be_watched_is_refused_before_any_run_and_a_study_without_one_runs(hidden, tmp_path):
    limited = study_of(tmp_path / "s", "touch ran; echo $1", {"memory": "100MB"})
    assert "solver.memory cannot work here" in refusal(*limited, command=hidden(seen=False))
    assert not (tmp_path / "s/ran").exists()
    assert "Winner" in cli(*study_of(tmp_path / "s", "echo $1", {}), command=hidden(seen=False)).stdout


@pytest.mark.parametrize(("system", "expected"), [("darwin", 5000), ("linux", 5_120_000)])
def test_a_peak_is_read_in_the_unit_of_its_system(monkeypatch, system, expected):
    monkeypatch.setattr(sys, "platform", system)
    assert peak_bytes(5000) == expected
