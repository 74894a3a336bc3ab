"""Whole studies on real Ray. Each part prints its own figures.

--release names the `mbotune` command of another installation, which the part many then runs beside ours.
"""

import argparse
import contextlib
import os
import secrets
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import tomli_w
from scoring import deviations, with_margin

import mbotune
from mbotune.solver.problem.benchmark import best_known_makespans

MBOTUNE = str(Path(sys.executable).with_name("mbotune"))
SEARCH_ONLY = {"unseen": [], "validation": {"top": 1, "runs": 2, "ablation_runs": 0}}
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def timed_study(command, keys, *flags):
    """The wall time of its command, and the study."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(tomli_w.dumps(keys))
        started = time.perf_counter()
        subprocess.run([command, "run", "study.toml", *map(str, flags)], cwd=folder, check=True, **QUIET)
        return time.perf_counter() - started, mbotune.load_study("study", dir=Path(folder, "results"))


def default(options):
    """The default study at five seeds: its time, and its winner on fresh runs."""
    scores = []
    for seed in range(options.first_seed, options.first_seed + 5):
        seconds, study = timed_study(MBOTUNE, {"seed": seed})
        scores.append(deviations(study.winner, ("default", seed), 1000).mean())
        unseen = study.export()["configurations"][0]["unseen"]
        print(f"seed {seed}: {seconds:.1f} s; {study.winner} scores {scores[-1]:.3f}; unseen {unseen}", flush=True)
    print(f"winners: {with_margin(scores)}")


def many(options):
    """60 trials on 240 instances of all sizes: the solver's time for the tuning, and the winner's score."""
    names = [name for name in best_known_makespans() if name[-1] in "12345"]
    keys = {"instances": names, "trials": 60, "seed": options.first_seed} | SEARCH_ONLY
    for command in filter(None, (MBOTUNE, options.release)):
        study = timed_study(command, keys)[1]
        seconds = sum(study._history.outcome.times[phase].solver_seconds for phase in ("search", "final race"))
        score = with_margin(deviations(study.winner, "many", 12, names).mean(axis=0))
        print(f"{command}: {seconds:.0f} s of solver time; {study.winner} scores {score}", flush=True)


@contextlib.contextmanager
def declared_cluster(cpus):
    """A Ray on this machine with more CPUs than it has, and with loopback as its only network."""
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from support.cluster import Cluster
    from support.isolation import leave_the_network, move_home, only_loopback

    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        leave_the_network()
        assert only_loopback(), "`ray start` listens on every interface, so this needs a network namespace"
        move_home(Path(folder))
        with Cluster(Path(folder)) as cluster:
            cluster.start_head()
            node = cluster.add_node(cpus)
            yield cluster, node


def start_on(cluster, keys, *flags):
    file = cluster.folder / f"{secrets.token_hex(3)}.toml"
    file.write_text(tomli_w.dumps(keys))
    command = [MBOTUNE, "run", file, "--address", cluster.address, *map(str, flags)]
    return psutil.Popen(command, cwd=cluster.folder, env=os.environ | cluster.env, **QUIET)


def fill(options):
    """6,000 runs of a command that sleeps for a second, on 64 declared CPUs: their use from first run to last."""
    script = "s=$EPOCHREALTIME; sleep 1; echo $s $EPOCHREALTIME >> times; echo $((($0-30)**2 + ($1-70)**2 + $3 % 200))"
    space = {name: {"min": 0, "max": 100, "default": 50} for name in "xy"}
    solver = {"command": ["bash", "-c", script, "{x}", "{y}", "{instance}", "{seed}"]}
    keys = {
        "instances": [{"name": str(number)} for number in range(16)],
        "runs": 6000,
        "solver": solver,
        "space": space,
    }
    with declared_cluster(64) as (cluster, _):
        assert start_on(cluster, keys).wait() == 0
        starts, ends = np.loadtxt(cluster.folder / "times").T
    span = ends.max() - starts.min()
    print(f"{len(starts):,} runs in {span:.1f} s: {(ends - starts).sum() / (64 * span):.1%} of 64 CPUs in use")


def memory(options):
    """A node's peak memory for mbotune, by the cores that it serves, on the 40 largest instances."""
    keys = {"instances": "SDST*_ta11*", "trials": 12, "race": {"first_runs": 200, "final_runs": 0}} | SEARCH_ONLY
    with declared_cluster(32) as (cluster, node):
        for cores in (1, 32):
            driver, peak = start_on(cluster, keys | {"budget": 2000}, "--workers", cores), 0
            while driver.poll() is None:
                with contextlib.suppress(psutil.Error):
                    actors = [each for each in node.children(recursive=True) if "NodeActor" in each.name()]
                    peak = max(peak, sum(each.memory_info().rss for each in actors) >> 20)
                time.sleep(0.1)
            assert driver.returncode == 0
            print(f"{cores} cores: {peak} MB", flush=True)


def startup(options):
    """Median wall time of two commands."""
    for arguments in (["--help"], ["solve", "SDST50_ta001"]):
        times = []
        for _ in range(11):
            started = time.perf_counter()
            subprocess.run([MBOTUNE, *arguments], check=True, stdout=subprocess.DEVNULL)
            times.append(time.perf_counter() - started)
        print(f"mbotune {' '.join(arguments)}: {statistics.median(times):.2f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (default, many, fill, memory, startup)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--release")
    parser.add_argument("--first-seed", type=int, default=101, help="try ideas on seeds below 100")
    parts[(given := parser.parse_args()).part](given)
