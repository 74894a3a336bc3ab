"""mbotune against irace, SMAC and plain Optuna on real solvers: equal runs, and winners scored on unseen instances.

It needs Debian's cadical, clasp and glpk-utils, and pyvrp and z3-solver from PyPI. Scores are kept in
suite/results.csv, and only what is missing there is run, of the tuners that are named. mbotune's kept scores of a
contest stand only if its first seed gives the same score again.
"""

import argparse
import multiprocessing
import subprocess
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats
from scoring import with_margin
from suite import plain_optuna, tuners
from suite.problems import FIRST_HELD_OUT_SEED, FORMULAS, HELD_OUT, SOLVERS, problem
from suite.results import Entry, digest, forget, keep, kept_scores
from threadpoolctl import threadpool_limits

PEERS = {"irace": "4.4.1", "SMAC": "2.4.1", "Optuna TPE": "5.1", "Optuna Wilcoxon": "5.1"}
LEVEL = 0.05


class Contest(NamedTuple):
    problem: str
    runs: int
    scores: dict[str, list[float]]  # by tuner


def runnable_tuners(options):
    """Returns the tuners that may be run, by name. Ends the program if a peer has another version than `PEERS` says."""

    def check(peer, command):
        if (version := subprocess.check_output(command, text=True).strip()) != PEERS[peer]:
            raise SystemExit(f"{command[0]} has {peer} {version}, and the contest is with {PEERS[peer]}")

    found = {} if options.only_peers else {"mbotune": tuners.ours}
    if options.optuna:
        found |= {"Optuna TPE": plain_optuna.tpe, "Optuna Wilcoxon": plain_optuna.tpe_with_pruner}
    if options.rscript:
        check("irace", [options.rscript, "-e", "cat(format(packageVersion('irace')))"])
        found["irace"] = partial(tuners.irace, options.rscript)
    if options.smac_python:
        check("SMAC", [options.smac_python, "-c", "import importlib.metadata as m; print(m.version('smac'))"])
        found["SMAC"] = partial(tuners.smac, options.smac_python)
    return found


def winners_score(tuner, name, runs, seed):
    with threadpool_limits(1):
        return problem(name).score(tuner(problem(name), runs, seed))


def forget_if_outdated(entry):
    """Forgets mbotune's kept scores of a contest if today's search does not repeat the first."""
    if kept := kept_scores(entry):
        seed = min(kept)
        if not np.isclose(winners_score(tuners.ours, entry.problem, entry.runs, seed), kept[seed], rtol=1e-4):
            forget(entry)


def scores_of(entry, tuner, seeds, pool):
    """Returns the entry's scores at those of the seeds that it has, after `tuner` has run the missing ones, if any."""
    if tuner is tuners.ours:
        forget_if_outdated(entry)
    if tuner:
        missing = [seed for seed in seeds if seed not in kept_scores(entry)]
        scores = pool.imap(partial(winners_score, tuner, entry.problem, entry.runs), missing)
        for seed, score in zip(missing, scores, strict=True):
            keep(entry, seed, score)
    return [score for seed, score in kept_scores(entry).items() if seed in seeds]


def holm(p_values):
    """Returns the keys whose p-values stay below `LEVEL` under Holm's correction for their number."""
    shown = set()
    for rank, key in enumerate(sorted(p_values, key=p_values.get)):
        if p_values[key] > LEVEL / (len(p_values) - rank):
            break
        shown.add(key)
    return shown


def peers_cells(contests, peer):
    """Returns the peer's cell in each contest: its mean, the p-value of Welch's test, and what that shows."""
    pairs = {at: (each.scores["mbotune"], each.scores[peer]) for at, each in enumerate(contests)}
    pairs = {at: pair for at, pair in pairs.items() if min(map(len, pair)) > 1}
    p_values = {at: np.nan_to_num(stats.ttest_ind(*pair, equal_var=False).pvalue, nan=1) for at, pair in pairs.items()}
    cells, shown = [""] * len(contests), holm(p_values)
    for at, (ours, theirs) in pairs.items():
        cells[at] = f"{with_margin(theirs)} (p = {p_values[at]:.1g})"
        if len(theirs) < len(ours):
            cells[at] += f" at {len(theirs)} seeds"
        if at in shown:
            cells[at] += " behind" if np.mean(theirs) > np.mean(ours) else " **ahead**"
    return cells


def print_table(contests):
    print("| solver | parameters | runs | mbotune |", *(f"{peer} {version} |" for peer, version in PEERS.items()))
    print("|---|" + "---:|" * (3 + len(PEERS)))
    for contest, *cells in zip(contests, *(peers_cells(contests, peer) for peer in PEERS), strict=True):
        ours = with_margin(contest.scores["mbotune"]) if len(contest.scores["mbotune"]) > 1 else ""
        row = [contest.problem, len(problem(contest.problem).space), f"{contest.runs:,}", ours, *cells]
        print("|", *(f"{cell} |" for cell in row))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=f"of {', '.join(SOLVERS | FORMULAS)}")
    parser.add_argument("--held-out", action="store_true", help="with the solvers and seeds kept out of development")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--budget", choices=("small", "large"))
    parser.add_argument("--rscript", help="one that has irace")
    parser.add_argument("--smac-python", help="one that has SMAC")
    parser.add_argument("--optuna", action="store_true", help="run the two plain Optuna scripts")
    parser.add_argument("--only-peers", action="store_true")
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    first = FIRST_HELD_OUT_SEED if options.held_out else 1
    seeds, runnable = range(first, first + options.seeds), runnable_tuners(options)
    versions, contests = {"mbotune": ""} | PEERS, []
    with multiprocessing.Pool(options.processes) as pool:
        for name in options.problems or [each for each in SOLVERS if options.held_out or each not in HELD_OUT]:
            for budget, runs in zip(("small", "large"), problem(name).budgets, strict=True):
                if options.budget in (None, budget):
                    entries = [Entry(name, digest(name), runs, *tuner) for tuner in versions.items()]
                    scores = {each.tuner: scores_of(each, runnable.get(each.tuner), seeds, pool) for each in entries}
                    contests.append(Contest(name, runs, scores))
    print_table(contests)


if __name__ == "__main__":
    main()
