"""What the harness adds to the kernel, on real Ray. Each part prints its own figures."""

import argparse
import contextlib
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import tomli_w
from scoring import deviations, with_margin

import mbotune

MBOTUNE = str(Path(sys.executable).with_name("mbotune"))
SEARCH_ONLY = {"unseen": [], "validation": {"top": 1, "runs": 2, "ablation_runs": 0}}


def run_watched(keys, *flags):
    """A study, its wall time, and the most memory in MB that its driver and any actor held."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(tomli_w.dumps(keys))
        started, peaks, actors = time.perf_counter(), {"driver": 0, "actor": 0}, []
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        driver = psutil.Popen([MBOTUNE, "run", "study.toml", *map(str, flags)], cwd=folder, **quiet)
        while driver.poll() is None:
            with contextlib.suppress(psutil.Error, OSError, IndexError):
                actors = [child for child in driver.children(recursive=True) if "_Actor" in child.name()]
                for role, process in [("driver", driver), *(("actor", actor) for actor in actors)]:
                    peak = int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0])
                    peaks[role] = max(peaks[role], peak // 1024)
                driver.wait(1)
        seconds = time.perf_counter() - started
        assert driver.returncode == 0
        study = mbotune.load_study("study", dir=Path(folder, "results"))
        study.export()  # reads all that is needed before the folder goes
        return study, seconds, peaks


def search_time(study):
    return study._stored.outcome.times["search"]


def default():
    """The default study at five seeds: its time, the kernel's share of its search, and its winner on fresh runs."""
    scores = []
    for seed in range(1, 6):
        study, seconds, peaks = run_watched({"seed": seed}, "--workers", 2)
        search = search_time(study)
        scores.append(deviations(study.winner, ("default", seed), 500).mean())
        print(
            f"seed {seed}: {seconds:.0f} s, kernel {search.kernel_seconds / (2 * search.seconds):.1%} of the search, "
            f"{study.winner} scores {scores[-1]:.3f}; MB {peaks}",
            flush=True,
        )
    print(f"winners: {with_margin(scores)}")


def speedup():
    """One worker against two, on 100-job instances."""
    keys = {"instances": "SDST*_ta0[678]1", "trials": 60, "race": {"full_runs": 768, "final_runs": 0}} | SEARCH_ONLY
    runs = {workers: run_watched(keys, "--workers", workers) for workers in (1, 2)}
    searches = {workers: search_time(study).seconds for workers, (study, _, _) in runs.items()}
    print(f"search {searches[1]:.1f} s / {searches[2]:.1f} s = {searches[1] / searches[2]:.2f}×")
    print(f"whole command {runs[1][1]:.1f} s / {runs[2][1]:.1f} s = {runs[1][1] / runs[2][1]:.2f}×")


def memory():
    """Peak resident memory. Memory does not depend on the budget, so a small one saves time."""
    for label, keys in {
        "200 trials": {"budget": 300},
        "200 trials, ten times the runs": {"budget": 300, "race": {"full_runs": 15_360}},
        "2,000 trials": {"budget": 300, "trials": 2000},
        "480 instances": {"budget": 100, "instances": "SDST*", "trials": 6, "race": {"final_runs": 0}} | SEARCH_ONLY,
    }.items():
        study, seconds, peaks = run_watched(keys, "--workers", 2)
        print(f"{label}: {search_time(study).runs:,} search runs, {seconds:.0f} s, MB {peaks}", flush=True)


def startup():
    """Median wall time of two commands."""
    for arguments in (["--help"], ["solve", "SDST50_ta001"]):
        times = []
        for _ in range(11):
            started = time.perf_counter()
            subprocess.run([MBOTUNE, *arguments], check=True, stdout=subprocess.DEVNULL)
            times.append(time.perf_counter() - started)
        print(f"mbotune {' '.join(arguments)}: {statistics.median(times):.2f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (default, speedup, memory, startup)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
