"""What a user would write in place of mbotune: an Optuna script with TPE, with or without WilcoxonPruner."""

import math
import random
import statistics

import optuna

from suite.problem import SEEDS


def suggested(trial, problem):
    values = {}
    for name, axis in problem.space.items():
        if not axis.is_active(values):
            continue
        if axis.kind in "oc":
            values[name] = trial.suggest_categorical(name, axis.domain)
        elif axis.kind[0] == "i":
            values[name] = trial.suggest_int(name, *axis.domain, log="log" in axis.kind)
        else:
            values[name] = trial.suggest_float(name, *axis.domain, log="log" in axis.kind)
    return values


def cases(problem, count, rng):
    """Returns the pairs of an instance and a seed on which all trials are measured."""
    instances = rng.sample(range(problem.instances), problem.instances)
    return [(instances[at % problem.instances], rng.randrange(SEEDS)) for at in range(count)]


def begun(problem, seed, pruner=None):
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed), pruner=pruner)
    study.enqueue_trial(problem.defaults)
    return study


def tpe(problem, runs, seed):
    """Each trial gets half the root of all runs, such as 11 of 500, so that more runs buy both trials and certainty."""
    measured_on = cases(problem, round(math.sqrt(runs) / 2), random.Random(seed))

    def objective(trial):
        values = suggested(trial, problem)
        return statistics.fmean(problem.run(values, at, luck) / problem.scales[at] for at, luck in measured_on)

    study = begun(problem, seed)
    study.optimize(objective, n_trials=runs // len(measured_on))
    return study.best_params


def tpe_with_pruner(problem, runs, seed):
    """A trial gets up to twice as many runs as in `tpe`, in a random order, until WilcoxonPruner ends it."""
    rng = random.Random(seed)
    measured_on = cases(problem, round(math.sqrt(runs)), rng)
    study = begun(problem, seed, optuna.pruners.WilcoxonPruner(p_threshold=0.1))
    spent = 0

    def objective(trial):
        nonlocal spent
        values, costs = suggested(trial, problem), {}
        for step in rng.sample(range(len(measured_on)), len(measured_on)):
            at, luck = measured_on[step]
            costs[step] = problem.run(values, at, luck) / problem.scales[at]
            spent += 1
            trial.report(costs[step], step)
            if trial.should_prune():
                # TPE learns more from a value than from a pruned trial. It is paired, as instances differ.
                best = study.best_trial
                behind = statistics.fmean(costs[step] - best.intermediate_values[step] for step in costs)
                return max(best.value + behind, math.nextafter(best.value, math.inf))  # a pruned one is never the best
        return statistics.fmean(costs.values())

    while spent + len(measured_on) <= runs:
        study.optimize(objective, n_trials=1)
    return study.best_params
