"""The time of `mbotune run`, on the embedded Ray, against --workers 0 and against another release on its Ray.

The three commands take turns, so that a drift in the machine's speed meets all alike. A first, small study fills each
installation's cache of compiled code.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

MBOTUNE = str(Path(sys.executable).with_name("mbotune"))
# An installation has its byte code, and a checkout gets it from the first study.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def timed(command):
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run(command, cwd=folder, env=ENVIRONMENT, check=True, capture_output=True)
        return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", help="the `mbotune` command of the other release")
    parser.add_argument("--study", default="joint")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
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
            print(f"{name}: {seconds:.1f} s, load {os.getloadavg()[0]:.1f}", flush=True)
    for name in ("--workers 0", "the other release"):
        print(f"Ray against {name}: {np.median(np.divide(times['Ray'], times[name])):.2f} of the time")


if __name__ == "__main__":
    main()
