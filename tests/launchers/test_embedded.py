"""Studies on the embedded Ray, disturbed in every way. Each must end as the undisturbed one did."""

import concurrent.futures
import contextlib
import ipaddress
import json
import os
import shutil
import signal
import subprocess
import urllib.error
import urllib.request

import psutil
import pytest
from ray._private.services import RAYLET_EXECUTABLE

import mbotune
from support.holding import holding
from support.processes import (
    COMMAND,
    actors_of,
    alive,
    background,
    cli,
    refusal,
    wait_until,
)
from support.studies import optuna_study, study_file


def export_in(folder):
    return mbotune.load_study("small", dir=folder).export()


def stored_trials(folder):
    """When each finished."""
    return {trial.number: trial.datetime_complete for trial in optuna_study(folder).trials if trial.datetime_complete}


def test_two_workers_on_loopback_with_a_polled_dashboard_and_a_second_driver(undisturbed, tmp_path):
    file, expected = undisturbed
    run = ("run", file, "--workers", psutil.cpu_count() + 1, "--dir", tmp_path)
    seen, addresses, started = set(), set(), set()
    moments = ("early in the search", "late in the search", "in the final race")

    def watch_each_moment():
        for moment in moments:
            with at(moment):  # or the dashboard's cache could hide so short a search
                wait_until(lambda: len(optuna_study(tmp_path).trials) in seen, pause=0.2)
                assert moment != moments[0] or "another driver" in refusal(*run)

    with background("dashboard", "--dir", tmp_path, "--port", 0) as server, holding(moments, *run) as (driver, at):
        url = server.stdout.readline().split()[4]
        with concurrent.futures.ThreadPoolExecutor() as threads:
            watched = threads.submit(watch_each_moment)
            while driver.poll() is None:
                with contextlib.suppress(urllib.error.HTTPError):  # the study comes later, and ends with a new id
                    seen.add(len(json.load(urllib.request.urlopen(f"{url}api/studies/0"))["trials"]))
                with contextlib.suppress(psutil.NoSuchProcess, subprocess.TimeoutExpired, psutil.TimeoutExpired):
                    started |= set(driver.children(recursive=True))
                    ours = {process.pid for process in started} | {driver.pid}
                    addresses |= {link.laddr.ip for link in psutil.net_connections() if link.pid in ours}
                    driver.wait(0.1)
        output, progress = driver.communicate()
    watched.result()
    assert export_in(tmp_path) == expected
    assert len(seen) > 2
    assert addresses and all(ipaddress.ip_address(each.removeprefix("::ffff:")).is_loopback for each in addresses)
    assert len(started) > 4 and not any(map(alive, started))
    assert "workers were asked for" in progress and "best is trial" in progress and "\x1b" not in progress
    assert all(part in output for part in ("Winner", "95% interval", "mbotune export small --dir"))


def test_an_embedded_ray_asks_no_metadata_address_whatever_the_home(tmp_path, own_network, need):
    need(shutil.which("strace"), "strace")
    trace = [
        "strace",
        "-f",
        "-qq",
        "--seccomp-bpf",
        "-e",
        "trace=connect,bind",
        "-o",
        str(tmp_path / "trace"),
        *COMMAND,
    ]
    with background(
        "run", study_file(tmp_path), "--dir", tmp_path, command=trace, env={"HOME": str(tmp_path)}
    ) as driver:
        assert "Winner" in driver.communicate()[0]
    calls = [line for line in (tmp_path / "trace").read_text().splitlines() if "AF_INET" in line]
    assert len(calls) > 10
    assert [line for line in calls if "127.0.0.1" not in line and '"::1"' not in line] == []


@pytest.mark.parametrize("workers", [0, 2])
def test_a_driver_killed_in_every_phase_resumes(undisturbed, tmp_path, workers):
    file, expected = undisturbed
    run = ("run", file, "--workers", workers, "--dir", "relative")
    signals = [signal.SIGINT, signal.SIGTERM, signal.SIGKILL, signal.SIGKILL][:: 1 if workers else -1]
    folder, before = tmp_path / "relative", {}
    moments = ("early in the search", "in the final race", "before the validation", "in the ablation")
    for number, moment in zip(signals, moments, strict=True):
        with holding([moment], *run, cwd=tmp_path) as (driver, at), at(moment):
            children = driver.children(recursive=True)
            driver.send_signal(number)
            driver.wait(60)
            errors = driver.communicate(timeout=60)[1]
            wait_until(lambda children=children: not any(map(alive, children)), 30)
        assert driver.returncode in (128 + number, -signal.SIGKILL) and "Traceback" not in errors
        assert ("resumes" in errors) == (number != signal.SIGKILL)
        now = stored_trials(folder)
        assert before.items() <= now.items()
        before = now
    assert "has not finished" in refusal("export", "small", "--dir", folder)
    cli("run", file, "--workers", 0, "--dir", "relative", cwd=tmp_path)
    assert export_in(folder) == expected and before.items() <= stored_trials(folder).items()
    assert len(stored_trials(folder)) == len(optuna_study(folder).trials) == 30  # none stays RUNNING


