"""The time of `mbotune run`, on the embedded Ray, against --workers 0 and against another release on its Ray.

The three commands take turns, so that a drift in the machine's speed meets all alike. A first, small study fills each
installation's cache of compiled code. CPU time is that of the command and of all processes that it starts.
"""

import argparse
import contextlib
import ctypes
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

MBOTUNE = str(Path(sys.executable).with_name("mbotune"))
SET_SUBREAPER = 36
# An installation has its byte code, and a checkout gets it from the first study.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


class Seconds(NamedTuple):
    wall: float
    cpu: float


def cpu_of_children():
    with contextlib.suppress(ChildProcessError):
        while True:
            os.wait()
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(command):
    with tempfile.TemporaryDirectory() as folder:
        cpu_before, began = cpu_of_children(), time.perf_counter()
        subprocess.run(command, cwd=folder, env=ENVIRONMENT, check=True, capture_output=True)
        wall = time.perf_counter() - began
        return Seconds(wall, cpu_of_children() - cpu_before)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", help="the `mbotune` command of the other release")
    parser.add_argument("--study", default="joint")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    ctypes.CDLL(None).prctl(SET_SUBREAPER, ctypes.c_ulong(1), 0, 0, 0)  # so that the time of orphans counts too
    commands = {
        "Ray": [MBOTUNE, "run", given.study],
        "--workers 0": [MBOTUNE, "run", given.study, "--workers", "0"],
        "the other release": [given.release, "run", given.study],
    }
    for program in (MBOTUNE, given.release):
        timed([program, "run", "quick", "--trials", "3", "--workers", "0"])
    times = {name: [] for name in commands}
    for _ in range(given.rounds):
        for name, command in commands.items():
            times[name].append(seconds := timed(command))
            print(
                f"{name}: {seconds.wall:.1f} s, {seconds.cpu:.1f} s of CPU, load {os.getloadavg()[0]:.1f}", flush=True
            )
    for name in ("--workers 0", "the other release"):
        ratio = Seconds(*np.median(np.divide(times["Ray"], times[name]), axis=0))
        print(f"Ray against {name}: {ratio.wall:.2f} of the time, {ratio.cpu:.2f} of the CPU time")


if __name__ == "__main__":
    main()
