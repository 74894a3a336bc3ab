"""The fronts of studies with a trade-off: against the known fronts of formulas, and against Optuna's on real solvers.

The solver "routing" needs pyvrp from PyPI. Each front is kept in build/fronts.jsonl as it comes, and only what is
missing there is run.
"""

import argparse
import functools
import json
import math
import random
import sys
from pathlib import Path

import numpy as np
import optuna
from scipy import stats
from scoring import with_margin
from suite.trade_offs import FORMULAS, SOLVERS, Point
from threadpoolctl import threadpool_limits

import mbotune
from mbotune.api.defining.definition import plan_of
from mbotune.tuning.definition.schema import FRONT_POINTS
from mbotune.tuning.model.plane import spread, undominated

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.simulated import FormulaPool, simulate
from support.synthetic import run_synthetic

KEPT = Path(__file__).parents[1] / "build/fronts.jsonl"
SEEDS = 2**30  # the tuners' runs have those below
PEERS = {
    # Its default of 50 would leave it four generations.
    "NSGA-II": functools.partial(optuna.samplers.NSGAIISampler, population_size=16),
    "TPE": optuna.samplers.TPESampler,
}


@functools.cache
def problem_named(name):
    return (SOLVERS | FORMULAS)[name]()


def our_study(name, runs, seed):
    """Runs the real driver in this process, with its default settings."""
    problem = problem_named(name)
    if name == "mbo":
        extended = mbotune.load_definition("extended")
        least, most = problem.space["budget"].domain
        space = extended.space | {"budget": {"min": least, "max": most}}
        keys = {"instances": problem.names, "unseen": [], "space": space, "objective": {"trade_off": "work"}}
        plan = plan_of(mbotune.StudyDefinition(runs=runs, seed=seed, **keys))
        return run_synthetic(plan, FormulaPool(plan.solver, plan.instances))

    def figures(values, number, rng):
        return problem.run(problem.active(values), number - 1, rng.randrange(SEEDS))._asdict()

    keys = problem.keys()
    keys["objective"]["trade_off"] = "effort"
    return simulate(figures, problem.instances, shares_luck=True, runs=runs, seed=seed, **keys)


def our_front(name, runs, seed):
    """Returns the values of the validated front. Its runs come on top, but they only take points away."""
    problem, study = problem_named(name), our_study(name, runs, seed)
    configurations = [study.history.trials()[entry["trial"]].configuration for entry in study.export()["front"]]
    return list(map(problem.values_of if name == "mbo" else problem.active, configurations))


def peers_front(peer, name, runs, seed):
    """Returns the values of all of Optuna's best trials. The defaults come first, and a trial meets each instance."""
    problem, rng = problem_named(name), random.Random(seed)

    def suggested(trial):
        values = {}
        for key, axis in problem.space.items():
            if not axis.is_active(values):
                continue
            if axis.kind in "oc":
                values[key] = trial.suggest_categorical(key, axis.domain)
            else:
                suggest = trial.suggest_int if axis.kind[0] == "i" else trial.suggest_float
                values[key] = suggest(key, *axis.domain, log="log" in axis.kind)
        return problem.active(values)

    def means(trial):
        values = suggested(trial)
        effort, cost = np.mean([problem.run(values, at, rng.randrange(SEEDS)) for at in range(problem.instances)], 0)
        return math.log(effort), cost  # so that it spreads its trials as the hypervolume counts them

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(directions=["minimize", "minimize"], sampler=PEERS[peer](seed=seed))
    study.enqueue_trial(problem.defaults)
    study.optimize(means, n_trials=math.ceil(runs / problem.instances))
    distinct = {repr(trial.params): problem.active(trial.params) for trial in study.best_trials}
    return list(distinct.values())


def kept(key, compute):
    """Returns what is kept under a key, after computing it if there is none."""
    for line in KEPT.read_text().splitlines() if KEPT.exists() else ():
        if (row := json.loads(line))["key"] == key:
            return row["result"]
    result = compute()
    KEPT.parent.mkdir(exist_ok=True)
    with KEPT.open("a") as file:
        print(json.dumps({"key": key, "result": result}), file=file)
    return result


def scored_front(tuner, name, runs, seed):
    """Returns the true means of a tuner's front."""

    def score():
        front = our_front(name, runs, seed) if tuner == "mbotune" else peers_front(tuner, name, runs, seed)
        return list(map(problem_named(name).truth, front))

    return [Point(*point) for point in kept([tuner, name, runs, seed], score)]


def best_few(front):
    """Returns as many points as mbotune gives, picked by their true means for the hypervolume on log effort."""
    places = np.array([(math.log(effort), cost) for effort, cost in front])
    best = undominated(places)
    return [front[best[point]] for point in spread(places[best], FRONT_POINTS)]


def print_contest(names, tuners, seeds):
    print("| solver | tuner | points | log effort | p | plain effort | p | best ten, log effort | p |")
    print("|---|---|" + "---:|" * 7)
    for name in names:
        first = {}  # the first tuner's hypervolumes, by column
        for tuner in tuners:
            fronts = [scored_front(tuner, name, problem_named(name).runs, seed) for seed in seeds]
            cells = [name, tuner, f"{np.mean(list(map(len, fronts))):.1f}"]
            for column, (pick, scale) in enumerate([(list, math.log), (list, float), (best_few, math.log)]):
                volumes = [100 * problem_named(name).hypervolume(pick(front), scale) for front in fronts]
                welch = stats.ttest_ind(first.setdefault(column, volumes), volumes, equal_var=False)
                cells += [with_margin(volumes, 2), "" if tuner == tuners[0] else f"{welch.pvalue:.1g}"]
            print("|", " | ".join(cells), "|", flush=True)


def against_truth(name, runs, seed):
    """Returns each validated point's true means, and whether its two intervals hold them."""
    problem, points = problem_named(name), []
    for entry in our_study(name, runs, seed).export()["front"]:
        truth, figures = problem.truth(entry["parameters"]), entry["validation"]
        intervals = figures["metrics"]["effort"]["interval"], figures["interval"]
        holds = [low <= true <= high for true, (low, high) in zip(truth, intervals, strict=True)]
        points.append({"truth": truth, "holds": holds})
    return points


def print_formulas(names, seeds):
    print("| formula | points | % of the hypervolume | lowest | on log effort | efforts held | costs held |")
    print("|---|" + "---:|" * 6)
    for name in names:
        problem = problem_named(name)
        runs = problem.runs
        fronts = [kept([name, runs, seed], functools.partial(against_truth, name, runs, seed)) for seed in seeds]
        truths = [[point["truth"] for point in front] for front in fronts]
        plain, logarithmic = (
            [100 * problem.hypervolume(each, scale) / problem.hypervolume(problem.front, scale) for each in truths]
            for scale in (float, math.log)
        )
        held = np.mean([point["holds"] for front in fronts for point in front], axis=0)
        cells = [name, f"{np.mean(list(map(len, fronts))):.1f}", with_margin(plain, 1), f"{min(plain):.1f}"]
        cells += [with_margin(logarithmic, 1), *(f"{share:.1%}" for share in held)]
        print("|", " | ".join(cells), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=[*FORMULAS, *SOLVERS])
    parser.add_argument("--tuners", nargs="+", default=["mbotune", *PEERS])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1001, help="the search was developed on those below")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with threadpool_limits(1):
        if formulas := [name for name in options.problems if name in FORMULAS]:
            print_formulas(formulas, seeds)
        if solvers := [name for name in options.problems if name in SOLVERS]:
            print_contest(solvers, options.tuners, seeds)


if __name__ == "__main__":
    main()
