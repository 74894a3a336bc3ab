"""The real command line, as a child process."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil

COMMAND = [sys.executable, "-P", "-m", "mbotune"]
_given_ports = set()


def cli(*arguments, command=COMMAND, code=0, env=None, **options):
    done = subprocess.run(
        [*command, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=240,
        env=os.environ | (env or {}),
        **options,
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def refusal(*arguments, code=2, **options):
    """The one error message."""
    done = cli(*arguments, code=code, **options)
    errors = [line for line in done.stderr.splitlines() if line.startswith("error: ")]
    assert len(errors) == 1 and not done.stdout, done.stderr
    return errors[0]


def exported(*arguments, **options):
    return json.loads(cli("export", *arguments, **options).stdout)


@contextlib.contextmanager
def background(*arguments, command=COMMAND, env=None, output=subprocess.PIPE, **options):
    """Whatever it started is ended afterwards, by process id."""
    process = psutil.Popen(
        [*command, *map(str, arguments)],
        stdout=output,
        stderr=output,
        text=True,
        env=os.environ | (env or {}),
        **options,
    )
    with process:
        try:
            yield process
        finally:
            kill_tree(process)


def kill_tree(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        for each in [process, *process.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def listed_in(file):
    """The processes whose ids are in a file, unless they are gone."""
    found = []
    for pid in file.read_text().split():
        with contextlib.suppress(psutil.NoSuchProcess):
            found.append(psutil.Process(int(pid)))
    return found


def actors_of(process):
    """Those that have loaded the solver."""
    found = []
    for child in process.children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess, OSError):
            if "ray::NodeActor" in "".join(child.cmdline()[:1]):
                found += [child] * ("llvmlite" in Path(f"/proc/{child.pid}/maps").read_text())
    return found


def wait_until(condition, seconds=120, pause=0.01):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause)
    return result


def wait_while_running(process, condition):
    """Waits for a child to bring something about, however slowly it starts. If it ends first, that fails at once."""

    def has_come_true():
        assert process.poll() is None, f"it ended with the code {process.returncode}"
        return condition()

    return wait_until(has_come_true, seconds=900, pause=0.1)


def free_port():
    """One that no earlier call gave, as the system may offer a port again before its first taker has bound it."""
    while True:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        if port not in _given_ports:
            _given_ports.add(port)
            return port


def journal_has(folder, text):
    journal = folder / "journal.log"
    return journal.exists() and text.encode() in journal.read_bytes()
