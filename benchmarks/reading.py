"""Time and peak memory of `mbotune instance` on our own CSV files. --release names another installation's command."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MBOTUNE = str(Path(sys.executable).with_name("mbotune"))


def measured(command, file):
    started = time.perf_counter()
    with subprocess.Popen([command, "instance", file], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    seconds = time.perf_counter() - started
    return f"{seconds:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of CPU), {usage.ru_maxrss >> 10} MB"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release")
    release = parser.parse_args().release
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "shop.csv")
        for size, name in (("100 × 20", "ta081"), ("200 × 20", "ta101"), ("500 × 20", "ta111")):
            subprocess.run([MBOTUNE, "instance", f"SDST50_{name}", "-o", file], check=True, stdout=subprocess.DEVNULL)
            print(f"{size}: {measured(MBOTUNE, file)}", flush=True)
        if release:
            print(f"the other release: {measured(release, file)}")