def test_the_blocks_of_a_hung_and_of_a_dead_actor_run_elsewhere(undisturbed, tmp_path):
    file, expected = undisturbed
    moments = ("before the final race", "before the validation")
    with holding(moments, "run", file, "--workers", 2, "--dir", tmp_path) as (driver, at):
        with at(moments[0]):
            (dead,) = actors_of(driver)
            dead.kill()
        with at(moments[1]):
            (hung,) = actors_of(driver)
            hung.suspend()
        errors = driver.communicate(timeout=200)[1]
        assert not alive(hung)
    assert "its worker died" in errors and "gave no answer" in errors
    assert export_in(tmp_path) == expected


def test_a_block_that_always_fails_stops_the_study_with_the_cause(undisturbed, tmp_path):
    file, expected = undisturbed
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\n"
        "if 'default_worker' in ' '.join(sys.orig_argv) and 'setup_worker' not in ' '.join(sys.orig_argv):\n"
        "    import mbotune.solver.engine as runs\n"
        "    run = runs.Engine.run\n"
        "    runs.Engine.run = lambda self, mbo, *rest: 1 / 0 if mbo.birds == 21 else run(self, mbo, *rest)\n"
    )
    message = refusal("run", file, "--dir", tmp_path, env={"PYTHONPATH": str(tmp_path)}, code=1)
    assert "failed 4 times" in message and "ZeroDivisionError" in message
    assert mbotune.run(file, workers=0, dir=tmp_path).export() == expected


def test_affinity_limits_the_workers_and_a_long_temporary_folder_does_no_harm(tmp_path):
    (long := tmp_path / ("long" * 20)).mkdir()
    done = cli(
        *("run", study_file(tmp_path, trials=3), "--workers", 2, "--dir", tmp_path),
        env={"TMPDIR": str(long), "RAY_TMPDIR": str(long)},
        preexec_fn=lambda: os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]),
    )
    assert "may use 1 cores; using 1" in done.stderr and "Winner" in done.stdout


def test_a_full_disk_is_named_and_the_study_resumes(undisturbed, tmp_path, need):
    file, expected = undisturbed
    need(
        shutil.which("unshare") and not subprocess.run(["unshare", "-rm", "true"]).returncode,
        "a mount namespace",
    )
    (tmp_path / "tiny").mkdir()
    script = 'mount -t tmpfs -o size=64k none tiny && "$@"; code=$?; cp -r tiny roomy; exit $code'
    command = ["unshare", "-rm", "sh", "-c", script, "sh", *COMMAND]
    with background("run", file, "--workers", 0, "--dir", "tiny", command=command, cwd=tmp_path) as driver:
        errors = driver.communicate()[1]
    assert driver.returncode == 1 and "No space left on device" in errors and "Traceback" not in errors
    stopped = mbotune.load_study("small", dir=tmp_path / "roomy")  # Optuna's view may be behind the log
    assert not stopped.finished and len(stopped.runs())
    assert mbotune.run(file, workers=0, dir=tmp_path / "roomy").export() == expected


@pytest.mark.parametrize("failures", [2, 3])
def test_a_ray_that_fails_to_start_is_tried_three_times(tmp_path, failures):
    """Its raylet is a script that fails so often, and then becomes the real one."""
    (raylet := tmp_path / "raylet").write_text(
        f'#!/bin/sh\necho >> starts\n[ $(wc -l < starts) -gt {failures} ] || exit 7\nexec {RAYLET_EXECUTABLE} "$@"'
    )
    raylet.chmod(0o755)
    start = f"from ray._private import services; services.RAYLET_EXECUTABLE = {str(raylet)!r}"
    command = [COMMAND[0], "-c", f"{start}; from mbotune.cli import main; main()"]
    with background("run", study_file(tmp_path, trials=3), command=command, cwd=tmp_path) as driver:
        output, errors = driver.communicate()
    assert (tmp_path / "starts").read_text() == "\n" * 3
    if failures < 3:
        assert "Winner" in output
    else:
        assert driver.returncode == 1 and "Traceback" not in errors
        assert "Ray did not start: its raylet ended with code 7" in errors and "--workers 0" in errors
