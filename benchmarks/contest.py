"""mbotune against other tuners on the suite: the same problem and number of runs, and winners scored afresh.

The peers' results are kept in suite/peers.csv, by the versions of the peer and of the problem, and by seed. What is not
there is run only with --peers. irace needs Rscript with its package, and SMAC3 a Python of its own.
"""

import argparse
import csv
import hashlib
import json
import multiprocessing
import re
import subprocess
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import optuna
from scipy import stats
from scoring import with_margin
from suite import tuners
from suite.problems import FIRST_HELD_OUT_SEED, HELD_OUT, NAMES, SOLVERS, problem
from threadpoolctl import threadpool_limits

KEPT = Path(__file__).with_name("suite") / "peers.csv"
PEERS = ("irace", "Optuna", "SMAC3")
FIELDS = ("problem", "digest", "runs", "peer", "setting", "version", "seed", "score")


def settings(name, runs, smac_python):
    """Yields each peer with each of its settings. The table shows the one that did best, which favours the peer."""
    small = runs == problem(name).budgets[0]
    yield "irace", "t-test", partial(tuners.irace, "t-test", 1)
    yield "irace", "F-test", partial(tuners.irace, "F-test", 1)
    if name == "four":
        yield "irace", "t-test, grouped", partial(tuners.irace, "t-test", 4 if small else 16)
    for trials in (50, 125) if small else (125, 250):
        yield "Optuna", f"{trials} trials", partial(tuners.plain_optuna, trials)
    if smac_python and small:
        yield "SMAC3", "4 runs a trial", partial(tuners.smac, smac_python, 4)


def version(peer, smac_python):
    commands = {
        "irace": ["Rscript", "-e", "cat(format(packageVersion('irace')))"],
        "SMAC3": [smac_python, "-c", "import importlib.metadata as m; print(m.version('smac'))"],
    }
    return subprocess.check_output(commands[peer], text=True).strip() if peer in commands else optuna.__version__


def digest(name, real):
    """Changes with a problem's space or costs, so that kept results of another problem are not used."""
    quick = problem(name)
    points = np.random.default_rng(0).random((5, len(quick.space)))
    facts = [quick.space, [f"{quick.score(quick.at(point)):.4g}" for point in points], real and name in SOLVERS]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:6]


def winners_score(job):
    tuner, name, real, runs, seed = job
    with threadpool_limits(1):
        return float(f"{problem(name, real).score(tuner(problem(name, real), runs, seed)):.5g}")


def peers_scores(pool, name, runs, seeds, options):
    """Returns the scores of each peer's best setting, at those of the seeds that it has."""
    rows = list(csv.DictReader(KEPT.read_text().splitlines())) if KEPT.exists() else []
    contest, kept = (name, digest(name, options.real), str(runs)), defaultdict(dict)
    for row in rows:
        if (row["problem"], row["digest"], row["runs"]) == contest and int(row["seed"]) in seeds:
            kept[row["peer"], row["setting"], row["version"]][int(row["seed"])] = float(row["score"])
    for peer, setting, tuner in settings(name, runs, options.smac_python):
        if options.peers and re.search(options.peers, f"{peer} {setting}"):
            scores = kept[key := (peer, setting, version(peer, options.smac_python))]
            missing = [seed for seed in seeds if seed not in scores]
            jobs = [(tuner, name, options.real, runs, seed) for seed in missing]
            for seed, score in zip(missing, pool.imap(winners_score, jobs), strict=True):
                scores[seed] = score
                with KEPT.open("a") as file:
                    lines = [FIELDS] * (not file.tell()) + [(*contest, *key, seed, score)]
                    csv.writer(file, lineterminator="\n").writerows(lines)
    by_peer = {peer: [list(kept[key].values()) for key in kept if key[0] == peer] for peer in PEERS}
    # A setting that was given up after a few seeds has no say.
    return {
        peer: min(each, key=lambda one: (-len(one), np.mean(one or [0])), default=[]) for peer, each in by_peer.items()
    }


def against(ours, theirs):
    """Returns a peer's cell: its mean, and whether Welch's test puts it behind or ahead at 5%."""
    if len(theirs) < 2:
        return ""
    shown = len(ours) > 1 and stats.ttest_ind(ours, theirs, equal_var=False).pvalue < 0.05
    return with_margin(theirs) + bool(shown) * (" behind" if np.mean(theirs) > np.mean(ours) else " **ahead**")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=f"of {', '.join(NAMES)}")
    parser.add_argument("--held-out", action="store_true", help="with the problems and seeds kept out of development")
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--budget", choices=("small", "large"))
    parser.add_argument("--real", action="store_true", help="the solvers themselves, in place of their stand-ins")
    parser.add_argument("--peers", metavar="PATTERN", help="run these peers and settings where no result is kept")
    parser.add_argument("--ours", choices=("none", "full", "both"), default="both", help="both adds half the runs")
    parser.add_argument("--smac-python")
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    first = FIRST_HELD_OUT_SEED if options.held_out else 1
    seeds = list(range(first, first + options.seeds))
    print("| problem | runs | mbotune | with half the runs |", *(f"{peer} |" for peer in PEERS))
    print("|---|" + "---:|" * (3 + len(PEERS)))
    with multiprocessing.Pool(options.processes) as pool:
        for name in options.problems or [each for each in NAMES if options.held_out or each not in HELD_OUT]:
            for budget, runs in zip(("small", "large"), problem(name).budgets, strict=True):
                if options.budget in (None, budget):
                    peers = peers_scores(pool, name, runs, seeds, options)
                    full, half = (
                        pool.map(winners_score, [(tuners.ours, name, options.real, each, s) for s in seeds * wanted], 1)
                        for each, wanted in ((runs, options.ours != "none"), (runs // 2, options.ours == "both"))
                    )
                    cells = [against([], full), against([], half), *(against(full, each) for each in peers.values())]
                    print(f"| {name} | {runs:,} |", *(f"{cell} |" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
