"""Studies whose run times are log-normal (σ = 1.5, cut at 20 times the median), with 60 tuning runs a core.

Use is the time of the runs that the budget pays for, over that of all cores from the first run to the last.
"""

import argparse
import logging
import multiprocessing
import random
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from harness import declared_cluster, start_on
from scipy import stats
from scoring import with_margin
from suite import tuners
from suite.formulas import UNIT, Formula
from suite.problem import Axis
from suite.problems import FORMULAS, problem
from threadpoolctl import threadpool_limits

import mbotune
from mbotune.tuning.records.runs import Run

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.clocked import ClockedPool, lognormal_seconds, paid_seconds, run_clocked
from support.simulated import formula_plan

RUNS_A_CORE, INSTANCES = 60, 16
MEDIAN = 0.4  # seconds, which makes the mean about one
CALL_SECONDS = 0.001  # of the driver's time for a call to a node, as `scaling.py` measures it on Ray
SPACE = {name: {"min": 0.0, "max": 1.0, "default": 0.5} for name in "abcd"}
KINDS = {
    "costs": {"repeatable": False},
    "times with capping": {"repeatable": False, "objective": {"measure": "reported-time", "cutoff": 100 * MEDIAN}},
    "costs, repeatable": {},
}


def bowl(values):
    return 1 + 3 * sum((value - 0.2 - 0.2 * at) ** 2 for at, value in enumerate(values.values()))


def use_of(study, cores):
    runs = [run for run in study._history.records([Run]) if run.wall_seconds]
    span = max(run.started + run.wall_seconds for run in runs) - min(run.started for run in runs)
    return paid_seconds(study) / (cores * span)


def simulated_use(kind, cores, seed):
    rng, timed = random.Random(seed), "objective" in KINDS[kind]

    def cost(values, _, own):
        return bowl(values) * (lognormal_seconds(own, MEDIAN) if timed else own.lognormvariate(0, 0.2))

    plan, _ = formula_plan(cost, INSTANCES, space=SPACE, runs=RUNS_A_CORE * cores, seed=seed, **KINDS[kind])
    pool = ClockedPool(
        plan, cores, lambda _, run: run.seconds if timed else lognormal_seconds(rng, MEDIAN), CALL_SECONDS
    )
    return use_of(run_clocked(plan, pool), cores)


def iraces_use(rscript, kind, cores, seed):
    command = [rscript, Path(__file__).with_name("stragglers_irace.R"), cores, RUNS_A_CORE * cores, seed, kind]
    return float(subprocess.check_output(list(map(str, command)), text=True).split()[-1])


def simulated(pool, options):
    """The real driver against a clock, and irace, whose batches of runs are laid out on as many cores."""
    print("| study | cores | mbotune | irace |\n|---|---:|---:|---:|")
    peers_use = partial(iraces_use, options.rscript)
    for cores in options.cores:
        for kind in KINDS:
            jobs = [(kind, cores, seed) for seed in options.seeds]
            ours = 100 * np.array(pool.starmap(simulated_use, jobs))
            theirs = 100 * np.array(pool.starmap(peers_use, jobs)) if "repeatable" not in kind else None
            print(
                f"| {kind} | {cores} | {with_margin(ours)} | {'' if theirs is None else with_margin(theirs)} |",
                flush=True,
            )


def real(_, options):
    """A command that sleeps, on 64 declared CPUs of a real Ray."""
    script = """
        read time cost < <(awk -v a=$1 -v b=$2 -v c=$3 -v d=$4 -v s=$5 -v cap=$6 'BEGIN {
            srand((s + 1e9 * (a + 3 * b + 5 * c + 7 * d)) % 2147483647); rand()
            t = exp(1.5 * sqrt(-2 * log(1 - rand())) * cos(6.2832 * rand())); t = MEDIAN * (t > 20 ? 20 : t)
            f = 1 + 3 * ((a - 0.2) ^ 2 + (b - 0.4) ^ 2 + (c - 0.6) ^ 2 + (d - 0.8) ^ 2)
            if (cap) { t = t * f > cap ? cap : t * f; printf "%.6f %.6f\\n", t, t }
            else print t, f * (0.7 + 0.6 * rand()) }')
        sleep $time; echo $cost"""
    script = script.replace("MEDIAN", str(MEDIAN)).replace("{", "{{").replace("}", "}}")
    with declared_cluster(64) as (cluster, _):
        for kind in options.problems or KINDS:
            keys = KINDS[kind]
            cap = "{cutoff}" if "objective" in keys else "0"
            solver = {"command": ["bash", "-c", script, "{instance}", "{a}", "{b}", "{c}", "{d}", "{seed}", cap]}
            instances = [{"name": str(number)} for number in range(INSTANCES)]
            study = {"name": kind, "instances": instances, "runs": RUNS_A_CORE * 64, "solver": solver, "space": SPACE}
            assert start_on(cluster, study | keys | {"seed": options.seeds[0]}).wait() == 0
            print(f"{kind}: {use_of(mbotune.load_study(kind, dir=cluster.folder / 'results'), 64):.1%}", flush=True)


class SlowIsBest(Formula):
    """Six reals. More effort lowers the cost, and makes a run up to 30 times as long."""

    space = {name: Axis("r", UNIT, 0.3) for name in ("effort", "b", "c", "d", "e", "f")}

    def expected(self, values, instance):
        effort, *others = values.values()
        return 2 - effort + 2 * sum((value - 0.85 + 0.15 * at) ** 2 for at, value in enumerate(others))


def winners_score(name, cores, runs, seed):
    tuned, rng = SlowIsBest() if name == "slow-is-best" else problem(name), random.Random(seed)

    def run_study(plan, quick_pool):
        def seconds_of(piece, _):
            return sum(lognormal_seconds(rng, 30 ** piece.configuration.get("effort", 0)) for _ in piece.runs)

        return run_clocked(plan, ClockedPool(plan, cores, seconds_of, solve=quick_pool.solve))

    with threadpool_limits(1):
        return tuned.score(tuners.ours(tuned, runs, seed, run_study=run_study, repeatable=False))


def winners(pool, options):
    """The true scores of the winners of studies that are not repeatable, on one core and on 64."""
    print("| problem | runs | 1 core | 64 cores | p |\n|---|---:|---:|---:|---:|")
    for name in options.problems or [*FORMULAS, "slow-is-best"]:
        runs = options.runs or RUNS_A_CORE * 64
        one, many = (pool.starmap(winners_score, [(name, n, runs, seed) for seed in options.seeds], 1) for n in (1, 64))
        p_value = stats.ttest_ind(one, many, equal_var=False).pvalue
        print(f"| {name} | {runs:,} | {with_margin(one)} | {with_margin(many)} | {p_value:.2f} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (simulated, real, winners)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("problems", nargs="*", help="for real, kinds of study")
    parser.add_argument("--first-seed", type=int, default=1001, help="try ideas on seeds below 1,000")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cores", type=int, nargs="+", default=[64, 256])
    parser.add_argument("--runs", type=int, help="of a study, for winners")
    parser.add_argument("--rscript", default="Rscript", help="one that has irace 4, for simulated")
    given = parser.parse_args()
    given.seeds = list(range(given.first_seed, given.first_seed + given.seeds))
    logging.disable()
    if given.part == "real":  # a network namespace cannot be entered beside the threads of a pool
        real(None, given)
    else:
        with multiprocessing.Pool() as processes:
            parts[given.part](processes, given)
