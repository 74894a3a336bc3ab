"""Rules against constants on three real solvers with instances of mixed sizes, for mbotune and for irace.

It needs dwave-samplers and pyvrp from PyPI. Scores are kept in suite/rule_results.csv, and only what is missing there
is run: irace if its interpreter is named. Delete mbotune's rows when its search has changed.
"""

import argparse
import csv
import statistics
from functools import partial
from pathlib import Path

from scipy import stats
from scoring import with_margin
from suite import tuners
from suite.mixed_sizes import PROBLEMS, Wrapped
from threadpoolctl import threadpool_limits

KEPT = Path(__file__).parent / "suite" / "rule_results.csv"
RUNS = 500
COLUMNS = ("mbotune rule", "mbotune constant", "irace constant", "irace rule")


def our_constant(problem, seed):
    values = tuners.ours(problem, RUNS, seed)
    return lambda instance: values


def our_rule(problem, seed):
    keys = problem.keys()
    for name in problem.scaled:
        keys["space"][name]["scales_with"] = ["size"]
    features = {str(instance + 1): {"size": problem.size(instance)} for instance in range(problem.instances)}
    study = tuners.study_of(problem, RUNS, seed, features=features, space=keys["space"])
    return lambda instance: problem.active(study.winner_for(size=problem.size(instance)))


def irace_constant(rscript, problem, seed):
    values = tuners.irace(rscript, problem, RUNS, seed)
    return lambda instance: values


def irace_rule(rscript, problem, seed):
    wrapped = Wrapped(problem)
    return partial(wrapped.values_on, tuners.irace(rscript, wrapped, RUNS, seed))


def unseen_cost(problem, values_on):
    """Returns the mean cost on the unseen instances, where `values_on` gives each instance's values."""
    unseen = range(problem.instances, problem.instances + problem.unseen)
    return statistics.fmean(problem.mean(values_on(at), at, problem.scoring_runs) / problem.scales[at] for at in unseen)


def kept_scores(file, name, tuner):
    """Returns a tuner's scores on a problem, by seed."""
    rows = csv.DictReader(file.read_text().splitlines()) if file.exists() else ()
    return {int(row["seed"]): float(row["score"]) for row in rows if (row["problem"], row["tuner"]) == (name, tuner)}


def keep(file, name, tuner, seed, score):
    with file.open("a") as stream:
        if not stream.tell():
            print("problem,tuner,seed,score", file=stream)
        print(f"{name},{tuner},{seed},{score:.5g}", file=stream)


def run_missing(file, name, runnable, seeds):
    missing = [(tuner, seed) for seed in seeds for tuner in runnable if seed not in kept_scores(file, name, tuner)]
    if not missing:
        return
    problem = PROBLEMS[name]()
    of_defaults = unseen_cost(problem, lambda instance: problem.defaults)
    for tuner, seed in missing:
        keep(file, name, tuner, seed, unseen_cost(problem, runnable[tuner](problem, seed)) / of_defaults)


def print_table(file, names, seeds):
    """Each rival's cell has the change in cost from it to mbotune's rule, and the p-value of Welch's test."""
    print("| solver |", *(f"{column} |" for column in COLUMNS))
    print("|---|" + "---:|" * len(COLUMNS))
    for name in names:
        ours, *rivals = (
            [score for at, score in kept_scores(file, name, each).items() if at in seeds] for each in COLUMNS
        )
        cells = [with_margin(scores) if len(scores) > 1 else "" for scores in (ours, *rivals)]
        for place, theirs in enumerate(rivals, 1):
            if min(len(ours), len(theirs)) > 1:
                change = statistics.fmean(ours) / statistics.fmean(theirs) - 1
                cells[place] += f" ({change:+.0%}, p = {stats.ttest_ind(ours, theirs, equal_var=False).pvalue:.1g})"
        print(f"| {name} |", *(f"{cell} |" for cell in cells))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=f"of {', '.join(PROBLEMS)}")
    parser.add_argument("--first-seed", type=int, default=1001, help="try ideas on seeds below 100")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--rscript", help="one that has irace 4.4")
    parser.add_argument("--only", action="append", choices=COLUMNS, help="run just this tuner; may be repeated")
    parser.add_argument("--results", type=Path, default=KEPT)
    options = parser.parse_args()
    runnable = {"mbotune rule": our_rule, "mbotune constant": our_constant}
    if options.rscript:
        runnable["irace constant"] = partial(irace_constant, options.rscript)
        runnable["irace rule"] = partial(irace_rule, options.rscript)
    runnable = {name: tuner for name, tuner in runnable.items() if name in (options.only or COLUMNS)}
    names, seeds = options.problems or list(PROBLEMS), range(options.first_seed, options.first_seed + options.seeds)
    with threadpool_limits(1):
        for name in names:
            run_missing(options.results, name, runnable, seeds)
    print_table(options.results, names, seeds)


if __name__ == "__main__":
    main()
